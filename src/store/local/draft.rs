//! A file that grows on the store's own disk, so that it need not wait whole in memory.

use std::os::unix::fs::FileExt;
use std::sync::Arc;

use rustix::fs::OFlags;

use super::root::Root;
use super::unfinished::Unfinished;
use crate::store::error::StoreResult;
use crate::store::interface::Draft;

pub struct LocalDraft {
    root: Arc<Root>,
    unfinished: Unfinished,
}

impl LocalDraft {
    pub fn start(root: Arc<Root>, dir: &str) -> StoreResult<LocalDraft> {
        // Messages use this name until it has its own.
        let unfinished = Unfinished::start(&root, &format!("{dir}/(a new file)"), 0, OFlags::RDWR)?;
        Ok(LocalDraft { root, unfinished })
    }

    /// A prune has cleared its temporary name while this process slept, but the open file still has its bytes.
    fn write_again(&self, name: &str) -> StoreResult<()> {
        let mut bytes = vec![0; self.unfinished.len as usize];
        self.read_at(0, &mut bytes)?;
        let mut again = Unfinished::start(&self.root, name, self.unfinished.len, OFlags::WRONLY)?;
        again.append(&bytes)?;
        again.replace()
    }
}

impl Draft for LocalDraft {
    fn write_at(&mut self, offset: usize, bytes: &[u8]) -> StoreResult<()> {
        let unfinished = &mut self.unfinished;
        unfinished.len = unfinished.len.max((offset + bytes.len()) as u64);
        unfinished.file.write_all_at(bytes, offset as u64).map_err(|error| unfinished.failed(error))
    }

    fn read_at(&self, offset: usize, bytes: &mut [u8]) -> StoreResult<()> {
        self.unfinished.file.read_exact_at(bytes, offset as u64).map_err(|error| self.unfinished.failed(error))
    }

    fn finish(mut self: Box<Self>, name: &str) -> StoreResult<()> {
        self.unfinished.aim_at(&self.root, name)?;
        match self.unfinished.replace() {
            Err(error) if error.is_transient() => self.write_again(name),
            finished => finished,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::store::Links;

    #[test]
    fn a_draft_whose_temporary_name_was_cleared_is_stored_all_the_same() {
        let dir = tempfile::tempdir().unwrap();
        let root = Arc::new(Root::new(dir.path().into(), Links::Follow));
        let mut draft = Box::new(LocalDraft::start(root, "packs").unwrap());
        draft.write_at(0, b"?ne ").unwrap();
        fs::remove_file(fs::read_dir(dir.path().join("tmp")).unwrap().next().unwrap().unwrap().path()).unwrap();
        draft.write_at(4, b"two").unwrap();
        draft.write_at(0, b"o").unwrap();
        draft.finish("packs/ab/file").unwrap();
        assert_eq!(fs::read(dir.path().join("packs/ab/file")).unwrap(), b"one two");
        assert_eq!(fs::read_dir(dir.path().join("tmp")).unwrap().count(), 0);
    }
}
