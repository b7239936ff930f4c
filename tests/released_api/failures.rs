//! The errors that a caller can tell apart.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use cdcbak::chunker::InvalidSettings;
use cdcbak::{
    CheckOptions, Failure, FindOptions, ForgetOptions, InitOptions, Monitor, Password, PruneOptions, Repository,
    Selection, SnapshotOptions, Sources,
};

use crate::fixture::*;

#[track_caller]
fn failure_of<T>(result: anyhow::Result<T>) -> Failure {
    let Err(error) = result else { panic!("it should have failed") };
    let Some(failure) = error.downcast_ref::<Failure>() else { panic!("this is no `Failure`: {error:#}") };
    assert!(!failure.to_string().is_empty());
    failure.clone()
}

#[test]
fn a_request_that_makes_no_sense_is_a_usage_failure() {
    let fixture = Fixture::new();
    fixture.write("docs/a", "text");
    fixture.save();
    let repo = &fixture.repo;
    let mut over_all = CheckOptions::default();
    over_all.read_data_percent = 101.0;
    let failures = [
        failure_of(Repository::open("s3:no-slashes", &fixture.open_options())),
        failure_of(repo.snapshot(&Sources::default(), &SnapshotOptions::default())),
        failure_of(repo.info(&Selection::new("latest~x"))),
        failure_of(repo.find("[a", &FindOptions::default(), |_| Ok(()))),
        failure_of(repo.forget(&ForgetOptions::default())),
        failure_of(repo.check(&over_all)),
    ];
    for failure in failures {
        assert!(matches!(failure, Failure::Usage(_)), "{failure:?}");
    }
}

#[test]
fn an_impossible_chunker_keeps_its_own_error() {
    let dir = TempDir::new();
    let mut choices = InitOptions::default();
    choices.chunker.avg = Some(1);
    let error = Repository::init(dir.path("repo"), &choices, &dir.open_options()).err().unwrap();
    assert!(error.is::<InvalidSettings>(), "{error:#}");
}

#[test]
fn a_missing_repository_is_named() {
    let dir = TempDir::new();
    let failure = failure_of(Repository::open(dir.path("nothing"), &dir.open_options()));
    let Failure::NoRepository(location) = failure else { panic!("{failure:?}") };
    assert_eq!(Path::new(&location), dir.path("nothing"));
}

#[test]
fn a_wrong_password_names_the_repository() {
    let dir = TempDir::new();
    dir.init_encrypted("right");
    let mut options = dir.open_options();
    options.password = Some(Password::new("wrong"));
    let failure = failure_of(Repository::open(dir.path("repo"), &options));
    let Failure::WrongPassword(location) = failure else { panic!("{failure:?}") };
    assert_eq!(Path::new(&location), dir.path("repo"));
}

/// An empty stream that does something when it is read. A snapshot that reads it holds its lock at that moment.
struct OnRead<F>(F);

impl<F: FnMut()> io::Read for OnRead<F> {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.0();
        Ok(0)
    }
}

#[test]
fn prune_waits_for_a_running_snapshot_and_then_is_locked_out() {
    let fixture = Fixture::new();
    let mut options = fixture.open_options();
    options.lock_wait = Duration::from_millis(50);
    let other = Repository::open(fixture.path("repo"), &options).unwrap();

    let mut failure = None;
    let stream = OnRead(|| {
        let started = Instant::now();
        failure = Some(failure_of(other.prune(&PruneOptions::default())));
        assert!(started.elapsed() >= options.lock_wait);
    });
    fixture.repo.snapshot_stream(Path::new("dump"), stream, &SnapshotOptions::default()).unwrap();
    assert!(matches!(failure, Some(Failure::Locked(_))), "{failure:?}");
}

#[test]
fn a_monitor_can_interrupt() {
    struct Impatient;

    impl Monitor for Impatient {
        fn is_interrupted(&self) -> bool {
            true
        }
    }

    let fixture = Fixture::new();
    fixture.write("docs/a", "text");
    let mut options = fixture.open_options();
    options.monitor = Arc::new(Impatient);
    let repo = Repository::open(fixture.path("repo"), &options).unwrap();
    let failure = failure_of(repo.snapshot(&fixture.docs(), &SnapshotOptions::default()));
    assert!(matches!(failure, Failure::Interrupted), "{failure:?}");
    assert!(fixture.ids().is_empty());
}
