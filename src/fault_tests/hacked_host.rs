//! A hacked host has the password, and may add any pack, snapshot or damage notice. Whatever it adds, an older
//! snapshot must outlast the owner's prunes.

use std::time::Duration;

use super::forged::{assert_too_new, entry, leaf, new_repository, publish};
use crate::chunker::{Cut, Rng};
use crate::format::block::{self, BlobInfo, Block, Rung};
use crate::format::notice::Reason;
use crate::format::pack::{PackBuilder, PackKind, Trailer};
use crate::format::parity;
use crate::format::record::Record;
use crate::format::sketch::Sketch;
use crate::format::tree::{Kind, Piece, Totals, Tree};
use crate::repo::storage::names::pack_name;
use crate::repo::write::{Base, Lane, Sink, Writer, worthwhile_delta};
use crate::*;

struct Victim {
    dir: tempfile::TempDir,
    repo: Repository,
    /// The one file of the snapshot is a single chunk.
    chunk: Vec<u8>,
    listing: Vec<u8>,
    root: Vec<u8>,
    selection: Selection,
}

fn dir_with(tree: &[u8]) -> Vec<u8> {
    let kind = Kind::Dir { tree: Id::of(tree), totals: Totals::default(), implied: false };
    Tree::Leaf(vec![entry("d", kind)]).encode().unwrap()
}

fn delta_of(sink: &mut Sink, id: Id, bytes: &[u8], base_id: Id, base: &[u8]) -> anyhow::Result<()> {
    let base = Base { id: base_id, bytes: base.to_vec().into(), compression: 1.0, depth: 0, chain_bytes: 0 };
    sink.put_delta(Lane::Data, id, bytes.len(), worthwhile_delta(bytes, &[base], 1).unwrap(), Vec::new())
}

impl Victim {
    fn new() -> Victim {
        let dir = tempfile::tempdir().unwrap();
        let (repo, _) = new_repository(dir.path());
        let chunk = Rng::new(1).bytes(3000);
        let listing = leaf(&["f"], &[Piece::Chunk { id: Id::of(&chunk), len: 3000, cut: Cut::End }]);
        let root = dir_with(&listing);
        let selection = publish(&repo, dir.path(), Id::of(&root));
        let victim = Victim { dir, repo, chunk, listing, root, selection };
        victim.add_pack(|sink| {
            sink.put_full(Lane::Data, Id::of(&victim.chunk), &victim.chunk)?;
            [&victim.listing, &victim.root]
                .iter()
                .try_for_each(|tree| sink.put(PackKind::Metadata, tree, &[]).map(drop))
        });
        victim
    }

    fn add_pack(&self, fill: impl FnOnce(&mut Sink) -> anyhow::Result<()>) {
        let store = |writer: &Writer| {
            let mut sink = Sink::new(writer)?;
            fill(&mut sink)?;
            sink.finish()
        };
        self.repo.write(WriteOptions::default(), store).unwrap();
    }

    /// A pack with true copies of all that the snapshot needs, and a second block with the chunk again. `spoil` changes
    /// each block's body, and `forge` gives the trailer. Returns the pack's name.
    fn add_forged_pack(&self, mut spoil: impl FnMut(&mut Vec<u8>), forge: impl FnOnce(Trailer) -> Vec<u8>) -> String {
        let mut pack = PackBuilder::new(&self.repo.storage.keys, PackKind::Data, Vec::new()).unwrap();
        for blobs in [&[&self.chunk[..], &self.listing, &self.root, b"filler"][..], &[&self.chunk]] {
            let mut body = block::compress(&blobs.concat(), 1).unwrap();
            spoil(&mut body);
            let blobs = blobs.iter().map(|blob| BlobInfo::full(Id::of(blob), blob, Sketch::new())).collect();
            pack.add(Block { body: &body, blobs }).unwrap();
        }
        let file = pack.finish_forged(forge);
        let name = pack_name(&Id::of(&file));
        self.add_file(&name, &file);
        name
    }

    fn add_file(&self, name: &str, bytes: &[u8]) {
        let path = self.dir.path().join("repo").join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
    }

    /// So that any other copy is preferred to the true one.
    fn call_every_pack_damaged(&self) {
        for pack in self.repo.files().list_packs().unwrap().into_keys() {
            let name = format::notice::name(Reason::Damaged, &pack).unwrap();
            self.add_file(&format!("notices/{name}"), b"");
        }
    }

    fn reopened(&self) -> Repository {
        let options = OpenOptions { cache_dir: None, ..OpenOptions::default() };
        Repository::open(self.dir.path().join("repo"), &options).unwrap()
    }

    fn prune(&self, grace: Option<Duration>) {
        self.reopened().prune(&PruneOptions { max_unused_percent: 0.0, grace, ..Default::default() }).unwrap();
    }

    #[track_caller]
    fn assert_restores(&self) {
        let out = tempfile::tempdir().unwrap();
        let options = RestoreOptions { target: RestoreTarget::Dir(out.path().into()), ..Default::default() };
        assert_eq!(self.reopened().restore(&self.selection, &options).unwrap().files_failed, 0);
        assert!(std::fs::read(out.path().join("d/f")).unwrap() == self.chunk);
    }
}

#[test]
fn false_copies_never_take_the_place_of_true_ones() {
    let victim = Victim::new();
    victim.call_every_pack_damaged();
    let (id, other) = (Id::of(&victim.chunk), Rng::new(2).bytes(3000));
    victim.add_pack(|sink| {
        sink.put_full(Lane::Data, id, &other)?;
        sink.put_full(PackKind::Metadata.into(), Id::of(&victim.listing), &leaf(&[], &[]))
    });
    victim.add_pack(|sink| {
        delta_of(sink, id, &victim.chunk, id, &victim.chunk)?;
        delta_of(sink, Id::of(&victim.root), &victim.chunk, Id::of(b"in no pack"), &victim.chunk)
    });
    for _ in 0..2 {
        victim.assert_restores();
        victim.prune(None);
    }
    victim.assert_restores();
}

/// The delta gives the right bytes, but only for as long as the false copy of its base is the one that is read.
#[test]
fn a_copy_that_rests_on_a_false_base_does_not_count() {
    let victim = Victim::new();
    victim.call_every_pack_damaged();
    let true_base = Rng::new(2).bytes(3000);
    victim.add_pack(|sink| {
        sink.put_full(Lane::Data, Id::of(&true_base), &victim.chunk)?;
        delta_of(sink, Id::of(&victim.chunk), &victim.chunk, Id::of(&true_base), &victim.chunk)
    });
    // A base that no snapshot needs would be merged into the delta.
    let listing = leaf(&["base"], &[Piece::Chunk { id: Id::of(&true_base), len: 3000, cut: Cut::End }]);
    victim.add_pack(|sink| sink.put(PackKind::Metadata, &listing, &[]).map(drop));
    publish(&victim.repo, victim.dir.path(), Id::of(&listing));
    victim.prune(None);
    victim.call_every_pack_damaged();
    victim.add_pack(|sink| sink.put_full(Lane::Data, Id::of(&true_base), &true_base));
    victim.prune(None);
    victim.assert_restores();
}

/// The false snapshot refers to a true listing in a way that makes a reader give up on it.
#[test]
fn a_false_snapshot_takes_nothing_from_another_that_is_in_its_grace() {
    let victim = Victim::new();
    let true_id = victim.repo.files().list_snapshots().unwrap().into_keys().next().unwrap();
    let mut tree = Tree::Branch(vec![(RawPath::of("not its first name"), Id::of(&victim.listing))]).encode().unwrap();
    // Snapshots are visited in the order of their ids.
    while victim.repo.files().list_snapshots().unwrap().iter().all(|(id, _)| *id >= true_id) {
        victim.add_pack(|sink| sink.put(PackKind::Metadata, &tree, &[]).map(drop));
        publish(&victim.repo, victim.dir.path(), Id::of(&tree));
        tree = dir_with(&tree);
    }
    let repo = victim.reopened();
    let ids = repo.files().list_snapshots().unwrap().keys().map(Id::to_string).collect();
    repo.forget(&ForgetOptions { selected: Selected { ids, ..Default::default() }, ..Default::default() }).unwrap();
    victim.prune(Some(Duration::from_secs(3600)));

    // A later prune would do this.
    for pack in repo.files().noticed_for(Reason::Retired).unwrap() {
        std::fs::remove_file(victim.dir.path().join("repo").join(pack_name(&pack))).unwrap();
    }
    victim.reopened().unforget(&[true_id.to_string()]).unwrap();
    victim.assert_restores();
}

fn tell_one_lie(trailer: &mut Trailer, rng: &mut Rng) {
    let mut below = |limit: usize| rng.bytes(1)[0] as usize % limit;
    let first_block = trailer.blocks[0].clone();
    let other_id = first_block.blobs[below(4)].id;
    let number = [0, 1, 2999, 3001, 70_000][below(5)];
    let block = &mut trailer.blocks[below(2)];
    let row = below(block.blobs.len());
    let blob = &mut block.blobs[row];
    match below(7) {
        0 => block.offset = first_block.offset + number,
        1 => block.frame_len = number,
        2 => blob.len = number,
        3 => blob.payload_len = number,
        4 => blob.id = other_id,
        5 => (blob.bases, blob.rung) = (vec![other_id], Rung::FIRST),
        _ => block.blobs.push(BlobInfo::delta(Id::of(b"new"), 9, &[0; 500], vec![other_id], Rung::FIRST)),
    }
}

/// The owner's commands may refuse to go on. They must not take anything from the snapshot.
#[test]
fn no_lies_in_a_pack_make_prune_or_repair_lose_a_snapshot() {
    for seed in 0..120 {
        eprintln!("seed {seed}");
        let (victim, mut rng) = (Victim::new(), Rng::new(seed));
        victim.call_every_pack_damaged();
        let unknown_compression = |body: &mut Vec<u8>| {
            if seed % 20 == 0 {
                body.push(9);
            }
        };
        victim.add_forged_pack(unknown_compression, |mut trailer| {
            (0..seed % 4).for_each(|_| tell_one_lie(&mut trailer, &mut rng));
            trailer.encode().unwrap()
        });
        victim.assert_restores();
        for _ in 0..2 {
            let _ = victim.reopened().prune(&PruneOptions::default());
            let _ = victim.reopened().repair(&RepairOptions::default());
            victim.assert_restores();
        }
    }
}

#[test]
fn a_file_that_claims_a_later_version_stops_no_restore_and_is_never_removed() {
    let victim = Victim::new();
    let storage = &victim.repo.storage;
    let sealed = storage.keys.seal_file("snapshot", &storage.repository_id.0, &[1, 0, 0, 0, 9]).unwrap();
    let snapshot = parity::protect(&sealed).unwrap();
    let snapshot_name = format!("snapshots/{}", Id::of(&snapshot));
    victim.add_file(&snapshot_name, &snapshot);
    let pack_name = victim.add_forged_pack(|_| (), |_| vec![9]);
    for name in [snapshot_name, pack_name] {
        victim.assert_restores();
        let errors = [
            victim.reopened().prune(&PruneOptions::default()).err(),
            victim.reopened().repair(&RepairOptions::default()).err(),
            victim.reopened().check(&CheckOptions::default()).err(),
        ];
        errors.iter().for_each(|error| assert_too_new(error.as_ref().unwrap(), &name));
        std::fs::remove_file(victim.dir.path().join("repo").join(name)).unwrap();
    }
    victim.prune(None);
}
