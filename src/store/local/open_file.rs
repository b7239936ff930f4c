//! Reading a stored file, from a disk that may have bad sectors.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use super::errors::{failed, is_device_error};
use crate::store::error::StoreResult;

const PAGE_BYTES: usize = 4096;

pub struct OpenFile {
    file: File,
    path: PathBuf,
    pub len: usize,
    /// Whether the disk has failed to give some part of it.
    pub had_read_errors: bool,
}

impl OpenFile {
    pub(super) fn new(file: File, path: PathBuf) -> io::Result<OpenFile> {
        let len = file.metadata()?.len() as usize;
        Ok(OpenFile { file, path, len, had_read_errors: false })
    }

    /// The part of `range` that the file has.
    pub fn read(&mut self, range: Range<usize>) -> StoreResult<Vec<u8>> {
        let len = range.end.min(self.len).saturating_sub(range.start);
        self.read_at(range.start, len).map_err(|error| failed(error, "read", &self.path))
    }

    fn read_at(&mut self, start: usize, len: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(len);
        self.file.seek(SeekFrom::Start(start as u64))?;
        match (&self.file).take(len as u64).read_to_end(&mut bytes) {
            Ok(_) => Ok(bytes),
            Err(error) if is_device_error(&error) => {
                self.had_read_errors = true;
                read_around_bad_pages(&self.file, start, len).ok_or(error)
            }
            Err(error) => Err(error),
        }
    }
}

/// Bad sectors read as zeros, which checksums then find and parity mends. `None` if several pages were asked for
/// and none could be read, since that is more likely a dead disk.
fn read_around_bad_pages(file: &File, start: usize, len: usize) -> Option<Vec<u8>> {
    let mut bytes = vec![0; len];
    let mut has_read_any = false;
    let mut done = 0;
    while done < len {
        let page_end = len.min((start + done + 1).next_multiple_of(PAGE_BYTES) - start);
        has_read_any |= file.read_exact_at(&mut bytes[done..page_end], (start + done) as u64).is_ok();
        done = page_end;
    }
    if has_read_any || len <= 2 * PAGE_BYTES { Some(bytes) } else { None }
}
