//! Finding the model that predicts a part's tokens best.

use crate::format::deflate::{Correction, Inflated, Model, Predictor, Token};

/// The models are compared on this many of a part's tokens.
const SAMPLE_TOKENS: usize = 12_000;
/// With more than one correction in this many tokens, the tokens themselves take less space.
const TOKENS_PER_CORRECTION: usize = 12;
/// With no more than one in this many, a model is taken to be the compressor's own.
const TOKENS_PER_STRAY_CORRECTION: usize = 4000;
const LEVELS_BY_LIKELIHOOD: [u8; 9] = [6, 9, 1, 5, 4, 2, 3, 7, 8];

pub struct Fit {
    pub model: Model,
    pub corrections: Vec<Correction>,
}

/// `None` if no model is good enough.
pub fn best_fit(part: &Inflated) -> Option<Fit> {
    let sample = &part.tokens[..part.tokens.len().min(SAMPLE_TOKENS)];
    let mut contest = Contest { part, sample, best: None };
    let likeliest = likeliest_model(part);
    for level in LEVELS_BY_LIKELIHOOD {
        contest.enter(Model { level, ..likeliest });
    }
    // This is zlib's memory level 9, which PHP and some others choose.
    contest.enter(Model { hash_bits: 16, ..contest.best.as_ref()?.model });
    let best = contest.best?;
    if sample.len() == part.tokens.len() {
        Some(best)
    } else {
        fit(part, &part.tokens, best.model, allowance(&part.tokens))
    }
}

fn allowance(tokens: &[Token]) -> usize {
    tokens.len() / TOKENS_PER_CORRECTION
}

fn fit(part: &Inflated, tokens: &[Token], model: Model, most_corrections: usize) -> Option<Fit> {
    let predictor = Predictor::new(&part.text, part.history_len, model);
    Some(Fit { model, corrections: predictor.corrections(&part.blocks.list, tokens, most_corrections)? })
}

/// The window and the filter show in which matches there are.
fn likeliest_model(part: &Inflated) -> Model {
    let mut shortest = usize::MAX;
    let mut furthest = 0;
    for token in part.tokens.iter().filter(|token| !token.is_literal()) {
        shortest = shortest.min(token.text_len());
        furthest = furthest.max(usize::from(token.distance));
    }
    let usual = Model { filtered: (6..usize::MAX).contains(&shortest), ..Model::USUAL };
    let mut smaller_windows = (9..usual.window_bits).map(|window_bits| Model { window_bits, ..usual });
    let is_telling = |model: &Model| furthest <= model.max_distance() && part.text.len() > 4 * model.max_distance();
    smaller_windows.find(is_telling).unwrap_or(usual)
}

struct Contest<'a> {
    part: &'a Inflated,
    sample: &'a [Token],
    best: Option<Fit>,
}

impl Contest<'_> {
    fn enter(&mut self, model: Model) {
        let most_corrections = match &self.best {
            Some(best) if best.corrections.len() <= self.sample.len() / TOKENS_PER_STRAY_CORRECTION => return,
            Some(best) => best.corrections.len() - 1,
            None => allowance(self.sample),
        };
        if let Some(better) = fit(self.part, self.sample, model, most_corrections) {
            self.best = Some(better);
        }
    }
}
