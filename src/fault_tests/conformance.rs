//! One suite that every store passes.

use std::net::TcpListener;
use std::process::Command;

use bytes::Bytes;

use super::servers::{BUCKET, KEY_ID, S3, SECRET_KEY, SSHD};
use crate::chunker::Rng;
use crate::error::Failure;
use crate::parallel;
use crate::store::{self, Location, TEMP_DIR};

fn conforms(location: &str, ssh_command: Option<&[String]>) {
    let store = store::connect(&Location::parse(location.as_ref()).unwrap(), ssh_command).unwrap();
    store.prepare(&["a", TEMP_DIR]).unwrap();
    let listing = |dir: &str| {
        let mut files: Vec<_> = store.list(dir).unwrap().into_iter().map(|file| (file.name, file.size)).collect();
        files.sort();
        files
    };
    assert_eq!((listing("a"), listing("never-made")), (vec![], vec![]));
    let has_dirs = !location.starts_with("s3:");
    assert_eq!((store.lacks_dir("a").unwrap(), store.lacks_dir("never-made").unwrap()), (false, has_dirs));
    assert_eq!(store.read("a/missing", 0..10).unwrap(), None);
    store.remove("a/missing").unwrap();

    let large = Bytes::from(Rng::new(1).bytes(5_000_003));
    store.write("a/01/large", large.clone()).unwrap();
    store.write("a/empty", Bytes::new()).unwrap();
    store.write("ab/not-in-a", "x".into()).unwrap();
    assert_eq!(listing("a"), [("01/large".into(), 5_000_003), ("empty".into(), 0)]);
    for range in [0..1, 77..3_000_000, 0..1 << 28, 5_000_000..6_000_000, 5_000_003..5_000_010, 9_000_000..9_000_001] {
        let expected = large.slice(range.start.min(large.len())..range.end.min(large.len()));
        assert!(store.read("a/01/large", range.clone()).unwrap() == Some(expected), "{range:?}");
    }
    assert_eq!(store.read("a/empty", 0..10).unwrap(), Some(Bytes::new()));

    // Of all that race to create a file, one does.
    parallel::for_each(8, 0..8u8, |n| store.create("claimed", vec![n; 5000].into())).unwrap();
    let claimed = store.read("claimed", 0..9000).unwrap().unwrap();
    store.create("claimed", "later".into()).unwrap();
    assert!(claimed == vec![claimed[0]; 5000] && store.read("claimed", 0..9000).unwrap() == Some(claimed));

    // Repair replaces files, and a lock is renewed by writing it again.
    store.write("a/01/large", "short".into()).unwrap();
    assert_eq!(store.read("a/01/large", 0..99).unwrap().unwrap(), "short");
    let time_of_empty = || store.list("a").unwrap().into_iter().find(|file| file.name == "empty").unwrap().modified;
    let before = time_of_empty();
    std::thread::sleep(std::time::Duration::from_millis(1100));
    store.write("a/empty", Bytes::new()).unwrap();
    assert!(time_of_empty() > before);
    store.remove("a/01/large").unwrap();
    assert_eq!(listing("a"), [("empty".into(), 0)]);

    // More than one page of S3's listings, from threads that race to make the same directories.
    parallel::map(8, 0..1100, |n| store.write(&format!("many/{:02}/{n}", n / 400), Bytes::new())).unwrap();
    assert_eq!((listing("many").len(), listing(TEMP_DIR)), (1100, vec![]));
}

#[test]
fn local() {
    conforms(tempfile::tempdir().unwrap().path().join("new/store").to_str().unwrap(), None);
}

#[test]
fn sftp() {
    conforms(
        &format!("sftp://127.0.0.1:{}/~/new/store", SSHD.port),
        Some(&shell_words::split(&SSHD.ssh_command()).unwrap()),
    );
}

/// S3's settings come from the environment, which only a new process can safely be given. So a test calls this with
/// its own name, and does its work only where this returns true.
fn is_in_child_with_s3(test: &str, port: impl FnOnce() -> u16, secret_key: &str) -> bool {
    const INSIDE: &str = "CDCBAK_CONFORMANCE_CHILD";
    if std::env::var_os(INSIDE).is_some() {
        return true;
    }
    let output = Command::new(std::env::current_exe().unwrap())
        .args(["--exact", &format!("fault_tests::conformance::{test}")])
        .env_clear()
        .env(INSIDE, "1")
        .env("HOME", &S3.dir)
        .env("AWS_ENDPOINT_URL", format!("http://127.0.0.1:{}", port()))
        .env("AWS_ACCESS_KEY_ID", KEY_ID)
        .env("AWS_SECRET_ACCESS_KEY", secret_key)
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    assert!(said.contains("1 passed"), "{said}");
    false
}

#[test]
fn s3() {
    if is_in_child_with_s3("s3", || S3.port, SECRET_KEY) {
        conforms(&format!("s3://{BUCKET}/new/store"), None);
    }
}

/// The failure of a write to the file `name` in the bucket.
fn failure_in_s3() -> Failure {
    let store = store::connect(&Location::parse(format!("s3://{BUCKET}").as_ref()).unwrap(), None).unwrap();
    store.write("name", "bytes".into()).unwrap_err().downcast().unwrap()
}

#[test]
fn s3_with_a_wrong_key_is_denied() {
    if is_in_child_with_s3("s3_with_a_wrong_key_is_denied", || S3.port, "wrong") {
        let failure = failure_in_s3();
        assert!(
            matches!(&failure, Failure::Denied { object, .. } if *object == format!("s3://{BUCKET}/name")),
            "{failure:?}"
        );
    }
}

/// The port of a server that closes each connection at once.
fn start_hanging_up() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || listener.incoming().for_each(drop));
    port
}

#[test]
fn s3_that_hangs_up_is_unreachable() {
    if is_in_child_with_s3("s3_that_hangs_up_is_unreachable", start_hanging_up, SECRET_KEY) {
        let failure = failure_in_s3();
        assert!(matches!(&failure, Failure::Unreachable { object, .. } if object.ends_with("/name")), "{failure:?}");
    }
}
