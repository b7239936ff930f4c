//! Repositories with content that no command would write.

use crate::format::pack::PackKind;
use crate::format::parity;
use crate::format::record::Record;
use crate::format::snapshot::Snapshot;
use crate::format::tree::{Entry, Kind, Metadata, Piece, PieceList, Totals, Tree};
use crate::repo::write::{Base, Lane, worthwhile_delta};
use crate::*;

pub fn new_repository(dir: &std::path::Path) -> (Repository, OpenOptions) {
    let options = OpenOptions { cache_dir: None, ..OpenOptions::default() };
    (Repository::init(dir.join("repo"), &InitOptions::default(), &options).unwrap(), options)
}

pub fn entry(name: &str, kind: Kind) -> Entry {
    Entry { name: RawPath::of(name), metadata: Metadata::default(), link: None, kind }
}

pub fn leaf(names: &[&str], content: &[Piece]) -> Vec<u8> {
    let file = |name: &&str| entry(name, Kind::File { content: content.into(), unstable: false });
    Tree::Leaf(names.iter().map(file).collect()).encode().unwrap()
}

pub fn publish(repo: &Repository, dir: &std::path::Path, tree: Id) -> Selection {
    let snapshot = Snapshot {
        origin: tree,
        time: Default::default(),
        host: String::new(),
        user: String::new(),
        tags: vec![],
        sources: vec![RawPath::root()],
        partial: false,
        chunker: repo.chunker(),
        root: entry("", Kind::Dir { tree, totals: Totals::default(), implied: true }),
        extras: Default::default(),
    };
    let file = repo.storage.seal_snapshot(snapshot).unwrap();
    std::fs::write(dir.join(format!("repo/snapshots/{}", file.snapshot.id)), file.bytes).unwrap();
    Selection::new(file.snapshot.id)
}

/// The last blob is the root's listing. Whatever a restore refuses, a check must report.
#[track_caller]
fn assert_refused(blobs: &[Vec<u8>]) {
    let dir = tempfile::tempdir().unwrap();
    let (repo, _) = new_repository(dir.path());
    let store = |writer: &repo::write::Writer| {
        let mut sink = repo::write::Sink::new(writer)?;
        blobs.iter().try_for_each(|blob| sink.put(PackKind::Metadata, blob, &[]).map(drop))?;
        sink.finish()
    };
    repo.write(WriteOptions::default(), store).unwrap();
    let tree = Id::of(blobs.last().unwrap());
    let selection = publish(&repo, dir.path(), tree);

    let options = RestoreOptions { target: RestoreTarget::Dir(dir.path().join("out")), ..Default::default() };
    assert_eq!(repo.restore(&selection, &options).unwrap().files_failed, 1);
    assert_eq!((dir.path().read_dir().unwrap().count(), dir.path().join("out").read_dir().unwrap().count()), (2, 0));
    assert!(!repo.check(&CheckOptions::default()).unwrap().ok);
    let failure = repo.export(&selection, None, &mut Vec::new()).unwrap_err().downcast().unwrap();
    let Failure::Damaged { object, .. } = failure else { panic!("{failure:?}") };
    assert!(blobs.iter().any(|blob| object == format!("blob {}", Id::of(blob))), "{object}");
}

#[test]
fn impossible_names_are_refused_as_damage() {
    let cases: [&[&str]; 7] = [&[".."], &["."], &[""], &["twice", "twice"], &["../escaped"], &["b", "a"], &["nul\0"]];
    cases.iter().for_each(|names| assert_refused(&[leaf(names, &[])]));
}

#[test]
fn parts_that_contradict_what_refers_to_them_are_damage() {
    let branch = |first: &str, part: &[u8]| Tree::Branch(vec![(RawPath::of(first), Id::of(part))]).encode().unwrap();
    let files = leaf(&["b"], &[]);
    assert_refused(&[files.clone(), branch("a", &files)]);
    assert_refused(&[files.clone(), branch("b", &files), branch("b", &branch("b", &files))]);

    let list = |piece| PieceList(vec![piece]).encode().unwrap();
    let link = |list: &[u8], len| Piece::List { id: Id::of(list), len };
    let mut blobs = vec![list(Piece::Hole { len: 1 })];
    assert_refused(&[blobs[0].clone(), leaf(&["short"], &[link(&blobs[0], 2)])]);
    (0..16).for_each(|last| blobs.push(list(link(&blobs[last], 1))));
    blobs.push(leaf(&["deep"], &[link(&blobs[16], 1)]));
    assert_refused(&blobs);
}

fn version(number: usize) -> Vec<u8> {
    [&chunker::Rng::new(1).bytes(2000)[..], &number.to_le_bytes()].concat()
}

/// Version 0 is a full copy, and each of `deltas` is a version, its base and its depth. A snapshot of the last is
/// restored, checked and pruned. Returns the version that is named as damaged.
fn damaged_version(deltas: &[(usize, usize, u8)]) -> Option<usize> {
    let dir = tempfile::tempdir().unwrap();
    let (repo, _) = new_repository(dir.path());
    let top = version(deltas.last().unwrap().0);
    let listing = leaf(&["f"], &[Piece::Chunk { id: Id::of(&top), len: top.len() as u64, cut: chunker::Cut::End }]);
    let store = |writer: &repo::write::Writer| {
        let mut sink = repo::write::Sink::new(writer)?;
        sink.put_full(Lane::Data, Id::of(&version(0)), &version(0))?;
        for &(number, base, depth) in deltas {
            let bytes = version(base).into();
            let base = Base { id: Id::of(&version(base)), bytes, compression: 1.0, depth: 0, chain_bytes: 0 };
            let mut delta = worthwhile_delta(&version(number), &[base], 1).unwrap();
            delta.rung.depth = depth;
            sink.put_delta(Lane::Data, Id::of(&version(number)), top.len(), delta, Vec::new())?;
        }
        sink.put(PackKind::Metadata, &listing, &[])?;
        sink.finish()
    };
    repo.write(WriteOptions::default(), store).unwrap();
    let selection = publish(&repo, dir.path(), Id::of(&listing));

    let exported = repo.export(&selection, None, &mut Vec::new());
    let options = RestoreOptions { target: RestoreTarget::Dir(dir.path().join("out")), ..Default::default() };
    assert_eq!(repo.restore(&selection, &options).unwrap().files_failed, u64::from(exported.is_err()));
    for read_data_percent in [0.0, 100.0] {
        assert_eq!(repo.check(&CheckOptions { read_data_percent }).unwrap().lost.len(), usize::from(exported.is_err()));
    }
    repo.stats(None).unwrap();
    let _ = repo.prune(&PruneOptions { max_unused_percent: 0.0, ..Default::default() });
    assert_eq!(repo.export(&selection, None, &mut Vec::new()).is_ok(), exported.is_ok());
    let error = exported.err()?;
    assert!(format!("{error:#}").contains("too long, or a cycle"), "{error:#}");
    let Some(Failure::Damaged { object, .. }) = error.downcast_ref() else { panic!("{error:?}") };
    Some((0..300).find(|&number| *object == format!("blob {}", Id::of(&version(number)))).unwrap())
}

#[test]
fn a_cycle_or_an_overlong_chain_is_damage_that_names_its_link() {
    let ladder = |top: u8| (1..=top).map(|depth| (depth.into(), usize::from(depth) - 1, depth)).collect::<Vec<_>>();
    assert_eq!([32, 33, 255].map(|top| damaged_version(&ladder(top))), [None, Some(33), Some(255)]);
    assert_eq!(damaged_version(&[(1, 1, 1)]), Some(1));
    assert_eq!(damaged_version(&[(1, 2, 1), (2, 1, 2)]), Some(1));
    assert_eq!(damaged_version(&[(1, 0, 1), (2, 1, 1)]), Some(2));
    assert_eq!(damaged_version(&[(1, 0, 0)]), Some(1));
}

#[track_caller]
pub fn assert_too_new(error: &anyhow::Error, file: &str) {
    assert!(format!("{error:#}").contains("upgrade cdcbak"), "{error:#}");
    assert!(matches!(error.downcast_ref(), Some(Failure::TooNew { object, .. }) if object == file), "{error:?}");
}

#[test]
fn a_key_from_a_later_release_keeps_no_other_from_opening() {
    let (dir, password) = (tempfile::tempdir().unwrap(), Some(Password::new("correct horse")));
    let options = OpenOptions { cache_dir: None, password, ..OpenOptions::default() };
    let init = InitOptions { encrypt: true, kdf_memory_bytes: 64 << 10, ..InitOptions::default() };
    let path = dir.path().join("repo");
    let own = Repository::init(&path, &init, &options).unwrap().files().key_ids().unwrap().pop_first().unwrap();
    // Keys are tried in the order of their ids.
    let files = (0u32..).map(|nonce| parity::protect(&[[2; 4], nonce.to_le_bytes()].concat()).unwrap());
    let later = files.into_iter().find(|file| Id::of(file) < own).unwrap();
    let later_name = format!("keys/{}", Id::of(&later));
    std::fs::write(path.join(&later_name), later).unwrap();
    Repository::open(&path, &options).unwrap();
    let error = Repository::open(&path, &OpenOptions { password: Some(Password::new("other")), ..options }).err();
    assert_too_new(&error.unwrap(), &later_name);
}

#[test]
fn a_later_format_or_feature_says_to_upgrade() {
    // The version, and then after the id, an empty list of features made to hold one.
    let changes: [fn(&mut Vec<u8>); 2] =
        [|config| config[0] = 3, |config| drop(config.splice(33..34, *b"\x01\x03new"))];
    for change in changes {
        let dir = tempfile::tempdir().unwrap();
        let (path, (_, options)) = (dir.path().join("repo/config"), new_repository(dir.path()));
        let mut config = parity::payload(&std::fs::read(&path).unwrap()).unwrap().to_vec();
        change(&mut config);
        std::fs::write(path, parity::protect(&config).unwrap()).unwrap();
        let error = Repository::open(dir.path().join("repo"), &options).err().unwrap();
        assert_too_new(&error, "config");
    }
}
