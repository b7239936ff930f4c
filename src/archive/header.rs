//! The fields of a header block, as leniently as GNU tar reads them. The `tar` crate refuses blank numbers and old
//! checksums.

use std::ops::Range;

use super::BLOCK_BYTES;
use crate::format::ByteString;

/// The types of header, by the byte that marks them.
pub mod kind {
    pub const FILE: u8 = b'0';
    pub const OLD_FILE: u8 = 0;
    pub const HARD_LINK: u8 = b'1';
    pub const SYMLINK: u8 = b'2';
    pub const CHAR_DEVICE: u8 = b'3';
    pub const BLOCK_DEVICE: u8 = b'4';
    pub const DIR: u8 = b'5';
    pub const FIFO: u8 = b'6';
    pub const CONTIGUOUS_FILE: u8 = b'7';
    pub const SPARSE_FILE: u8 = b'S';
    /// GNU tar's incremental archives list a directory's names as its data.
    pub const DIR_WITH_LISTING: u8 = b'D';
    /// The rest of a file that starts in an earlier volume.
    pub const CONTINUATION: u8 = b'M';

    pub const RECORDS: u8 = b'x';
    pub const SOLARIS_RECORDS: u8 = b'X';
    pub const GLOBAL_RECORDS: u8 = b'g';
    pub const LONG_NAME: u8 = b'L';
    pub const LONG_LINK: u8 = b'K';
    pub const VOLUME_LABEL: u8 = b'V';
    /// These only describe what follows them.
    pub const NOT_MEMBERS: [u8; 6] = [RECORDS, SOLARIS_RECORDS, GLOBAL_RECORDS, LONG_NAME, LONG_LINK, VOLUME_LABEL];
}

/// Where each field lies.
pub mod field {
    use std::ops::Range;

    pub const NAME: Range<usize> = 0..100;
    pub const MODE: Range<usize> = 100..108;
    pub const UID: Range<usize> = 108..116;
    pub const GID: Range<usize> = 116..124;
    pub const SIZE: Range<usize> = 124..136;
    pub const MTIME: Range<usize> = 136..148;
    pub const CHECKSUM: Range<usize> = 148..156;
    pub const KIND: usize = 156;
    pub const LINK: Range<usize> = 157..257;
    pub const MAGIC: Range<usize> = 257..263;
    pub const USER: Range<usize> = 265..297;
    pub const GROUP: Range<usize> = 297..329;
    pub const MAJOR: Range<usize> = 329..337;
    pub const MINOR: Range<usize> = 337..345;
    pub const PREFIX: Range<usize> = 345..500;
    /// In the header of a continuation.
    pub const VOLUME_OFFSET: Range<usize> = 369..381;
}

pub struct Header([u8; BLOCK_BYTES]);

pub fn up_to_nul(bytes: &[u8]) -> &[u8] {
    bytes.split(|&byte| byte == 0).next().unwrap_or_default()
}

impl Header {
    /// `None` unless its checksum holds. Some old systems added the bytes up as signed numbers.
    pub fn checked(block: [u8; BLOCK_BYTES]) -> Option<Header> {
        let header = Header(block);
        let stored: i64 = header.number(field::CHECKSUM)?;
        let mut blanked = block;
        blanked[field::CHECKSUM].fill(b' ');
        let unsigned: i64 = blanked.iter().map(|&byte| i64::from(byte)).sum();
        let signed: i64 = blanked.iter().map(|&byte| i64::from(byte.cast_signed())).sum();
        (stored == unsigned || stored == signed).then_some(header)
    }

    pub fn kind(&self) -> u8 {
        self.0[field::KIND]
    }

    pub fn text(&self, field: Range<usize>) -> &[u8] {
        up_to_nul(&self.0[field])
    }

    pub fn name(&self) -> Vec<u8> {
        // GNU tar's own format has another magic, and keeps other things where the prefix would be.
        if self.text(field::MAGIC) == b"ustar" && !self.text(field::PREFIX).is_empty() {
            [self.text(field::PREFIX), b"/", self.text(field::NAME)].concat()
        } else {
            self.text(field::NAME).to_vec()
        }
    }

    /// The oldest format, which has no magic, has no such names.
    pub fn owner_name(&self, field: Range<usize>) -> ByteString {
        let has_names = self.text(field::MAGIC).starts_with(b"ustar");
        ByteString(if has_names { self.text(field).to_vec() } else { Vec::new() })
    }

    /// A number is octal, or binary if its first bit is set. A blank one is zero.
    pub fn number<T: TryFrom<i128>>(&self, field: Range<usize>) -> Option<T> {
        let binary = |high: i128, rest: &[u8]| rest.iter().fold(high, |high, &byte| high << 8 | i128::from(byte));
        let number = match &self.0[field] {
            [0x80, rest @ ..] => binary(0, rest),
            [0xFF, rest @ ..] => binary(-1, rest),
            text => {
                let mut words = text.split(|&byte| byte == 0 || byte == b' ');
                let digits = words.find(|word| !word.is_empty()).unwrap_or(b"0");
                u64::from_str_radix(str::from_utf8(digits).ok()?, 8).ok()?.into()
            }
        };
        number.try_into().ok()
    }

    /// For the map of a sparse file in GNU tar's old format.
    pub fn as_gnu(&self) -> Option<&tar::GnuHeader> {
        tar::Header::from_byte_slice(&self.0).as_gnu()
    }
}
