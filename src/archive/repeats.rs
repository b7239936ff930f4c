//! A limit on what an archive says once and a snapshot must hold many times. A global header applies to every member
//! after it, and a hard link has all that its first name has. So a small archive could fill any memory.

use anyhow::{Result, ensure};

use super::pax::Records;
use crate::format::tree::{Entry, Kind, Metadata};

const BYTES_FOR_ANY_ARCHIVE: u64 = 64 << 20;
const BYTES_PER_MEMBER: u64 = 4 << 10;
/// About what a name and a value take in memory beside their own bytes.
const BYTES_PER_PAIR: usize = 64;

#[derive(Default)]
pub struct Repeats {
    members: u64,
    repeated_bytes: u64,
}

impl Repeats {
    pub(super) fn count_member_under(&mut self, global: &Records) -> Result<()> {
        self.members += 1;
        self.add(global.0.iter().map(|(key, value)| BYTES_PER_PAIR + key.len() + value.len()).sum())
    }

    pub fn count_hard_link_to(&mut self, first: &Entry) -> Result<()> {
        let Metadata { user, group, xattrs, .. } = &first.metadata;
        let xattr_bytes: usize = xattrs.iter().map(|(name, value)| BYTES_PER_PAIR + name.0.len() + value.0.len()).sum();
        let target_bytes = if let Kind::Symlink { target } = &first.kind { target.as_bytes().len() } else { 0 };
        self.add(user.0.len() + group.0.len() + xattr_bytes + target_bytes)
    }

    fn add(&mut self, bytes: usize) -> Result<()> {
        self.repeated_bytes += bytes as u64;
        ensure!(
            self.repeated_bytes <= BYTES_FOR_ANY_ARCHIVE + BYTES_PER_MEMBER * self.members,
            "its global headers or hard links repeat more attributes than the limit of 64 MiB, and 4 KiB a member; \
             unpack it, and save the files with `cdcbak snapshot`"
        );
        Ok(())
    }
}
