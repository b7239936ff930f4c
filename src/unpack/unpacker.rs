//! The stack of layers, from the file to its text.

use std::io::{self, Cursor, Read};

use super::file::FileBatches;
use super::input::{Batch, Batches};
use super::job::Forms;
use super::layer::Layer;
use crate::chunker::Fill;
use crate::format::unpacked::{MAX_LAYERS, Outline, SpanEnd};

/// Gives the file's text. If no stream is found, that is the file itself.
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
    /// For each layer that has opened anything up. Those are the first ones, since a layer looks only inside what the one
    /// before has opened.
    pub spans: Vec<Vec<SpanEnd>>,
}

impl<R: Read> Unpacker<R> {
    pub fn new(file: R) -> Unpacker<R> {
        Unpacker { file: FileBatches::new(file), layers: Default::default(), text: Cursor::default() }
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
            outline: self.file.outline(),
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

impl<R: Read> Fill for Unpacker<R> {
    fn fill(&mut self, buffer: &mut Vec<u8>, wanted: usize) -> io::Result<usize> {
        let start = buffer.len();
        while buffer.len() - start < wanted {
            let lacking = wanted - (buffer.len() - start);
            if self.file.is_in_plain_start() {
                let len = self.file.pass_plain_start(buffer, lacking)?;
                self.layers.iter_mut().for_each(|layer| layer.add_plain_span(len));
            } else if self.text.fill(buffer, lacking)? < lacking {
                self.text = Cursor::default();
                let Some(batch) = Stack { file: &mut self.file, layers: &mut self.layers }.next_batch()? else { break };
                self.text = Cursor::new(batch.bytes);
            }
        }
        Ok(buffer.len() - start)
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
