//! `ls` and `cat`, and finding the entry that a typed path means.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, bail};
use jiff::Timestamp;
use serde::Serialize;

use crate::format::tree::{Entry, Kind};
use crate::format::{RawPath, escaped};
use crate::fs::{absolute, spellings};
use crate::repo::{Reader, Repository, Selection, StoredSnapshot, TreeWalk};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FileType {
    File,
    Dir,
    Symlink,
    Fifo,
    CharDevice,
    BlockDevice,
}

impl FileType {
    pub(crate) fn of(kind: &Kind) -> FileType {
        match kind {
            Kind::File { .. } => FileType::File,
            Kind::Dir { .. } => FileType::Dir,
            Kind::Symlink { .. } => FileType::Symlink,
            Kind::Fifo => FileType::Fifo,
            Kind::CharDevice { .. } => FileType::CharDevice,
            Kind::BlockDevice { .. } => FileType::BlockDevice,
        }
    }
}

/// One file, directory or other entry of a snapshot.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct EntryInfo {
    /// Absolute, as it was saved.
    pub path: RawPath,
    /// Where a restore puts it, below the target.
    pub relative_path: RawPath,
    pub name: RawPath,
    #[serde(rename = "type")]
    pub file_type: FileType,
    /// For a directory, that of all files below it.
    pub size: u64,
    pub mode: u32,
    pub uid: u32,
    pub gid: u32,
    pub user: RawPath,
    pub group: RawPath,
    pub mtime: Timestamp,
    pub link_target: Option<RawPath>,
    /// It kept changing while it was read.
    pub unstable: bool,
}

impl EntryInfo {
    /// As `ls -l` writes it.
    pub(crate) fn mode_text(&self) -> String {
        let letter = |bit: usize| {
            let special = (bit % 3 == 2 && self.mode & (0o4000 >> (bit / 3)) != 0).then(|| b"sst"[bit / 3]);
            match (self.mode & (0o400 >> bit) != 0, special) {
                (true, special) => special.unwrap_or(b"rwx"[bit % 3]),
                (false, special) => special.unwrap_or(b'-').to_ascii_uppercase(),
            }
        };
        [b"-dlpcb"[self.file_type as usize]].into_iter().chain((0..9).map(letter)).map(char::from).collect()
    }

    pub(super) fn new(base: &RawPath, path: &RawPath, entry: &Entry) -> EntryInfo {
        let Entry { name, metadata, kind, .. } = entry;
        EntryInfo {
            path: path.clone(),
            relative_path: path.relative_to(base),
            name: name.clone(),
            file_type: FileType::of(kind),
            size: entry.size(),
            mode: metadata.mode,
            uid: metadata.uid,
            gid: metadata.gid,
            user: metadata.user.clone(),
            group: metadata.group.clone(),
            mtime: metadata.mtime.timestamp(),
            link_target: if let Kind::Symlink { target } = kind { Some(target.clone()) } else { None },
            unstable: matches!(kind, Kind::File { unstable: true, .. }),
        }
    }
}

/// A path as a user typed it, which may mean several in a snapshot.
pub(super) struct TypedPath {
    /// As it stands, and then with escapes undone; each with what it means on this host.
    readings: Vec<(RawPath, Vec<RawPath>)>,
}

impl TypedPath {
    pub fn new(typed: &Path) -> TypedPath {
        let unescaped = typed.to_str().filter(|text| text.contains('\\')).and_then(RawPath::from_shown);
        let reading = |path: RawPath| (path.clone(), spellings(path.as_path()));
        TypedPath { readings: [RawPath::of(typed)].into_iter().chain(unescaped).map(reading).collect() }
    }

    /// The likeliest first: as a restore would name it, as this host would, and from inside the only source.
    pub fn meanings(&self, snapshot: &StoredSnapshot) -> Vec<RawPath> {
        let meanings_of = |(typed, on_this_host): &(RawPath, Vec<RawPath>)| {
            let (typed, mut meanings) = (typed.as_path(), on_this_host.clone());
            let below = |dir: &RawPath| absolute(&dir.as_path().join(typed.strip_prefix("/").unwrap_or(typed)));
            let place = if typed.is_absolute() { meanings.len() } else { 0 };
            meanings.splice(place..place, below(&snapshot.base()));
            if let ([only], true) = (&snapshot.sources[..], typed.is_relative()) {
                meanings.extend(below(only));
            }
            meanings
        };
        self.readings.iter().flat_map(meanings_of).collect()
    }
}

impl Reader<'_> {
    pub(crate) fn resolve(&self, snapshot: &StoredSnapshot, typed: &Path) -> Result<(RawPath, Entry)> {
        for path in TypedPath::new(typed).meanings(snapshot) {
            if let Some(entry) = self.look_up(&snapshot.root, &path).with_context(|| format!("cannot reach {path}"))? {
                return Ok((path, entry));
            }
        }
        let id = snapshot.id.short();
        bail!(
            "snapshot {id} holds no {}; `cdcbak ls {id}` shows what it holds, and `cdcbak find` looks in all snapshots",
            escaped(typed)
        )
    }
}

impl Repository {
    /// What is at `path` in a snapshot.
    pub fn entry(&self, selection: &Selection, path: &Path) -> Result<EntryInfo> {
        self.streaming(|reader| {
            let snapshot = reader.repo.select(selection)?;
            let (path, entry) = reader.resolve(&snapshot, path)?;
            Ok(EntryInfo::new(&snapshot.base(), &path, &entry))
        })
    }

    /// Hands `each` the entries of a directory in name order, or a file itself. Without a path, that
    /// is the only source, or else the sources themselves.
    pub fn ls(
        &self,
        selection: &Selection,
        path: Option<&Path>,
        recursive: bool,
        mut each: impl FnMut(EntryInfo) -> Result<()>,
    ) -> Result<()> {
        self.streaming(|reader| {
            let snapshot = reader.repo.select(selection)?;
            let (base, mut tops) = (snapshot.base(), Vec::new());
            match path {
                Some(path) => tops.push(reader.resolve(&snapshot, path)?),
                None => {
                    for source in &snapshot.sources {
                        tops.extend(reader.look_up(&snapshot.root, source)?.map(|entry| (source.clone(), entry)));
                    }
                }
            }
            for (path, top) in &tops {
                let shows_itself = top.tree().is_none() || tops.len() > 1;
                if shows_itself {
                    each(EntryInfo::new(&base, path, top))?;
                }
                let mut walk = TreeWalk::new(reader);
                if recursive || !shows_itself {
                    walk.descend(path, top);
                }
                while let Some((path, entry)) = walk.next_entry()? {
                    each(EntryInfo::new(&base, &path, &entry))?;
                    if recursive {
                        walk.descend(&path, &entry);
                    }
                }
            }
            Ok(())
        })
    }

    /// Writes a stored file's bytes.
    pub fn cat(&self, selection: &Selection, path: &Path, out: &mut dyn Write) -> Result<()> {
        self.streaming(|reader| {
            let (path, entry) = reader.resolve(&reader.repo.select_for_contents(selection)?, path)?;
            let content = match &entry.kind {
                Kind::File { content, .. } => content,
                Kind::Dir { .. } => bail!("{path} is a directory; `ls` lists it, and `export` writes it as a tar"),
                Kind::Symlink { target } => bail!("{path} is a symlink to {target}"),
                _ => bail!("{path} is not a regular file"),
            };
            reader.content(content, 0).copy_to(out, u64::MAX).with_context(|| format!("cannot copy out {path}"))
        })
    }
}
