use std::io::Read;

use super::blocks::{Block, End, Header};
use super::derived_header::derived_header;
use super::*;
use crate::chunker::Rng;
use crate::format::ByteString;

fn below(rng: &mut Rng, limit: usize) -> usize {
    (rng.fraction() * limit as f64) as usize
}

/// Small numbers are as common as large ones.
fn skewed(rng: &mut Rng, limit: usize) -> usize {
    ((limit as f64 + 1.0).powf(rng.fraction()) - 1.0) as usize
}

fn random_token(rng: &mut Rng, text_len: usize) -> Token {
    if text_len == 0 || below(rng, 2) == 0 {
        return Token::literal(skewed(rng, 256) as u8);
    }
    let is_extreme = below(rng, 50) == 0;
    let reach = text_len.min(WINDOW_BYTES);
    if is_extreme { Token::matching(258, reach) } else { Token::matching(3 + skewed(rng, 256), 1 + skewed(rng, reach)) }
}

/// A whole stream that no compressor would write, with its tokens.
fn random_stream(rng: &mut Rng, most_tokens: usize) -> (Vec<u8>, Vec<Token>) {
    let mut tokens = Vec::new();
    let mut list = Vec::new();
    let mut text_len = 0;
    for _ in 0..=skewed(rng, 12) {
        let kind = below(rng, 4);
        let mut own = Vec::new();
        for _ in 0..skewed(rng, if kind == 0 { most_tokens.min(65_536) } else { most_tokens }) {
            own.push(random_token(rng, if kind == 0 { 0 } else { text_len }));
            text_len += own[own.len() - 1].text_len();
        }
        let header = match kind {
            0 => Header::Stored { padding: below(rng, 256) as u8 },
            1 => Header::Fixed,
            2 => Header::Derived,
            _ => {
                let unused: Vec<Token> = (0..skewed(rng, 3000)).map(|_| random_token(rng, WINDOW_BYTES)).collect();
                Header::Listed(ByteString(derived_header(&[&own[..], &unused].concat()).unwrap()))
            }
        };
        list.push(Block { is_final: false, header, tokens: own.len() as u32 });
        tokens.extend(own);
    }
    list.last_mut().unwrap().is_final = true;
    let end = End::OfStream { padding: below(rng, 256) as u8 };
    let mut bytes = Vec::new();
    write_blocks(&Blocks { lead: Default::default(), starts_within_block: false, list, end }, &tokens, &mut bytes)
        .unwrap();
    (bytes, tokens)
}

fn random_model(rng: &mut Rng) -> Model {
    let [level, window_bits, hash_bits] = [1 + below(rng, 9), 9 + below(rng, 7), 8 + below(rng, 9)].map(|n| n as u8);
    Model { level, window_bits, hash_bits, filtered: below(rng, 4) == 0 }
}

#[test]
fn random_streams_come_back_in_either_form() {
    let mut parts_within_blocks = 0;
    for seed in 0..300 {
        let mut rng = Rng::new(seed);
        let (bytes, tokens) = random_stream(&mut rng, if seed < 8 { 300_000 } else { 2000 });
        let mut expected_text = Vec::new();
        flate2::read::DeflateDecoder::new(&bytes[..]).read_to_end(&mut expected_text).unwrap();

        let mut inflater = Inflater::default();
        let (mut rebuilt, mut text, mut read_tokens) = (Vec::new(), Vec::new(), Vec::new());
        while rebuilt.len() < bytes.len() {
            let mut part = inflater.next_part(&bytes[rebuilt.len()..]).unwrap();
            parts_within_blocks += usize::from(part.blocks.starts_within_block);
            derive_headers(&mut part.blocks, &part.tokens);

            let mut as_bytes = Vec::new();
            token_text::encode(&part.tokens, &mut as_bytes);
            assert!(token_text::decode(&as_bytes).unwrap() == part.tokens, "seed {seed}");
            let model = Model { level: 1 + seed as u8 % 6, ..random_model(&mut rng) };
            let predictor = || Predictor::new(&part.text, part.history_len, model);
            let corrections = predictor().corrections(&part.blocks.list, &part.tokens, usize::MAX).unwrap();
            let mut predicted = Vec::new();
            let collect = |tokens: &[Token]| {
                predicted.extend_from_slice(tokens);
                Ok(())
            };
            predictor().tokens(&part.blocks.list, &corrections, collect).unwrap();

            write_blocks(&part.blocks, &predicted, &mut rebuilt).unwrap();
            text.extend_from_slice(part.own_text());
            read_tokens.extend(predicted);
        }
        assert!(rebuilt == bytes && text == expected_text && read_tokens == tokens, "seed {seed}");
    }
    assert!(parts_within_blocks > 0);
}

/// The model just as docs/format.md gives it.
fn tokens_by_the_book(text: &[u8], history_len: usize, model: Model) -> Vec<Token> {
    let effort = model.effort();
    let hash = |at: usize| {
        let shift = model.hash_bits.div_ceil(3);
        let byte = |offset: usize| usize::from(text.get(at + offset).copied().unwrap_or(0));
        ((byte(0) << (2 * shift)) ^ (byte(1) << shift) ^ byte(2)) % (1 << model.hash_bits)
    };
    let mut by_hash = vec![Vec::new(); 1 << model.hash_bits];
    (1..text.len()).for_each(|at| by_hash[hash(at)].push(at));
    let mut is_skipped = vec![false; text.len()];

    let search = |at: usize, to_beat: usize, is_skipped: &[bool]| {
        let chain = if to_beat >= effort.good { effort.chain / 4 } else { effort.chain };
        let alike = &by_hash[hash(at)];
        let before = alike[..alike.partition_point(|&earlier| earlier < at)].iter().rev();
        let mut best = (to_beat, 0);
        for (step, &earlier) in before.filter(|&&earlier| !is_skipped[earlier]).take(chain).enumerate() {
            if at - earlier + usize::from(step > 0) > model.max_distance() {
                break;
            }
            let len = text[at..].iter().zip(&text[earlier..]).take(258).take_while(|(a, b)| a == b).count();
            if len > best.0 {
                best = (len, at - earlier);
                if len >= effort.nice {
                    break;
                }
            }
        }
        let is_dropped = model.level > 3 && ((best.0 == 3 && best.1 > 4096) || (model.filtered && best.0 <= 5));
        (best.1 > 0 && !is_dropped).then_some(best)
    };
    let mut tokens = Vec::new();
    let mut deferred = None;
    let mut at = history_len;
    while at < text.len() {
        let here = deferred.take().or_else(|| search(at, 2, &is_skipped));
        if let Some((len, _)) = here.filter(|(len, _)| model.level > 3 && *len < effort.lazy) {
            deferred = search(at + 1, len, &is_skipped);
        }
        let token =
            here.filter(|_| deferred.is_none()).map_or(Token::literal(text[at]), |(l, d)| Token::matching(l, d));
        if model.level <= 3 && token.text_len() > effort.lazy {
            is_skipped[at + 1..at + token.text_len()].fill(true);
        }
        at += token.text_len();
        tokens.push(token);
    }
    tokens
}

fn one_block(tokens: &[Token]) -> [Block; 1] {
    [Block { is_final: true, header: Header::Fixed, tokens: tokens.len() as u32 }]
}

#[test]
fn the_fast_search_finds_what_the_specified_one_does() {
    for seed in 0..200 {
        let mut rng = Rng::new(seed);
        let model = random_model(&mut rng);
        let alphabet = 4 + skewed(&mut rng, 250);
        let mut text = Vec::new();
        let len = if seed % 5 == 0 { 150_000 } else { skewed(&mut rng, 20_000) };
        while text.len() < len {
            match random_token(&mut rng, if seed % 3 == 0 { 0 } else { text.len() }) {
                token if token.is_literal() => text.push(below(&mut rng, alphabet) as u8),
                token => (0..token.text_len()).for_each(|_| text.push(text[text.len() - usize::from(token.distance)])),
            }
        }
        let history_len = skewed(&mut rng, text.len().min(WINDOW_BYTES));
        let tokens = tokens_by_the_book(&text, history_len, model);
        let corrections = Predictor::new(&text, history_len, model).corrections(&one_block(&tokens), &tokens, 9);
        assert_eq!(corrections, Some(Vec::new()), "seed {seed}, {model:?}");
    }
}

#[test]
fn text_that_makes_the_matcher_crawl_is_refused_in_both_directions() {
    let text: Vec<u8> = Rng::new(1).bytes(100_000).iter().map(|byte| byte % 2).collect();
    let tokens: Vec<Token> = text.iter().copied().map(Token::literal).collect();
    let predictor = || Predictor::new(&text, 0, Model { level: 9, ..Model::USUAL });
    assert_eq!(predictor().corrections(&one_block(&tokens), &tokens, usize::MAX), None);
    let all_literals = vec![Correction { after: 0, token: [0; 3] }; text.len()];
    let error = predictor().tokens(&one_block(&tokens), &all_literals, |_| Ok(())).unwrap_err();
    assert_eq!(error.to_string(), "a recipe takes too much work");
}
