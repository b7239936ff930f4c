//! The stack of layers, from the file to its text.

use std::io::{self, Cursor, Read};

use super::input::{Batch, Batches, Border};
use super::job::Forms;
use super::layer::Layer;
use crate::format::unpacked::{MAX_LAYERS, Outline, SpanEnd};

/// Small enough to stay in the processor's cache on its way through the layers.
const BATCH_BYTES: usize = 256 << 10;

/// Reads as the file's text. If no stream is found, that is the file itself.
pub struct Unpacker<R> {
    file: FileBatches<R>,
    layers: [Layer; MAX_LAYERS],
    text: Cursor<Vec<u8>>,
}

/// What there is to know once all the text has been read.
pub struct Summary {
    pub outline: Outline,
    pub stream_bytes: u64,
    /// In all layers together.
    pub forms: Forms,
    /// For each layer that has opened anything up.
    pub spans: Vec<Vec<SpanEnd>>,
}

impl<R: Read> Unpacker<R> {
    pub fn new(file: R) -> Unpacker<R> {
        let file = FileBatches { file, len: 0, head: Vec::new(), tail: Vec::new(), has_ended: false };
        Unpacker { file, layers: Default::default(), text: Cursor::default() }
    }

    /// How much of the file has been read.
    pub fn file_bytes(&self) -> u64 {
        self.file.len
    }

    /// Whether the text so far is more than the file's own bytes.
    pub fn has_opened_any(&self) -> bool {
        self.layers[0].stream_bytes > 0
    }

    /// A buffer of recipes, and the number of its layer. Until all the text has been read, only full ones are given.
    pub fn take_recipes(&mut self, has_read_all: bool) -> Option<(usize, Vec<u8>)> {
        let buffers_left = if has_read_all { 0 } else { 1 };
        let number = self.layers.iter().position(|layer| layer.recipes.len() > buffers_left)?;
        Some((number, self.layers[number].recipes.pop_front()?))
    }

    pub fn finish(self) -> Summary {
        let mut forms = Forms::default();
        for layer in &self.layers {
            forms.include(layer.forms);
        }
        Summary {
            forms,
            outline: Outline::of(self.file.len, &self.file.head, &self.file.tail),
            stream_bytes: self.layers[0].stream_bytes,
            spans: self
                .layers
                .into_iter()
                .take_while(|layer| layer.stream_bytes > 0)
                .map(|layer| layer.spans)
                .collect(),
        }
    }
}

impl<R: Read> Read for Unpacker<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.text.position() == self.text.get_ref().len() as u64 {
            self.text = Cursor::default();
            let Some(batch) = Stack { file: &mut self.file, layers: &mut self.layers }.next_batch()? else { break };
            self.text = Cursor::new(batch.bytes);
        }
        self.text.read(buffer)
    }
}

/// The file, and the first few layers.
struct Stack<'a> {
    file: &'a mut dyn Batches,
    layers: &'a mut [Layer],
}

impl Batches for Stack<'_> {
    fn next_batch(&mut self) -> io::Result<Option<Batch>> {
        match self.layers.split_last_mut() {
            Some((last, before)) => last.next_batch(&mut Stack { file: self.file, layers: before }),
            None => self.file.next_batch(),
        }
    }
}

struct FileBatches<R> {
    file: R,
    len: u64,
    /// The two ends, for the outline.
    head: Vec<u8>,
    tail: Vec<u8>,
    has_ended: bool,
}

impl<R: Read> Batches for FileBatches<R> {
    fn next_batch(&mut self) -> io::Result<Option<Batch>> {
        if self.has_ended {
            return Ok(None);
        }
        let mut bytes = Vec::with_capacity(BATCH_BYTES);
        (&mut self.file).take(BATCH_BYTES as u64).read_to_end(&mut bytes)?;
        self.has_ended = bytes.len() < BATCH_BYTES;

        let mut borders = Vec::new();
        if self.len == 0 {
            borders.push(Border { offset: 0, starts_content: true });
            self.head = bytes[..bytes.len().min(Outline::END_BYTES)].to_vec();
        }
        self.tail.extend_from_slice(&bytes[bytes.len().saturating_sub(Outline::END_BYTES)..]);
        self.tail.drain(..self.tail.len().saturating_sub(Outline::END_BYTES));
        self.len += bytes.len() as u64;
        Ok(Some(Batch { bytes, borders, file_bytes: self.len }))
    }
}
