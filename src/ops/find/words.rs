//! Matching names as people expect of a search box: by words, each of which may stand anywhere in the name.

use anyhow::Result;
use regex::bytes::Regex;

use super::fold::without_case_or_accents;
use crate::error::Failure;
use crate::format::RawPath;

const MAX_BYTES: usize = 4096;

pub struct Words {
    words: Vec<Regex>,
    /// For each slash that was typed, one more name from the end of a path is searched.
    pub slashes: usize,
}

impl Words {
    pub fn new(typed: &str) -> Result<Words> {
        let too_long = || Failure::usage(format!("the search is too long; the limit is {MAX_BYTES} bytes"));
        if typed.len() > MAX_BYTES {
            return Err(too_long());
        }
        let folded = without_case_or_accents(typed);
        let words: Result<_, _> = folded.split_whitespace().map(|word| Regex::new(&expression_for(word))).collect();
        Ok(Words { words: words.map_err(|_| too_long())?, slashes: typed.matches('/').count() })
    }

    pub fn is_match(&self, path: &RawPath) -> bool {
        let bytes = path.as_bytes();
        let slash_before = (0..bytes.len()).rev().filter(|&at| bytes[at] == b'/').nth(self.slashes);
        let searched = &bytes[slash_before.map_or(0, |at| at + 1)..];
        let has_all_words = |text: &[u8]| self.words.iter().all(|word| word.is_match(text));
        let is_folded_already = searched.iter().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase());
        if is_folded_already {
            return has_all_words(searched);
        }
        has_all_words(without_case_or_accents(&String::from_utf8_lossy(searched)).as_bytes())
    }
}

/// `*` is any text and `?` any character, so each also finds itself.
fn expression_for(word: &str) -> String {
    let mut expression = String::from("(?s)");
    for c in word.trim_matches(['"', '“', '”']).trim_start_matches('*').chars() {
        match c {
            '*' => expression += ".*",
            '?' => expression += ".",
            '/' => expression += "[^/]*/[^/]*",
            _ => expression += &regex::escape(c.encode_utf8(&mut [0; 4])),
        }
    }
    // Whoever types `*.c` does not mean `a.cfg`.
    let ends_in_extension = word.rsplit_once('*').is_some_and(|(_, end)| end.starts_with('.'));
    if ends_in_extension { expression + r"(\.|$)" } else { expression }
}
