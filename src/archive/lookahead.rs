//! A buffer in which bytes can be looked at before they are taken.

use std::io::{self, ErrorKind, Read};
use std::ops::Range;

const BUFFER_BYTES: usize = 256 << 10;

pub struct Lookahead<'a> {
    input: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    untaken: Range<usize>,
    /// How many bytes have been taken in all.
    pub offset: u64,
}

impl<'a> Lookahead<'a> {
    pub fn new(input: Box<dyn Read + 'a>) -> Lookahead<'a> {
        Lookahead { input, buffer: vec![0; BUFFER_BYTES], untaken: 0..0, offset: 0 }
    }

    /// The bytes that come next. They are fewer than `least_bytes` only where the input ends.
    pub fn peek(&mut self, least_bytes: usize) -> io::Result<&[u8]> {
        if self.untaken.len() < least_bytes {
            self.buffer.copy_within(self.untaken.clone(), 0);
            self.untaken = 0..self.untaken.len();
        }
        while self.untaken.len() < least_bytes {
            match self.input.read(&mut self.buffer[self.untaken.end..]) {
                Ok(0) => break,
                Ok(len) => self.untaken.end += len,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(&self.buffer[self.untaken.clone()])
    }

    /// Passes over bytes that [`Self::peek`] has shown.
    pub fn take(&mut self, len: usize) {
        self.untaken.start += len;
        self.offset += len as u64;
    }
}
