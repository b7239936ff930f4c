//! Opening a repository. It takes no lock, since that would be a write.

use std::ffi::OsStr;

use anyhow::{Context, Error, Result, bail};
use parking_lot::Mutex;
use serde::Deserialize;

use super::crypto::Key;
use super::encoding::{Hash, MAX_DOCUMENT_BYTES, parse_document, parse_json};
use super::index::{Index, Place, UnsortedIndex};
use super::keys::KeyFile;
use super::listed::parse_index_file;
use super::node::{Node, parse_tree};
use super::packs::{Packs, plain_len};
use super::snapshot::Snapshot;
use crate::error::{Failure, is_loss, unless_lost};
use crate::foreign::Listing;
use crate::parallel;
use crate::repo::{ForeignFiles, OpenOptions};
use crate::warning::Warning;

/// Each key costs a key derivation to try.
const MAX_KEYS: usize = 256;
const MAX_KEY_FILE_BYTES: usize = 64 << 10;
/// Each holds an index file in memory, parsed and not.
const INDEX_READERS: usize = 2;

pub struct Restic {
    files: ForeignFiles,
    key: Key,
    packs: Packs,
    index: Index,
    /// The size of its packs, index files and snapshots.
    pub stored_bytes: u64,
}

#[derive(Deserialize)]
struct Config {
    version: u64,
}

impl Restic {
    pub fn open(location: &OsStr, options: &OpenOptions) -> Result<(Restic, Listing<Snapshot>)> {
        let files = ForeignFiles::connect(location, options)?;
        let key = unlock(&files, options)?;
        check_version(&files, &key)?;
        // restic writes packs, then an index file, then the snapshot. In the opposite order, each snapshot's data is seen.
        let snapshot_files = list_either(&files, ["snapshots", "snapshot"])?;
        let index_files = list_either(&files, ["index"])?;
        let packs = Packs::list(&files)?;

        let small_bytes: u64 = snapshot_files.iter().chain(&index_files).map(|file| file.size).sum();
        let listing = read_snapshots(&files, &key, snapshot_files)?;
        let index = read_index(&files, &key, &packs, index_files)?;
        let index = temporary_file(options).and_then(|file| index.into_file(file));
        let index = index.context("cannot keep restic's index in a temporary file")?;
        let stored_bytes = packs.total_bytes().saturating_add(small_bytes);
        Ok((Restic { files, key, packs, index, stored_bytes }, listing))
    }

    /// If all its copies are damaged, the error is that of the last.
    pub fn blob(&self, id: &Hash) -> Result<Vec<u8>> {
        let (last, others) = self.places_of(id)?;
        for place in &others {
            if let Some(blob) = unless_lost(self.packs.read_blob(&self.files, &self.key, id, place))? {
                return Ok(blob);
            }
        }
        self.packs.read_blob(&self.files, &self.key, id, &last)
    }

    pub fn blob_len(&self, id: &Hash) -> Result<u64> {
        Ok(plain_len(&self.places_of(id)?.0))
    }

    pub fn tree(&self, id: &Hash) -> Result<Vec<Node>> {
        parse_tree(&self.blob(id)?).with_context(|| format!("cannot read tree {id:.8}"))
    }

    fn places_of(&self, id: &Hash) -> Result<(Place, Vec<Place>)> {
        let mut places = self.index.places_of(id)?;
        let last =
            places.pop().ok_or_else(|| Failure::missing(id, format!("blob {id:.8} is in none of restic's packs")))?;
        Ok((last, places))
    }
}

/// The usual temporary directory may be in memory.
fn temporary_file(options: &OpenOptions) -> Result<std::fs::File> {
    let in_cache = options.cache_dir.as_ref().and_then(|dir| tempfile::tempfile_in(dir).ok());
    Ok(in_cache.map_or_else(tempfile::tempfile, Ok)?)
}

/// A file that is named by its hash.
struct File {
    name: String,
    id: Hash,
    size: u64,
}

/// Early repositories on S3 have other names for some directories.
fn list_either<const N: usize>(files: &ForeignFiles, dirs: [&str; N]) -> Result<Vec<File>> {
    for dir in dirs {
        let identify = |(name, size): (String, u64)| Some(File { id: Hash::in_name(&name)?, name, size });
        let found: Vec<File> = files.list(dir)?.into_iter().filter_map(identify).collect();
        if !found.is_empty() {
            return Ok(found);
        }
    }
    Ok(Vec::new())
}

fn read_sealed(files: &ForeignFiles, key: &Key, name: &str) -> Result<Vec<u8>> {
    key.open(&files.read(name, 0..MAX_DOCUMENT_BYTES)?)
}

fn warn_of_damage(files: &ForeignFiles, name: &str, error: Error) {
    files.monitor().on_warning(&Warning::OldFileDamaged { file: name, error: &error });
}

/// With no password given, the empty one is tried before the user is asked.
fn unlock(files: &ForeignFiles, options: &OpenOptions) -> Result<Key> {
    let location = files.location();
    let listed = list_either(files, ["keys", "key"])?;
    if listed.is_empty() {
        return Err(Failure::not_found(
            location,
            format!("there is no restic repository at {location}: it has no keys"),
        ));
    }
    let mut key_files = Vec::new();
    for File { name, .. } in listed.iter().take(MAX_KEYS) {
        match files.read(name, 0..MAX_KEY_FILE_BYTES).and_then(|json| KeyFile::parse(&json)) {
            Err(error) if is_loss(&error) => warn_of_damage(files, name, error),
            key_file => key_files.push(key_file?),
        }
    }
    let try_password = |password: &[u8]| -> Result<Option<Key>> {
        for key_file in &key_files {
            files.monitor().check_interrupt()?;
            if let Some(key) = unless_lost(key_file.unlock(password))?.flatten() {
                return Ok(Some(key));
            }
        }
        Ok(None)
    };
    let mut key = try_password(options.password.as_ref().map_or(&[], |password| password.as_bytes()))?;
    if let (None, None, Some(prompt)) = (&key, &options.password, &options.password_prompt) {
        key = try_password(prompt()?.as_bytes())?;
    }
    key.ok_or_else(|| Failure::WrongPassword(location.to_string()).into())
}

/// Each blob is checked by itself, so the config is needed for nothing else.
fn check_version(files: &ForeignFiles, key: &Key) -> Result<()> {
    match read_sealed(files, key, "config").and_then(|json| parse_json(&json)) {
        Ok(Config { version: 1 | 2 }) => {}
        Ok(Config { version }) => bail!("{} has restic's version {version}; cdcbak reads 1 and 2", files.location()),
        Err(error) if is_loss(&error) => warn_of_damage(files, "config", error),
        Err(error) => return Err(error),
    }
    Ok(())
}

fn read_snapshots(files: &ForeignFiles, key: &Key, listed: Vec<File>) -> Result<Listing<Snapshot>> {
    let results = parallel::map(files.parallel_reads(), listed, |File { name, id, .. }| {
        files.monitor().check_interrupt()?;
        match read_sealed(files, key, &name).and_then(|plain| parse_document::<Snapshot>(&plain)) {
            Err(error) if !is_loss(&error) => Err(error),
            result => Ok((id, result.with_context(|| format!("cannot read {name}")))),
        }
    })?;
    let mut listing = Listing::default();
    for (id, result) in results {
        match result {
            Ok(snapshot) => listing.readable.push((snapshot.labels(&id), snapshot)),
            Err(error) => listing.damaged.push((id.to_string(), error)),
        }
    }
    Ok(listing)
}

/// A pack that no readable index file lists is asked for its own header, so a lost index costs nothing.
fn read_index(files: &ForeignFiles, key: &Key, packs: &Packs, listed: Vec<File>) -> Result<UnsortedIndex> {
    let numbers = packs.numbers_by_id();
    let unlisted_packs = Mutex::new(numbers.clone());
    let index = Mutex::new(UnsortedIndex::default());
    parallel::for_each(INDEX_READERS, listed, |File { name, .. }| {
        files.monitor().check_interrupt()?;
        match read_sealed(files, key, &name).and_then(|plain| parse_index_file(&plain)) {
            Err(error) if is_loss(&error) => warn_of_damage(files, &name, error),
            listed_packs => {
                for pack in listed_packs? {
                    let Some(number) = numbers.get(&pack.id) else { continue };
                    unlisted_packs.lock().remove(&pack.id);
                    index.lock().add(*number, &pack.blobs.unwrap_or_default());
                }
            }
        }
        Ok(())
    })?;
    parallel::for_each(files.parallel_reads(), unlisted_packs.into_inner(), |(id, number)| {
        files.monitor().check_interrupt()?;
        match packs.read_header(files, key, number) {
            Err(error) if is_loss(&error) => warn_of_damage(files, &format!("pack {id}"), error),
            blobs => index.lock().add(number, &blobs?),
        }
        Ok(())
    })?;
    Ok(index.into_inner())
}
