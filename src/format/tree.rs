//! Directories and the contents of files.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::extras::Extras;
use super::record::Record;
use super::{ByteString, Id, RawPath, damage, ensure_intact};
use crate::chunker::Cut;

/// Directories nested deeper are refused when saving, and are damage when reading.
pub const MAX_DEPTH: usize = 4096;
/// Lists hold 16 pieces or more, so this many levels reach past any file.
const MAX_LIST_DEPTH: usize = 16;
const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// Seconds since 1970, and nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Time {
    pub seconds: i64,
    pub nanos: u32,
}

impl Time {
    pub fn from_nanos(nanos: i128) -> Time {
        let seconds = nanos.div_euclid(NANOS_PER_SECOND).clamp(i64::MIN.into(), i64::MAX.into());
        Time { seconds: seconds as i64, nanos: nanos.rem_euclid(NANOS_PER_SECOND) as u32 }
    }

    /// The nearest time that a calendar can show.
    pub fn timestamp(self) -> jiff::Timestamp {
        let limit = if self.seconds < 0 { jiff::Timestamp::MIN } else { jiff::Timestamp::MAX };
        jiff::Timestamp::new(self.seconds, self.nanos.min(999_999_999) as i32).unwrap_or(limit)
    }
}

impl From<jiff::Timestamp> for Time {
    fn from(timestamp: jiff::Timestamp) -> Time {
        Time::from_nanos(timestamp.as_nanosecond())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Metadata {
    /// Permission bits, with setuid, setgid and sticky.
    pub mode: u32,
    pub uid: u32,
    pub gid: u32,
    /// Empty where the number had no name.
    pub user: ByteString,
    pub group: ByteString,
    pub mtime: Time,
    /// Names and values, sorted. ACLs and capabilities are among them.
    pub xattrs: Vec<(ByteString, ByteString)>,
    /// The entry's optional fields. They are stored at the end of the record that holds it.
    #[serde(skip)]
    pub extras: Extras,
}

impl Metadata {
    /// Whether a file system would show no difference. Optional fields say how an entry was saved, and do not count.
    pub fn looks_like(&self, other: &Metadata) -> bool {
        let Metadata { mode, uid, gid, user, group, mtime, xattrs, extras: _ } = self;
        (mode, uid, gid, user, group, mtime, xattrs)
            == (&other.mode, &other.uid, &other.gid, &other.user, &other.group, &other.mtime, &other.xattrs)
    }
}

/// A stretch of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Piece {
    Chunk {
        id: Id,
        len: u64,
        cut: Cut,
    },
    Hole {
        len: u64,
    },
    /// A [`PieceList`] blob that covers `len` bytes.
    List {
        id: Id,
        len: u64,
    },
    /// The [`Unpacked`](super::unpacked::Unpacked) record of a file of `len` bytes. It is always a file's only piece.
    Unpacked {
        id: Id,
        len: u64,
    },
}

impl Piece {
    pub fn len(&self) -> u64 {
        match *self {
            Piece::Chunk { len, .. } | Piece::Hole { len } | Piece::List { len, .. } | Piece::Unpacked { len, .. } => {
                len
            }
        }
    }

    pub fn total_len(pieces: &[Piece]) -> u64 {
        pieces.iter().fold(0, |total, piece| total.saturating_add(piece.len()))
    }

    /// An unpacked file is one piece.
    pub fn is_unpacked_file(content: &[Piece]) -> bool {
        matches!(content, [Piece::Unpacked { .. }])
    }

    fn validate_all(pieces: &[Piece]) -> Result<()> {
        let plausible = pieces.iter().all(|piece| piece.len() > 0) && Piece::total_len(pieces) <= i64::MAX as u64;
        ensure_intact!(plausible, "a file's pieces have impossible lengths");
        let is_unpacked = |piece: &Piece| matches!(piece, Piece::Unpacked { .. });
        ensure_intact!(pieces.len() == 1 || !pieces.iter().any(is_unpacked), "an unpacked file has further pieces");
        Ok(())
    }

    /// For pieces that are not a file's own, and so cannot be an unpacked one.
    pub(super) fn validate_plain(pieces: &[Piece]) -> Result<()> {
        ensure_intact!(!Piece::is_unpacked_file(pieces), "an unpacked file lies inside another piece");
        Piece::validate_all(pieces)
    }
}

#[derive(Serialize, Deserialize)]
pub struct PieceList(pub Vec<Piece>);

impl PieceList {
    /// Checks it against the piece that led to it, through `depth` lists in all.
    pub fn into_pieces(self, len: u64, depth: usize) -> Result<Vec<Piece>> {
        ensure_intact!(depth <= MAX_LIST_DEPTH, "chunk lists are nested too deeply");
        ensure_intact!(Piece::total_len(&self.0) == len, "a chunk list has the wrong length");
        Ok(self.0)
    }
}

impl Record for PieceList {
    const NAME: &'static str = "chunk list";

    fn validate(&self) -> Result<()> {
        Piece::validate_plain(&self.0)
    }
}

/// What lies below a directory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Totals {
    /// Entries of every kind but directories.
    pub files: u64,
    pub dirs: u64,
    pub bytes: u64,
}

impl Totals {
    pub fn include(&mut self, entry: &Entry) {
        if let Kind::Dir { totals, .. } = entry.kind {
            self.files = self.files.saturating_add(totals.files);
            self.dirs = self.dirs.saturating_add(totals.dirs).saturating_add(1);
        } else {
            self.files = self.files.saturating_add(1);
        }
        self.bytes = self.bytes.saturating_add(entry.size());
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    /// `unstable` marks a file that kept changing while it was read.
    File {
        content: Vec<Piece>,
        unstable: bool,
    },
    /// An `implied` directory only leads to a source, and was not itself asked for.
    Dir {
        tree: Id,
        totals: Totals,
        implied: bool,
    },
    Symlink {
        target: RawPath,
    },
    Fifo,
    CharDevice {
        major: u32,
        minor: u32,
    },
    BlockDevice {
        major: u32,
        minor: u32,
    },
}

/// Names of one inode share this: a hash of the first one's path, since inode numbers do not last.
pub type LinkGroup = [u8; 16];

pub fn link_group(first_path: &RawPath) -> LinkGroup {
    let hash = Id::of(first_path.as_bytes());
    std::array::from_fn(|index| hash.0[index])
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    pub name: RawPath,
    pub metadata: Metadata,
    pub link: Option<LinkGroup>,
    pub kind: Kind,
}

impl Entry {
    pub fn tree(&self) -> Option<Id> {
        match self.kind {
            Kind::Dir { tree, .. } => Some(tree),
            _ => None,
        }
    }

    pub fn is_dir(&self) -> bool {
        self.tree().is_some()
    }

    pub fn is_implied(&self) -> bool {
        matches!(self.kind, Kind::Dir { implied: true, .. })
    }

    /// An implied directory is saved without its time, so it gets the present one.
    pub fn metadata_to_restore(&self) -> Metadata {
        let mut metadata = self.metadata.clone();
        if self.is_implied() {
            metadata.mtime = jiff::Timestamp::now().into();
        }
        metadata
    }

    pub fn content(&self) -> Option<&[Piece]> {
        match &self.kind {
            Kind::File { content, .. } => Some(content),
            _ => None,
        }
    }

    /// How many entries other than directories it is, or holds.
    pub fn file_count(&self) -> u64 {
        if let Kind::Dir { totals, .. } = self.kind { totals.files } else { 1 }
    }

    /// A directory with no file below it, as an unmounted disk leaves, or a file with no byte.
    pub fn holds_nothing(&self) -> bool {
        if self.is_dir() { self.file_count() == 0 } else { self.size() == 0 }
    }

    /// A file's bytes, or those of all files below a directory.
    pub fn size(&self) -> u64 {
        match &self.kind {
            Kind::File { content, .. } => Piece::total_len(content),
            Kind::Dir { totals, .. } => totals.bytes,
            _ => 0,
        }
    }
}

/// One directory, or one part of a huge one.
#[derive(Serialize, Deserialize)]
pub enum Tree {
    Leaf(Vec<Entry>),
    /// Each leaf with the first name in it.
    Branch(Vec<(RawPath, Id)>),
}

impl Tree {
    /// Checks it against the branch that led to it, which gives its `first` name and the `next` leaf's.
    pub fn into_leaf(self, first: &RawPath, next: Option<&RawPath>) -> Result<Vec<Entry>> {
        let Tree::Leaf(entries) = self else { return Err(damage("a directory listing is nested too deeply")) };
        let in_its_range = entries.first().is_some_and(|entry| entry.name == *first)
            && next.zip(entries.last()).is_none_or(|(next, last)| last.name < *next);
        ensure_intact!(in_its_range, "a directory listing holds names twice or out of order");
        Ok(entries)
    }
}

impl Record for Tree {
    const NAME: &'static str = "directory listing";
    const HAS_ROOM_FOR_EXTRAS: bool = true;

    fn extras(&self) -> Vec<&Extras> {
        match self {
            Tree::Leaf(entries) => entries.iter().map(|entry| &entry.metadata.extras).collect(),
            Tree::Branch(_) => Vec::new(),
        }
    }

    fn extras_mut(&mut self) -> Vec<&mut Extras> {
        match self {
            Tree::Leaf(entries) => entries.iter_mut().map(|entry| &mut entry.metadata.extras).collect(),
            Tree::Branch(_) => Vec::new(),
        }
    }

    fn validate(&self) -> Result<()> {
        let names: Vec<_> = match self {
            Tree::Leaf(entries) => {
                for pieces in entries.iter().filter_map(Entry::content) {
                    Piece::validate_all(pieces)?;
                }
                entries.iter().map(|entry| &entry.name).collect()
            }
            Tree::Branch(leaves) => leaves.iter().map(|(first, _)| first).collect(),
        };
        for (index, name) in names.iter().enumerate() {
            ensure_intact!(name.is_valid_name(), "a directory listing holds the impossible name \"{name}\"");
            let ordered = index == 0 || names[index - 1] < *name;
            ensure_intact!(ordered, "a directory listing holds \"{name}\" twice or out of order");
        }
        Ok(())
    }
}
