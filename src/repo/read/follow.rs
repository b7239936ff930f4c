//! Following an old tree while the caller goes through another in name order: a snapshot follows its parent, a
//! diff its older side, and a recovery the damaged snapshot. Each directory of the old tree is read at most once.

use anyhow::{Context, Result};

use super::BlobSource;
use super::dirs::DirReader;
use crate::error::is_loss;
use crate::format::tree::Entry;
use crate::format::{Id, RawPath};

/// What to do about a listing of the old tree that is lost.
#[derive(Clone, Copy, PartialEq)]
pub enum OnLoss {
    Fail,
    /// The names in it come back as [`Followed::Unknown`].
    GoOn,
}

/// What the old tree has under a name.
#[allow(clippy::large_enum_variant, reason = "nearly every name is found")]
pub enum Followed {
    Found(Entry),
    Absent,
    /// The listing that would tell is lost.
    Unknown,
}

impl Followed {
    pub fn entry(&self) -> Option<&Entry> {
        match self {
            Followed::Found(entry) => Some(entry),
            Followed::Absent | Followed::Unknown => None,
        }
    }

    pub fn into_entry(self) -> Option<Entry> {
        match self {
            Followed::Found(entry) => Some(entry),
            Followed::Absent | Followed::Unknown => None,
        }
    }
}

pub struct Follower {
    /// What the first name stands for, before any directory is entered.
    top: Option<Entry>,
    on_loss: OnLoss,
    /// The open directories, outermost first.
    levels: Vec<(RawPath, DirReader)>,
}

impl Follower {
    pub fn new(top: Option<Entry>, on_loss: OnLoss) -> Follower {
        Follower { top, on_loss, levels: Vec::new() }
    }

    /// The innermost open directory.
    pub fn dir(&self) -> Option<&RawPath> {
        self.levels.last().map(|(path, _)| path)
    }

    pub fn depth(&self) -> usize {
        self.levels.len()
    }

    /// The blobs that hold the innermost open directory's old listing, each with its first name.
    pub fn leaves(&self) -> &[(RawPath, Id)] {
        self.levels.last().map_or(&[], |(_, entries)| entries.leaves())
    }

    /// Looks a name up in the innermost open directory, passing over all before it. Names must come in order.
    pub fn find(&mut self, blobs: &dyn BlobSource, name: &RawPath) -> Result<Followed> {
        let Some((dir, entries)) = self.levels.last_mut() else {
            return Ok(self.top.clone().map_or(Followed::Absent, Followed::Found));
        };
        match entries.seek(blobs, name) {
            Ok(Some(entry)) => Ok(Followed::Found(entry)),
            Ok(None) if entries.is_in_gap() => Ok(Followed::Unknown),
            Ok(None) => Ok(Followed::Absent),
            Err(error) if is_loss(&error) && self.on_loss == OnLoss::GoOn => Ok(Followed::Unknown),
            Err(error) => Err(error.context(format!("cannot list {dir}"))),
        }
    }

    /// The next entry that looking up `name` would pass over, with its path. Without a name, the next of all.
    pub fn next_before(&mut self, blobs: &dyn BlobSource, name: Option<&RawPath>) -> Result<Option<(RawPath, Entry)>> {
        let Some((dir, entries)) = self.levels.last_mut() else { return Ok(None) };
        let is_before = |entry: &Entry| name.is_none_or(|name| entry.name < *name);
        let entry = entries.next_if(blobs, is_before).with_context(|| format!("cannot list {dir}"))?;
        Ok(entry.map(|entry| (dir.join(&entry.name), entry)))
    }

    /// Opens a directory, of which `old` is what [`find`](Self::find) gave. If that is no directory, it is empty.
    pub fn enter(&mut self, blobs: &dyn BlobSource, path: &RawPath, old: &Followed) -> Result<()> {
        let entries = match old {
            Followed::Found(entry) => self.open(blobs, entry).with_context(|| format!("cannot list {path}"))?,
            Followed::Absent => DirReader::default(),
            Followed::Unknown => DirReader::all_gap(),
        };
        self.levels.push((path.clone(), entries));
        Ok(())
    }

    fn open(&self, blobs: &dyn BlobSource, entry: &Entry) -> Result<DirReader> {
        let Some(tree) = entry.tree() else { return Ok(DirReader::default()) };
        match DirReader::open(blobs, &tree) {
            Err(error) if is_loss(&error) && self.on_loss == OnLoss::GoOn => Ok(DirReader::all_gap()),
            opened => opened,
        }
    }

    pub fn leave(&mut self) {
        self.levels.pop();
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use bytes::Bytes;

    use super::*;
    use crate::format::record::Record;
    use crate::format::tree::{Kind, Metadata, Totals, Tree};
    use crate::repo::read::not_in_any_pack;

    impl BlobSource for HashMap<Id, Bytes> {
        fn read(&self, id: &Id) -> Result<Bytes> {
            self.get(id).cloned().ok_or_else(|| not_in_any_pack("blob", id))
        }

        fn check_interrupt(&self) -> Result<()> {
            Ok(())
        }
    }

    fn entry(name: &str, kind: Kind) -> Entry {
        Entry { name: RawPath::of(name), metadata: Metadata::default(), link: None, kind }
    }

    /// A follower in a directory of three leaves, `b c`, `e f` and `h i`, of which the middle one is lost.
    fn in_dir_with_gap(on_loss: OnLoss) -> (HashMap<Id, Bytes>, Follower) {
        let mut blobs = HashMap::new();
        let mut put = |tree: Tree| {
            let bytes = tree.encode().unwrap();
            let id = Id::of(&bytes);
            blobs.insert(id, Bytes::from(bytes));
            id
        };
        let leaves = [["b", "c"], ["e", "f"], ["h", "i"]]
            .map(|names| (RawPath::of(names[0]), put(Tree::Leaf(names.map(|name| entry(name, Kind::Fifo)).into()))));
        let tree = put(Tree::Branch(leaves.to_vec()));
        blobs.remove(&leaves[1].1);

        let top = entry("", Kind::Dir { tree, totals: Totals::default(), implied: false });
        let mut follower = Follower::new(Some(top), on_loss);
        let old = follower.find(&blobs, &RawPath::default()).unwrap();
        follower.enter(&blobs, &RawPath::root(), &old).unwrap();
        (blobs, follower)
    }

    #[test]
    fn only_the_names_in_a_lost_leaf_are_unknown() {
        let (blobs, mut follower) = in_dir_with_gap(OnLoss::GoOn);
        let answers = ["a", "c", "d", "e", "g", "h", "j"].map(|name| match follower.find(&blobs, &RawPath::of(name)) {
            Ok(Followed::Found(_)) => "found",
            Ok(Followed::Absent) => "absent",
            Ok(Followed::Unknown) => "unknown",
            Err(_) => "failed",
        });
        assert_eq!(answers, ["absent", "found", "absent", "unknown", "unknown", "found", "absent"]);
    }

    #[test]
    fn all_below_an_unknown_name_is_unknown() {
        let (blobs, mut follower) = in_dir_with_gap(OnLoss::GoOn);
        let old = follower.find(&blobs, &RawPath::of("e")).unwrap();
        follower.enter(&blobs, &RawPath::of("/e"), &old).unwrap();
        assert!(matches!(follower.find(&blobs, &RawPath::of("x")), Ok(Followed::Unknown)));
    }

    #[test]
    fn what_is_passed_over_is_handed_out_and_a_loss_can_be_an_error() {
        let (blobs, mut follower) = in_dir_with_gap(OnLoss::Fail);
        let name = RawPath::of("c");
        assert_eq!(follower.next_before(&blobs, Some(&name)).unwrap().unwrap().0, RawPath::of("/b"));
        assert!(follower.next_before(&blobs, Some(&name)).unwrap().is_none());
        assert!(matches!(follower.find(&blobs, &name), Ok(Followed::Found(_))));
        assert!(follower.find(&blobs, &RawPath::of("e")).is_err_and(|error| is_loss(&error)));
    }
}
