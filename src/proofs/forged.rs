//! Repositories with content that no command would write.

use crate::format::pack::PackKind;
use crate::format::parity;
use crate::format::record::Record;
use crate::format::snapshot::Snapshot;
use crate::format::tree::{Entry, Kind, Metadata, Totals, Tree};
use crate::*;

fn new_repository(dir: &std::path::Path) -> (Repository, OpenOptions) {
    let options = OpenOptions { cache_dir: None, ..OpenOptions::default() };
    (Repository::init(dir.join("repo"), &InitOptions::default(), &options).unwrap(), options)
}

#[test]
fn impossible_names_are_refused_as_damage() {
    let cases: [&[&str]; 7] = [&[".."], &["."], &[""], &["twice", "twice"], &["../escaped"], &["b", "a"], &["nul\0"]];
    for names in cases {
        let dir = tempfile::tempdir().unwrap();
        let (repo, _) = new_repository(dir.path());
        let entry =
            |name: &str, kind| Entry { name: RawPath::of(name), metadata: Metadata::default(), link: None, kind };
        let listing =
            Tree::Leaf(names.iter().map(|name| entry(name, Kind::File { content: vec![], unstable: false })).collect());
        let store = |writer: &repo::Writer| {
            let mut sink = writer.sink()?;
            let id = sink.put(PackKind::Metadata, &listing.encode()?, &[])?;
            sink.finish().map(|()| id)
        };
        let (tree, _) = repo.write(WriteOptions::default(), store).unwrap();
        let root = entry("", Kind::Dir { tree, totals: Totals::default(), implied: true });
        let (host, user, tags, sources) = (String::new(), String::new(), vec![], vec![RawPath::root()]);
        let snapshot = Snapshot {
            origin: tree,
            time: Default::default(),
            host,
            user,
            tags,
            sources,
            partial: false,
            chunker: repo.chunker(),
            root,
        };
        let selection = Selection::new(repo.write_snapshot(&snapshot).unwrap().0);

        let options = RestoreOptions { target: RestoreTarget::Dir(dir.path().join("out")), ..Default::default() };
        assert_eq!(repo.restore(&selection, &options).unwrap().files_failed, 1, "{names:?}");
        assert_eq!(
            (dir.path().read_dir().unwrap().count(), dir.path().join("out").read_dir().unwrap().count()),
            (2, 0)
        );
        assert!(!repo.check(&CheckOptions::default()).unwrap().ok);
        assert!(repo.export(&selection, None, &mut Vec::new()).is_err());
    }
}

#[test]
fn a_later_format_or_feature_says_to_upgrade() {
    // The version, and then after the id, an empty list of features made to hold one.
    let changes: [fn(&mut Vec<u8>); 2] =
        [|config| config[0] = 2, |config| drop(config.splice(33..34, *b"\x01\x03new"))];
    for change in changes {
        let dir = tempfile::tempdir().unwrap();
        let (path, (_, options)) = (dir.path().join("repo/config"), new_repository(dir.path()));
        let mut config = parity::payload(&std::fs::read(&path).unwrap()).unwrap().to_vec();
        change(&mut config);
        std::fs::write(path, parity::protect(&config).unwrap()).unwrap();
        let error = Repository::open(dir.path().join("repo"), &options).err().unwrap();
        assert!(format!("{error:#}").contains("upgrade cdcbak"), "{error:#}");
    }
}
