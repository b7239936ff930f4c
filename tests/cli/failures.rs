//! Failures and warnings as a program sees them: by type, each naming its object.

use std::path::Path;
use std::sync::{Arc, Mutex};

use cdcbak::{
    Failure, Filter, Id, InitOptions, Monitor, OpenOptions, PruneOptions, Repository, RestoreOptions, RestoreTarget,
    Selection, SnapshotOptions, Sources, Warning,
};

use crate::support::servers::SSHD;
use crate::support::*;

fn options() -> OpenOptions {
    let mut options = OpenOptions::default();
    options.cache_dir = None;
    options.ssh_command = Some(shell_words::split(&SSHD.ssh_command()).unwrap());
    options
}

fn open(s: &Sandbox) -> Repository {
    Repository::open(s.path("repo"), &options()).unwrap()
}

/// With one snapshot, of `d/f`. Returns its id too.
fn saved() -> (Sandbox, Id) {
    let s = Sandbox::new();
    s.write("d/f", random(1, 300_000));
    let id = s.snapshot("d").parse().unwrap();
    (s, id)
}

fn cat(repo: &Repository) -> anyhow::Result<()> {
    repo.cat(&Selection::new("latest"), Path::new("d/f"), &mut Vec::new())
}

fn save(repo: &Repository, s: &Sandbox) -> anyhow::Result<()> {
    repo.snapshot(&Sources::new([s.path("d")]), &SnapshotOptions::default()).map(drop)
}

fn restore_to(dir: &Path) -> RestoreOptions {
    let mut options = RestoreOptions::default();
    options.target = RestoreTarget::Dir(dir.into());
    options
}

/// The name in the repository of its largest file below `dir`.
fn largest(s: &Sandbox, dir: &str) -> String {
    s.files(&format!("repo/{dir}"))[0].strip_prefix(s.path("repo")).unwrap().to_str().unwrap().into()
}

/// The failure's kind and its object.
#[track_caller]
fn failure<T>(result: anyhow::Result<T>) -> (&'static str, String) {
    let error = result.err().expect("it did not fail");
    match error.downcast_ref::<Failure>().cloned() {
        Some(Failure::Damaged { object, .. }) => ("damaged", object),
        Some(Failure::Missing { object, .. }) => ("missing", object),
        Some(Failure::NotFound { object, .. }) => ("not found", object),
        Some(Failure::Unreachable { object, .. }) => ("unreachable", object),
        Some(Failure::Denied { object, .. }) => ("denied", object),
        Some(Failure::DiskFull { object, .. }) => ("disk full", object),
        _ => panic!("{error:?}"),
    }
}

#[track_caller]
fn assert_fails_below<T>(result: anyhow::Result<T>, kind: &str, dir: &Path) {
    let (found, object) = failure(result);
    assert_eq!(found, kind, "{object}");
    has(&object, dir.to_str().unwrap());
}

#[test]
fn damage_names_its_file() {
    let (s, id) = saved();
    let pack = largest(&s, "packs");
    s.edit(format!("repo/{pack}"), |bytes| bytes[100..200_000].fill(0));
    assert_eq!(failure(cat(&open(&s))), ("damaged", pack));

    s.edit(format!("repo/snapshots/{id}"), |bytes| bytes.fill(0));
    let damaged_snapshot = ("damaged", format!("snapshots/{id}"));
    assert_eq!(failure(open(&s).info(&Selection::new(id))), damaged_snapshot);
    assert_eq!(failure(cat(&open(&s))), damaged_snapshot);
    assert_eq!(failure(open(&s).prune(&PruneOptions::default())), damaged_snapshot);

    for name in ["repo/config", "repo/config.spare"] {
        s.edit(name, |bytes| bytes.fill(0));
    }
    assert_eq!(failure(Repository::open(s.path("repo"), &options())), ("damaged", "config".into()));
}

#[test]
fn what_the_repository_lacks_is_missing_and_what_it_never_had_is_not_found() {
    let (s, _) = saved();
    let repo = open(&s);
    assert_eq!(failure(repo.info(&Selection::new("latest~1"))), ("not found", "latest~1".into()));
    assert_eq!(failure(repo.entry(&Selection::new("latest"), Path::new("d/g"))), ("not found", "d/g".into()));
    assert_eq!(failure(repo.history(Path::new("d/g"), &Filter::default())), ("not found", "d/g".into()));

    std::fs::remove_file(&s.files("repo/packs")[0]).unwrap();
    for (kind, object) in [failure(cat(&repo)), failure(repo.prune(&PruneOptions::default()))] {
        assert_eq!(kind, "missing");
        object.strip_prefix("blob ").unwrap().parse::<Id>().unwrap();
    }
    s.sh("rm repo/config repo/config.spare");
    assert_eq!(failure(Repository::open(s.path("repo"), &options())), ("missing", "config".into()));
}

#[test]
fn a_disk_that_has_gone_and_a_server_that_hangs_up_are_unreachable() {
    let (s, _) = saved();
    let repo = open(&s);
    s.sh("mv repo unplugged");
    assert_fails_below(save(&repo, &s), "unreachable", &s.path("repo"));

    let mut options = options();
    options.ssh_command = Some(vec!["false".into()]);
    assert_eq!(
        failure(Repository::open("sftp://127.0.0.1/repo", &options)),
        ("unreachable", "sftp://127.0.0.1/repo/config".into())
    );
}

#[test]
fn a_login_without_the_key_is_denied() {
    let url = format!("sftp://no-such-user@127.0.0.1:{}/repo", SSHD.port);
    assert_eq!(failure(Repository::open(&url, &options())), ("denied", format!("{url}/config")));
}

#[test]
fn a_read_only_store_denies_writing_and_still_restores() {
    if !has_root() {
        return;
    }
    let (mut s, id) = saved();
    s.mount("disk", "-t tmpfs");
    s.sh("cp -a repo disk/; mount -o remount,ro disk");
    let repo = Repository::open(s.path("disk/repo"), &options()).unwrap();
    assert_fails_below(save(&repo, &s), "denied", &s.path("disk/repo/locks"));
    assert_fails_below(
        repo.restore(&Selection::new(id), &restore_to(&s.path("disk/out"))),
        "denied",
        &s.path("disk/out"),
    );
    assert_eq!(repo.restore(&Selection::new(id), &restore_to(&s.path("out"))).unwrap().files_restored, 1);
    assert!(repo.check(&Default::default()).unwrap().ok);
}

#[test]
fn a_full_disk_is_told_as_that_here_over_sftp_and_at_a_target() {
    if !has_root() {
        return;
    }
    let (mut s, id) = saved();
    s.mount("small", "-t tmpfs -o size=200k");
    let local = s.path("small/local").display().to_string();
    let remote = format!("sftp://127.0.0.1:{}{}", SSHD.port, s.path("small/remote").display());
    for location in [local, remote] {
        let repo = Repository::init(&location, &InitOptions::default(), &options()).unwrap();
        assert_fails_below(save(&repo, &s), "disk full", &Path::new(&location).join("packs"));
    }
    let error = open(&s).restore(&Selection::new(id), &restore_to(&s.path("small/out"))).unwrap_err();
    assert_eq!(error.downcast_ref::<std::io::Error>().unwrap().kind(), std::io::ErrorKind::StorageFull);
    assert_fails_below(Err::<(), _>(error), "disk full", &s.path("small/out/d/f"));
}

/// Keeps the kind and the object of each warning, and never gets their text.
#[derive(Default)]
struct Events(Mutex<Vec<(&'static str, String)>>);

impl Monitor for Events {
    fn on_warning(&self, warning: &Warning) {
        self.0.lock().unwrap().push(match warning {
            Warning::Healed { file, .. } => ("healed", file.to_string()),
            Warning::Conflict { path, .. } => ("conflict", path.to_string()),
            Warning::FileNotRestored { path, error, .. } => {
                assert!(matches!(error.downcast_ref(), Some(Failure::Missing { .. })), "{error:?}");
                ("not restored", path.to_string())
            }
            other => panic!("{other:?}"),
        });
    }

    fn warn(&self, message: &str) {
        panic!("{message} came as text");
    }
}

#[test]
fn warnings_come_as_events() {
    let (s, id) = saved();
    let events = Arc::new(Events::default());
    let mut options = options();
    options.monitor = events.clone();
    let events_of_restore = || {
        let repo = Repository::open(s.path("repo"), &options).unwrap();
        repo.restore(&Selection::new(id), &restore_to(&s.path("out"))).unwrap();
        std::mem::take(&mut *events.0.lock().unwrap())
    };
    let restored = s.path("out/d/f").display().to_string();

    let pack = largest(&s, "packs");
    s.edit(format!("repo/{pack}"), |bytes| bytes[5000] ^= 1);
    assert_eq!(events_of_restore(), [("healed", pack.clone())]);
    s.write(&restored, "something else");
    assert_eq!(events_of_restore(), [("conflict", restored.clone())]);
    s.sh(&format!("rm -r out repo/{pack}"));
    assert_eq!(events_of_restore(), [("not restored", restored)]);
}

#[test]
fn an_id_parses_from_its_own_text_and_from_nothing_shorter() {
    let (_, id) = saved();
    let text = id.to_string();
    assert_eq!((text.parse(), text.to_uppercase().parse()), (Ok(id), Ok(id)));
    for wrong in ["", &text[..63], &format!("{text}0"), &format!(" {}", &text[1..]), &"é".repeat(32)] {
        has(&wrong.parse::<Id>().unwrap_err().to_string(), "is not an id");
    }
}
