//! A fair sample of any number of files, in bounded memory.
//!
//! Each content has a hash as its key, and a sample keeps those with the least keys. So two samples choose alike, and
//! show which content they share, as after a move.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use crate::format::tree::{Entry, Piece};

const MAX_CONTENTS: usize = 4096;

pub struct Sample {
    contents: BTreeMap<u64, Content>,
    /// It has all the content whose key is up to this.
    limit: u64,
}

#[derive(Clone, Copy)]
pub struct Content {
    pub first_piece: Piece,
    /// How many files have it.
    pub files: u64,
}

/// The part of a sample that another lacks.
pub struct Remainder {
    /// In no order that has to do with their paths or their kinds.
    pub contents: Vec<Content>,
    /// About how many files they stand for.
    pub files: u64,
}

/// `None` for what has no content.
fn key_and_content(file: &Entry) -> Option<(u64, Content)> {
    let pieces = file.content()?;
    let mut hasher = DefaultHasher::new();
    pieces.hash(&mut hasher);
    Some((hasher.finish(), Content { first_piece: *pieces.first()?, files: 0 }))
}

impl Sample {
    pub fn new() -> Sample {
        Sample { contents: BTreeMap::new(), limit: u64::MAX }
    }

    pub fn add(&mut self, file: &Entry) {
        let Some((key, content)) = key_and_content(file).filter(|(key, _)| *key <= self.limit) else { return };
        self.contents.entry(key).or_insert(content).files += 1;
        if self.contents.len() > MAX_CONTENTS
            && let Some((greatest, _)) = self.contents.pop_last()
        {
            self.limit = greatest - 1;
        }
    }

    pub fn without(&self, other: &Sample) -> Remainder {
        let limit = self.limit.min(other.limit);
        let own = self.contents.range(..=limit).filter(|(key, _)| !other.contents.contains_key(key));
        let contents: Vec<Content> = own.map(|(_, content)| *content).collect();
        let sampled_files: u64 = contents.iter().map(|content| content.files).sum();
        let sampled_share = limit as f64 / u64::MAX as f64;
        Remainder { contents, files: (sampled_files as f64 / sampled_share) as u64 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::tree::Kind;

    fn sample_of(lens: std::ops::Range<u64>) -> Sample {
        let mut sample = Sample::new();
        for len in lens {
            let kind = Kind::File { content: vec![Piece::Hole { len }], unstable: false };
            sample.add(&Entry { name: Default::default(), metadata: Default::default(), link: None, kind });
        }
        sample
    }

    #[test]
    fn few_files_are_counted_and_many_are_estimated() {
        assert_eq!(sample_of(0..100).without(&sample_of(30..2000)).files, 30);
        let estimate = sample_of(0..100_000).without(&sample_of(30_000..200_000)).files;
        assert!((26_000..34_000).contains(&estimate), "{estimate}");
        assert_eq!(sample_of(0..100_000).without(&sample_of(0..200_000)).files, 0);
    }
}
