//! Turning a stretch of a layer's input into text and a recipe, and proving them. Any thread can do it.

use super::fit::{Fit, best_fit};
use super::input::Border;
use crate::format::deflate::{Inflated, derive_headers, token_text};
use crate::format::recipe::{FRAME_HEADER_BYTES, Form, Recipe, Step};
use crate::format::record::Record;
use crate::format::{ByteString, Id};

/// A gap up to this long is a header or a trailer, with times and checksums that differ between equal texts. It goes
/// into the recipe, which leaves the text as the file would be without compression.
pub const MAX_GAP_IN_RECIPE: usize = 512;
const SMALL_RECIPE_BYTES: usize = 4096;

pub enum Item {
    /// Bytes that are left as they are.
    Gap,
    Part(Inflated),
    Frame {
        is_first: bool,
    },
}

#[derive(Default)]
pub struct Job {
    pub bytes: Vec<u8>,
    /// What they are, each with its length.
    items: Vec<(usize, Item)>,
    inflated_bytes: usize,
    /// How much of the file had been read when it was made.
    pub file_bytes: u64,
}

pub struct Finished {
    pub bytes: Vec<u8>,
    pub file_bytes: u64,
    /// `None` if the bytes are to stay as they are.
    pub opened: Option<Opened>,
}

pub struct Opened {
    /// It starts with `history_len` bytes of history.
    pub text: Vec<u8>,
    pub history_len: usize,
    pub recipe: Vec<u8>,
    /// That of the bytes.
    pub hash: Id,
    /// Counted from the start of the history.
    pub borders: Vec<Border>,
    pub stream_bytes: u64,
    pub forms: Forms,
}

/// How many bytes of deflate streams took each form.
#[derive(Clone, Copy, Default)]
pub struct Forms {
    pub predicted_bytes: u64,
    pub token_bytes: u64,
}

impl Forms {
    pub fn include(&mut self, more: Forms) {
        self.predicted_bytes += more.predicted_bytes;
        self.token_bytes += more.token_bytes;
    }
}

impl Job {
    /// Says what the last `len` of its bytes are.
    pub fn add(&mut self, len: usize, item: Item) {
        match (self.items.last_mut(), item) {
            (_, Item::Gap) if len == 0 => {}
            (Some((gap_len, Item::Gap)), Item::Gap) => *gap_len += len,
            (_, item) => {
                if let Item::Part(part) = &item {
                    self.inflated_bytes += part.text.len();
                }
                self.items.push((len, item));
            }
        }
    }

    pub fn weight(&self) -> usize {
        self.bytes.len() + self.inflated_bytes
    }

    pub fn has_streams(&self) -> bool {
        !matches!(self.items[..], [] | [(_, Item::Gap)])
    }

    pub fn run(self) -> Finished {
        let opened = if self.has_streams() { open(&self.bytes, self.items) } else { None };
        Finished { bytes: self.bytes, file_bytes: self.file_bytes, opened }
    }
}

fn open(bytes: &[u8], items: Vec<(usize, Item)>) -> Option<Opened> {
    let mut draft = Draft::default();
    let mut rest = bytes;
    for (len, item) in items {
        let own_bytes = rest.split_off(..len)?;
        match item {
            Item::Gap => draft.add_gap(own_bytes),
            Item::Part(part) => draft.add_part(own_bytes, part),
            Item::Frame { is_first } => draft.add_frame(&own_bytes[FRAME_HEADER_BYTES..], is_first),
        }
    }
    let Draft { text, recipe, borders, stream_bytes, forms } = draft;
    let history_len = recipe.history_len as usize;
    let recipe = recipe.encode().ok()?;
    // Recipes are stored as the text goes by, so without text they would pile up in memory.
    if recipe.len() > 2 * text.len() + SMALL_RECIPE_BYTES {
        return None;
    }
    // The proof takes the very way that a restore will.
    let is_proved = stream_bytes > 0 && Recipe::decode(&recipe).ok()?.rebuild(&text, bytes.len()).ok()? == bytes;
    is_proved.then(|| Opened { text, history_len, recipe, hash: Id::of(bytes), borders, stream_bytes, forms })
}

#[derive(Default)]
struct Draft {
    text: Vec<u8>,
    recipe: Recipe,
    borders: Vec<Border>,
    stream_bytes: u64,
    forms: Forms,
}

impl Draft {
    fn add_border(&mut self, starts_content: bool) {
        self.borders.push(Border { offset: self.text.len() as u64, starts_content });
    }

    fn add_gap(&mut self, bytes: &[u8]) {
        self.add_border(false);
        if bytes.len() <= MAX_GAP_IN_RECIPE {
            self.recipe.steps.push(Step::Bytes(ByteString(bytes.to_vec())));
        } else {
            self.recipe.steps.push(Step::Text(bytes.len() as u32));
            self.text.extend_from_slice(bytes);
        }
    }

    fn add_frame(&mut self, held: &[u8], is_first: bool) {
        if is_first {
            self.add_border(true);
        }
        match self.recipe.steps.last_mut() {
            Some(Step::Frames { len, count }) if *len as usize == held.len() => *count += 1,
            _ => self.recipe.steps.push(Step::Frames { len: held.len() as u32, count: 1 }),
        }
        self.text.extend_from_slice(held);
        self.stream_bytes += (FRAME_HEADER_BYTES + held.len()) as u64;
    }

    fn add_part(&mut self, bytes: &[u8], mut part: Inflated) {
        derive_headers(&mut part.blocks, &part.tokens);
        // Such a stream is mostly headers, which the recipe would only repeat.
        if part.blocks.recipe_bytes() > bytes.len() / 4 * 3 {
            return self.add_gap(bytes);
        }
        self.stream_bytes += bytes.len() as u64;
        match best_fit(&part) {
            Some(fit) => self.add_predicted(part, fit),
            None => self.add_tokens(part),
        }
    }

    fn add_predicted(&mut self, part: Inflated, Fit { model, corrections }: Fit) {
        self.forms.predicted_bytes += part.len as u64;
        if part.history_len == 0 {
            self.add_border(true);
        } else {
            self.recipe.history_len = part.history_len as u32;
        }
        let text_len = part.own_text().len() as u32;
        self.recipe.steps.push(Step::Deflate {
            text_len,
            form: Form::Predicted { model, corrections },
            blocks: part.blocks,
        });
        if self.text.is_empty() {
            self.text = part.text;
        } else {
            self.text.extend_from_slice(&part.text);
        }
    }

    fn add_tokens(&mut self, part: Inflated) {
        self.add_border(false);
        self.forms.token_bytes += part.len as u64;
        let start = self.text.len();
        token_text::encode(&part.tokens, &mut self.text);
        let text_len = (self.text.len() - start) as u32;
        self.recipe.steps.push(Step::Deflate { text_len, form: Form::Tokens, blocks: part.blocks });
    }
}
