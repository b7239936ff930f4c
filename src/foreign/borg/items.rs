//! An archive's items.

use std::collections::BTreeMap;
use std::fs::{File, Permissions};
use std::io::{BufRead, BufReader, Seek};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use anyhow::{Error, Result};
use rustix::fs::FileType;
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::program::Borg;
use super::values::{Number, Raw};
use crate::error::is_loss;
use crate::format::tree::{Kind, Metadata, Time};
use crate::format::{ByteString, Id, RawPath, damage};
use crate::fs::{acl, device_kind};

/// An item's values nest three deep.
const MAX_NESTING: usize = 16;
/// An access ACL with no more than the owner, the group and the others is no attribute, but only a mode.
const BYTES_OF_PLAIN_ACL: usize = 4 + 3 * 8;

pub struct Item {
    /// As borg has it, without the slash in front.
    pub path: RawPath,
    pub metadata: Metadata,
    pub body: Body,
    /// It has an ACL that cannot be read.
    pub lacks_acl: bool,
}

pub enum Body {
    /// Two files with one `content` have the same bytes.
    File {
        content: Id,
        size: u64,
    },
    Dir,
    /// Another name of an earlier item.
    HardLink(RawPath),
    Special(Kind),
    /// It cannot be kept, for this reason.
    Unusable(&'static str),
}

pub struct Items {
    /// In borg's order, in which a directory comes before its entries.
    pub readable: Vec<Item>,
    /// Why there are no more of them, if that is not the archive's end.
    pub damage: Option<Error>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct StoredItem {
    path: Raw,
    /// A symlink's target, or the first name of a hard link.
    source: Option<Raw>,
    mode: u32,
    uid: Number,
    gid: Number,
    user: Raw,
    group: Raw,
    mtime: Number,
    rdev: u64,
    /// Each chunk's id, size and compressed size.
    chunks: Option<Vec<(Raw, u64, IgnoredAny)>>,
    chunks_healthy: Option<IgnoredAny>,
    /// It is a part of a large file, from a checkpoint.
    part: Option<IgnoredAny>,
    xattrs: BTreeMap<Raw, Raw>,
    acl_access: Raw,
    acl_default: Raw,
}

impl Borg {
    pub fn items(&self, archive: &str) -> Result<Items> {
        let dir = tempfile::Builder::new().prefix("cdcbak-").permissions(Permissions::from_mode(0o700)).tempdir()?;
        let arguments = ["debug".as_ref(), "dump-archive-items".as_ref(), "--".as_ref(), &*self.archive(archive)];
        let damage = match self.output(&arguments, Some(dir.path())) {
            Err(error) if !is_loss(&error) => return Err(error),
            dumped => dumped.err(),
        };
        // They are numbered pieces of one stream.
        let mut pieces: Vec<PathBuf> = dir.path().read_dir()?.map(|entry| Ok(entry?.path())).collect::<Result<_>>()?;
        pieces.sort_by_cached_key(|piece| (piece.as_os_str().len(), piece.clone()));
        let mut stream = tempfile::tempfile()?;
        for piece in pieces {
            std::io::copy(&mut File::open(&piece)?, &mut stream)?;
            std::fs::remove_file(piece)?;
        }
        stream.rewind()?;
        let items = parse_items(BufReader::new(stream))?;
        Ok(Items { damage: damage.or(items.damage), ..items })
    }
}

pub fn parse_items(mut stream: impl BufRead) -> Result<Items> {
    let mut readable = Vec::new();
    while !stream.fill_buf()?.is_empty() {
        let mut deserializer = rmp_serde::Deserializer::new(&mut stream);
        deserializer.set_max_depth(MAX_NESTING);
        match StoredItem::deserialize(&mut deserializer) {
            Ok(stored) if stored.part.is_some() => {}
            Ok(stored) => readable.push(stored.into_item()),
            Err(error) => {
                return Ok(Items { readable, damage: Some(damage(format!("an item is malformed: {error}"))) });
            }
        }
    }
    Ok(Items { readable, damage: None })
}

impl StoredItem {
    fn into_item(mut self) -> Item {
        let body = self.body();
        let lacks_acl = !self.move_acls_to_xattrs();
        let metadata = Metadata {
            mode: self.mode & 0o7777,
            uid: self.uid.0 as u32,
            gid: self.gid.0 as u32,
            user: ByteString(self.user.0),
            group: ByteString(self.group.0),
            mtime: Time::from_nanos(self.mtime.0),
            xattrs: self.xattrs.into_iter().map(|(name, value)| (ByteString(name.0), ByteString(value.0))).collect(),
            ..Metadata::default()
        };
        Item { path: RawPath(self.path.0), metadata, body, lacks_acl }
    }

    fn body(&self) -> Body {
        let source = self.source.as_ref().map(|source| RawPath(source.0.clone()));
        match (FileType::from_raw_mode(self.mode), source) {
            (FileType::Directory, _) => Body::Dir,
            (FileType::Symlink, Some(target)) => Body::Special(Kind::Symlink { target }),
            (_, Some(first)) => Body::HardLink(first),
            (FileType::RegularFile, None) => self.file(),
            (FileType::Fifo, None) => Body::Special(Kind::Fifo),
            (device @ (FileType::BlockDevice | FileType::CharacterDevice), None) => {
                Body::Special(device_kind(device, self.rdev))
            }
            _ => Body::Unusable("it is of an unknown kind"),
        }
    }

    fn file(&self) -> Body {
        let Some(chunks) = &self.chunks else { return Body::Unusable("borg has none of its content") };
        if self.chunks_healthy.is_some() {
            return Body::Unusable("`borg check --repair` has put zeros in place of some of its content");
        }
        let ids: Vec<&[u8]> = chunks.iter().map(|(id, ..)| &id.0[..]).collect();
        let size = chunks.iter().fold(0, |total: u64, (_, size, _)| total.saturating_add(*size));
        Body::File { content: Id::of(&ids.concat()), size }
    }

    /// borg keeps ACLs as text. False if one cannot be read.
    fn move_acls_to_xattrs(&mut self) -> bool {
        let [access_name, _] = acl::XATTR_NAMES;
        let mut has_all = true;
        for (name, text) in acl::XATTR_NAMES.into_iter().zip([&self.acl_access, &self.acl_default]) {
            match acl::from_text(&String::from_utf8_lossy(&text.0)) {
                _ if text.0.is_empty() => {}
                Some(value) if name == access_name && value.len() <= BYTES_OF_PLAIN_ACL => {}
                Some(value) => drop(self.xattrs.insert(Raw(name.into()), Raw(value))),
                None => has_all = false,
            }
        }
        has_all
    }
}
