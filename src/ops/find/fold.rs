//! Bringing the many spellings of a name to one, so that they can be compared.

use std::borrow::Cow;

use icu_normalizer::{ComposingNormalizerBorrowed, DecomposingNormalizerBorrowed};

/// `é` is one character on most systems, and an `e` with an accent after it on others.
pub fn composed(text: &str) -> Cow<'_, str> {
    if text.is_ascii() { text.into() } else { ComposingNormalizerBorrowed::new_nfc().normalize(text) }
}

pub fn without_case(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    // The way through upper case joins `ß` with `ss`, and the two Greek sigmas.
    let upper = text.chars().flat_map(char::to_lowercase).flat_map(char::to_uppercase);
    composed(&upper.flat_map(char::to_lowercase).collect::<String>()).into_owned()
}

/// Also spells out ligatures and wide letters. The marks of scripts in which they stand for vowels stay.
pub fn without_case_or_accents(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let is_accent = |c: char| matches!(c, '\u{300}'..='\u{36f}');
    let folded = without_case(&DecomposingNormalizerBorrowed::new_nfkd().normalize(text).replace(is_accent, ""));
    // Unicode does not take a stroke for an accent.
    folded.replace('ł', "l").replace('ø', "o").replace('đ', "d")
}
