//! Outside implementations of `Monitor`.

use std::fmt::Arguments;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use cdcbak::{Monitor, Repository, RestoreOptions, RestoreTarget, SnapshotOptions};

use crate::fixture::*;

struct OverridesNothing;

impl Monitor for OverridesNothing {}

#[derive(Default)]
struct OverridesWarn {
    warnings: Mutex<Vec<String>>,
}

impl Monitor for OverridesWarn {
    fn warn(&self, message: &str) {
        self.warnings.lock().unwrap().push(message.into());
    }
}

impl OverridesWarn {
    /// Exactly one warning must have come since the last call.
    #[track_caller]
    fn assert_warned_once_of(&self, subject: &str) {
        let warnings = std::mem::take(&mut *self.warnings.lock().unwrap());
        let [warning] = &warnings[..] else { panic!("{warnings:?}") };
        assert!(warning.contains(subject), "{warning}");
    }
}

#[derive(Default)]
struct OverridesAll {
    notes: Mutex<Vec<String>>,
    total_bytes: AtomicU64,
    done_bytes: AtomicU64,
}

impl Monitor for OverridesAll {
    fn warn(&self, message: &str) {
        panic!("nothing is wrong, but there is a warning: {message}");
    }

    fn note(&self, message: Arguments<'_>) {
        self.notes.lock().unwrap().push(message.to_string());
    }

    fn wants_total(&self) -> bool {
        true
    }

    fn add_total(&self, bytes: u64) {
        self.total_bytes.fetch_add(bytes, Ordering::Relaxed);
    }

    fn advance(&self, bytes: u64) {
        self.done_bytes.fetch_add(bytes, Ordering::Relaxed);
    }

    fn is_interrupted(&self) -> bool {
        false
    }
}

fn open_with(fixture: &Fixture, monitor: Arc<dyn Monitor>) -> Repository {
    let mut options = fixture.open_options();
    options.monitor = monitor;
    Repository::open(fixture.path("repo"), &options).unwrap()
}

#[test]
fn every_method_has_a_default_that_does_nothing() {
    let monitors: [Arc<dyn Monitor>; 2] = [Arc::new(OverridesNothing), Arc::new(())];
    for monitor in monitors {
        monitor.warn("a warning");
        monitor.note(format_args!("a note"));
        monitor.add_total(1);
        monitor.advance(1);
        assert!(!monitor.wants_total() && !monitor.is_interrupted());

        let fixture = Fixture::new();
        fixture.write("docs/a", "text");
        let report = open_with(&fixture, monitor).snapshot(&fixture.docs(), &SnapshotOptions::default()).unwrap();
        assert_eq!(report.files_new, 1);
    }
}

#[test]
fn a_monitor_hears_of_files_and_progress() {
    let fixture = Fixture::new();
    fixture.write("docs/report", noise(1, 100_000));
    fixture.save();
    let monitor = Arc::new(OverridesAll::default());
    let repo = open_with(&fixture, monitor.clone());
    let mut options = RestoreOptions::default();
    options.target = RestoreTarget::Dir(fixture.path("out"));
    repo.restore(&latest(), &options).unwrap();
    assert_eq!(monitor.total_bytes.load(Ordering::Relaxed), 100_000);
    assert_eq!(monitor.done_bytes.load(Ordering::Relaxed), 100_000);

    fixture.write("docs/letter", "text");
    repo.snapshot(&fixture.docs(), &SnapshotOptions::default()).unwrap();
    let notes = monitor.notes.lock().unwrap().join("\n");
    assert!(notes.contains("out/docs/report") && notes.contains("docs/letter"), "{notes}");
}

#[test]
fn a_monitor_with_only_warn_hears_of_trouble_with_files() {
    let fixture = Fixture::new();
    fixture.write("docs/report", "text");
    fixture.save();
    let monitor = Arc::new(OverridesWarn::default());
    let repo = open_with(&fixture, monitor.clone());

    fixture.write("out/docs/report", "in the way");
    let mut options = RestoreOptions::default();
    options.target = RestoreTarget::Dir(fixture.path("out"));
    assert_eq!(repo.restore(&latest(), &options).unwrap().conflicts, 1);
    monitor.assert_warned_once_of("out/docs/report");

    std::fs::remove_file(fixture.path("docs/report")).unwrap();
    assert!(repo.snapshot(&fixture.docs(), &SnapshotOptions::default()).unwrap().partial);
    monitor.assert_warned_once_of("docs is empty");
}

#[test]
fn a_monitor_with_only_warn_hears_of_damage() {
    let fixture = Fixture::new();
    fixture.write("docs/a", noise(1, 100_000));
    fixture.save();
    let pack = fixture.largest_pack();
    edit(&pack, |bytes| bytes[5000] ^= 1);
    let monitor = Arc::new(OverridesWarn::default());
    let repo = open_with(&fixture, monitor.clone());
    assert!(cat(&repo, &latest(), &fixture.path("docs/a")) == noise(1, 100_000));
    monitor.assert_warned_once_of(pack.file_name().unwrap().to_str().unwrap());
}

#[test]
fn a_monitor_with_only_warn_hears_of_a_cache_that_cannot_be_used() {
    let fixture = Fixture::new();
    fixture.write("not-a-directory", "");
    let monitor = Arc::new(OverridesWarn::default());
    let mut options = fixture.open_options();
    options.cache_dir = Some(fixture.path("not-a-directory"));
    options.monitor = monitor.clone();
    Repository::open(fixture.path("repo"), &options).unwrap();
    monitor.assert_warned_once_of("temporary index");
}
