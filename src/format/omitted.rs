//! The names that a directory held and its snapshot left out: what was excluded, unreadable or rewritten out.
//! A restore that deletes must leave them alone.
//!
//! It holds short hashes and not names, since a name may be a secret. Two names with one hash only make such a
//! restore keep a file too many.

use std::collections::BTreeSet;

use super::extras::Field;
use super::tree::Metadata;
use super::{Id, RawPath};

/// With more, the whole directory counts as left out, so that its entry stays small.
const MAX_NAMES: usize = 65_536;

type NameHash = [u8; 4];

#[derive(Clone, Debug, PartialEq)]
pub enum Omitted {
    Names(BTreeSet<NameHash>),
    /// Any name may have been there, as in a directory that could not be listed.
    Everything,
}

impl Default for Omitted {
    fn default() -> Omitted {
        Omitted::Names(BTreeSet::new())
    }
}

impl Omitted {
    /// `dir` is a directory's metadata.
    pub fn of(dir: &Metadata) -> Omitted {
        let Some(stored) = dir.extras.get(Field::OMITTED) else { return Omitted::default() };
        match stored.as_chunks() {
            (hashes @ [_, ..], []) => Omitted::Names(hashes.iter().copied().collect()),
            _ => Omitted::Everything,
        }
    }

    pub fn contains(&self, name: &RawPath) -> bool {
        match self {
            Omitted::Names(hashes) => !hashes.is_empty() && hashes.contains(&hash(name)),
            Omitted::Everything => true,
        }
    }

    pub fn add(&mut self, name: &RawPath) {
        let Omitted::Names(hashes) = self else { return };
        hashes.insert(hash(name));
        if hashes.len() > MAX_NAMES {
            *self = Omitted::Everything;
        }
    }

    pub fn record_in(&self, dir: &mut Metadata) {
        match self {
            Omitted::Names(hashes) if hashes.is_empty() => dir.extras.unset(Field::OMITTED),
            Omitted::Names(hashes) => dir.extras.set(Field::OMITTED, hashes.iter().flatten().copied().collect()),
            Omitted::Everything => dir.extras.set(Field::OMITTED, Vec::new()),
        }
    }
}

fn hash(name: &RawPath) -> NameHash {
    let [a, b, c, d, ..] = Id::of(name.as_bytes()).0;
    [a, b, c, d]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stored_and_read(names: impl IntoIterator<Item = String>) -> Omitted {
        let mut omitted = Omitted::default();
        names.into_iter().for_each(|name| omitted.add(&RawPath::of(name)));
        let mut dir = Metadata::default();
        omitted.record_in(&mut dir);
        Omitted::of(&dir)
    }

    #[test]
    fn it_holds_the_names_that_were_added_or_past_its_limit_all() {
        let omitted = stored_and_read(["a".into(), "b".into()]);
        assert_eq!(["a", "b", "c"].map(|name| omitted.contains(&RawPath::of(name))), [true, true, false]);
        assert_eq!(stored_and_read([]), Omitted::default());
        assert_eq!(stored_and_read((0..MAX_NAMES + 100).map(|number| number.to_string())), Omitted::Everything);
    }
}
