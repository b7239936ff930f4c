//! For tests and fuzzing: a file unpacked and rebuilt in memory.

use super::Unpacker;
use super::unpacker::Summary;
use crate::chunker::Fill;
use crate::format::Id;
use crate::format::recipe::Recipe;
use crate::format::record::Record;
use crate::format::unpacked::{MAX_LAYERS, Span, SpanEnd, len_of};

#[cfg_attr(not(test), expect(dead_code, reason = "the fuzzers need only the round trip"))]
pub struct Outcome {
    pub summary: Summary,
    pub text: Vec<u8>,
    pub recipes: [Vec<u8>; MAX_LAYERS],
}

/// Panics unless the very same bytes come back.
pub fn round_trip(file: &[u8]) -> Outcome {
    let mut unpacker = Unpacker::new(file);
    let mut text = Vec::new();
    while unpacker.fill(&mut text, 256 << 10).unwrap() > 0 {}
    let mut recipes: [Vec<u8>; MAX_LAYERS] = Default::default();
    while let Some((layer, bytes)) = unpacker.take_recipes(true) {
        recipes[layer].extend(bytes);
    }
    let summary = unpacker.finish();
    let mut bytes = text.clone();
    for (spans, recipes) in summary.spans.iter().zip(&recipes).rev() {
        bytes = rebuild_layer(spans, recipes, &bytes);
    }
    assert!(bytes == file, "other bytes came back");
    Outcome { summary, text, recipes }
}

fn rebuild_layer(spans: &[SpanEnd], recipes: &[u8], text: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut before = SpanEnd::default();
    for end in spans {
        let span = Span::between(&before, end);
        assert!(span.is_valid());
        let text = &text[span.text.start as usize..span.text.end as usize];
        if span.hash.is_some() {
            let recipe = Recipe::decode(&recipes[span.recipe.start as usize..span.recipe.end as usize]).unwrap();
            let rebuilt = recipe.rebuild(text, len_of(&span.bytes) as usize).unwrap();
            assert_eq!(Some(Id::of(&rebuilt)), span.hash);
            bytes.extend(rebuilt);
        } else {
            bytes.extend(text);
        }
        before = *end;
    }
    bytes
}
