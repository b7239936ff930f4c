//! A file without a name, for what waits to go into the index. It is written once, and then read once.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Seek, Write};
use std::path::Path;

use anyhow::Result;

use super::errors::{Corrupt, ScratchFailed};

const BUFFER_BYTES: usize = 64 << 10;

pub struct ScratchFile {
    file: BufWriter<File>,
    len: usize,
    checksum: crc32fast::Hasher,
}

pub struct ScratchReader {
    file: BufReader<File>,
    bytes_left: usize,
    checksum: crc32fast::Hasher,
    checksum_as_written: u32,
}

impl ScratchFile {
    pub fn new(dir: &Path) -> Result<ScratchFile> {
        let file = tempfile::tempfile_in(dir).map_err(ScratchFailed)?;
        Ok(ScratchFile {
            file: BufWriter::with_capacity(BUFFER_BYTES, file),
            len: 0,
            checksum: crc32fast::Hasher::new(),
        })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.len += bytes.len();
        self.checksum.update(bytes);
        Ok(self.file.write_all(bytes).map_err(ScratchFailed)?)
    }

    pub fn into_reader(self) -> Result<ScratchReader> {
        let mut file = self.file.into_inner().map_err(|error| ScratchFailed(error.into_error()))?;
        file.rewind().map_err(ScratchFailed)?;
        Ok(ScratchReader {
            file: BufReader::with_capacity(BUFFER_BYTES, file),
            bytes_left: self.len,
            checksum: crc32fast::Hasher::new(),
            checksum_as_written: self.checksum.finalize(),
        })
    }
}

impl ScratchReader {
    /// It goes by what was written, so a file that is cut short gives an error, and never an early end.
    pub fn is_at_end(&self) -> bool {
        self.bytes_left == 0
    }

    /// If any byte of the file has changed, the last read fails. The update that it served is then undone.
    pub fn read(&mut self, bytes: &mut [u8]) -> Result<()> {
        self.file.read_exact(bytes).map_err(ScratchFailed)?;
        self.bytes_left = self.bytes_left.saturating_sub(bytes.len());
        self.checksum.update(bytes);
        if self.is_at_end() && self.checksum.clone().finalize() != self.checksum_as_written {
            return Err(Corrupt.into());
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use super::*;

    #[test]
    fn a_changed_byte_fails_the_last_read() {
        let dir = tempfile::tempdir().unwrap();
        let mut file = ScratchFile::new(dir.path()).unwrap();
        file.write(b"abcd").unwrap();
        let mut reader = file.into_reader().unwrap();
        reader.file.get_ref().write_all_at(b"x", 0).unwrap();
        reader.read(&mut [0; 2]).unwrap();
        assert!(reader.read(&mut [0; 2]).unwrap_err().is::<Corrupt>());
    }
}
