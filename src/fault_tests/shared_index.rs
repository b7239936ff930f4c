//! One process changes the index while another is reading through it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tempfile::TempDir;

use crate::chunker::Rng;
use crate::repo::read::BlobSource;
use crate::*;

fn options(dir: &TempDir) -> OpenOptions {
    OpenOptions { cache_dir: Some(dir.path().join("cache")), ..OpenOptions::default() }
}

/// With two snapshots that share four files.
fn saved() -> (TempDir, Repository) {
    let dir = tempfile::tempdir().unwrap();
    let source = dir.path().join("source");
    std::fs::create_dir(&source).unwrap();
    for seed in 0..4 {
        std::fs::write(source.join(seed.to_string()), Rng::new(seed).bytes(5000)).unwrap();
    }
    let repo = Repository::init(dir.path().join("repo"), &InitOptions::default(), &options(&dir)).unwrap();
    repo.snapshot(&Sources::new([&source]), &SnapshotOptions::default()).unwrap();
    std::fs::write(source.join("more"), "more").unwrap();
    repo.snapshot(&Sources::new([&source]), &SnapshotOptions::default()).unwrap();
    (dir, repo)
}

/// What a sync does first to the packs whose files have changed.
fn take_packs_out_of_index(repo: &Repository) {
    let keys: Vec<_> = repo.index().view().unwrap().packs().unwrap().iter().map(|pack| pack.key).collect();
    repo.index().remove_packs(&keys).unwrap();
}

#[test]
fn a_reader_finishes_a_sync_that_another_process_left_half_done() {
    let (dir, repo) = saved();
    let tree = repo.catalog.sync().unwrap().readable[0].root.tree().unwrap();
    let reader = repo.reader().unwrap();
    take_packs_out_of_index(&Repository::open(dir.path().join("repo"), &options(&dir)).unwrap());
    reader.read(&tree).unwrap();
}

/// Gives every copy a new key, as a prune would, when it is asked for the `at`th time whether to stop.
struct Mover {
    other: Arc<Repository>,
    at: usize,
    asked: AtomicUsize,
}

impl Monitor for Mover {
    fn is_interrupted(&self) -> bool {
        if self.asked.fetch_add(1, Ordering::SeqCst) == self.at {
            take_packs_out_of_index(&self.other);
            self.other.catalog.sync().unwrap();
            // A view sees another process's updates a moment late.
            std::thread::sleep(std::time::Duration::from_millis(150));
        }
        false
    }
}

#[test]
fn blobs_that_move_while_they_are_counted_count_once() {
    let (dir, other) = saved();
    let other = Arc::new(other);
    let expected = other.stats(None).unwrap().unique_bytes;
    for at in 0.. {
        // This also makes the saved figures outdated.
        take_packs_out_of_index(&other);
        let mover = Arc::new(Mover { other: other.clone(), at, asked: AtomicUsize::new(0) });
        let options = OpenOptions { monitor: mover.clone(), ..options(&dir) };
        let repo = Repository::open(dir.path().join("repo"), &options).unwrap();
        assert_eq!(repo.stats(None).unwrap().unique_bytes, expected, "at {at}");
        if mover.asked.load(Ordering::SeqCst) <= at {
            return assert!(at > 5);
        }
    }
}
