//! One suite that every store passes.

use std::net::TcpListener;
use std::process::Command;
use std::sync::Arc;

use bytes::Bytes;

use super::servers::{BUCKET, KEY_ID, RCLONE_S3, S3, SECRET_KEY, SSHD, WEBDAV, new_dir, rclone, tools_dir};
use crate::chunker::Rng;
use crate::error::Failure;
use crate::parallel;
use crate::store::{Capabilities, ConnectOptions, Created, Location, Store, TEMP_DIR};

/// Whether the server can tell which of two that create a file was first.
#[derive(PartialEq)]
enum Races {
    Decided,
    Open,
}

fn connect(location: &str, ssh_command: Option<&str>) -> Arc<dyn Store> {
    let ssh_command = ssh_command.map(|line| shell_words::split(line).unwrap());
    let options = ConnectOptions { ssh_command, ..ConnectOptions::default() };
    Location::parse(location.as_ref()).unwrap().connect(&options).unwrap()
}

fn conforms(location: &str, ssh_command: Option<&str>, races: Races) {
    let store = connect(location, ssh_command);
    assert_eq!(store.capabilities().unwrap(), Capabilities::default());
    assert_eq!(store.read("config", 0..10).unwrap(), None);
    store.prepare(&["a", TEMP_DIR]).unwrap();
    let list = |dir: &str| {
        let mut files = Vec::new();
        store.list(dir, &mut |file| files.push(file)).unwrap();
        files
    };
    let listing = |dir: &str| {
        let mut files: Vec<_> = list(dir).into_iter().map(|file| (file.name, file.size)).collect();
        files.sort();
        files
    };
    assert_eq!((listing("a"), listing("never-made")), (vec![], vec![]));
    let has_dirs = !location.contains(BUCKET);
    assert_eq!((store.lacks_dir("a").unwrap(), store.lacks_dir("never-made").unwrap()), (false, has_dirs));
    assert_eq!(store.read("a/missing", 0..10).unwrap(), None);
    store.remove("a/missing").unwrap();

    let large = Bytes::from(Rng::new(1).bytes(5_000_003));
    assert_eq!(store.add("a/01/large", large.clone()).unwrap(), Created::Now);
    store.add("a/01/large", large.clone()).unwrap();
    store.write("a/empty", Bytes::new()).unwrap();
    store.write("ab/not-in-a", "x".into()).unwrap();
    assert_eq!(listing("a"), [("01/large".into(), 5_000_003), ("empty".into(), 0)]);
    for range in [0..1, 77..3_000_000, 0..1 << 28, 5_000_000..6_000_000, 5_000_003..5_000_010, 9_000_000..9_000_001] {
        let expected = large.slice(range.start.min(large.len())..range.end.min(large.len()));
        assert!(store.read("a/01/large", range.clone()).unwrap() == Some(expected), "{range:?}");
    }
    assert_eq!(store.read("a/empty", 0..10).unwrap(), Some(Bytes::new()));

    let racers = if races == Races::Decided { 8 } else { 1 };
    let created = parallel::map(8, 0..racers, |n| Ok(store.create("claimed", vec![n; 5000].into())?)).unwrap();
    let winners: Vec<_> = (0..racers).filter(|&n| created[usize::from(n)] == Created::Now).collect();
    assert_eq!((winners.len(), store.create("claimed", "later".into()).unwrap()), (1, Created::Before));
    assert!(store.read("claimed", 0..9000).unwrap().unwrap() == vec![winners[0]; 5000]);

    // Repair replaces files, and a lock is renewed by writing it again.
    store.write("a/01/large", "brief".into()).unwrap();
    store.write("a/01/large", "short".into()).unwrap();
    assert_eq!(store.read("a/01/large", 0..99).unwrap().unwrap(), "short");
    let time_of_empty = || list("a").into_iter().find(|file| file.name == "empty").unwrap().modified;
    let before = time_of_empty();
    std::thread::sleep(std::time::Duration::from_millis(1100));
    store.write("a/empty", Bytes::new()).unwrap();
    assert!(time_of_empty() > before);
    store.remove("a/01/large").unwrap();
    assert_eq!(listing("a"), [("empty".into(), 0)]);

    // More than one page of S3's listings, from threads that race to make the same directories.
    let many = if location.starts_with("rclone:") { 90 } else { 1100 };
    parallel::map(8, 0..many, |n| Ok(store.write(&format!("many/{:02}/{n}", n * 3 / many), Bytes::new())?)).unwrap();
    assert_eq!((listing("many").len(), listing(TEMP_DIR)), (many, vec![]));
}

#[test]
fn local() {
    conforms(tempfile::tempdir().unwrap().path().join("new/store").to_str().unwrap(), None, Races::Decided);
}

#[test]
fn openssh_sftp() {
    conforms(&format!("sftp://127.0.0.1:{}/~/new/store", SSHD.port), Some(&SSHD.ssh_command()), Races::Decided);
}

#[test]
fn rclone_sftp() {
    let dir = tempfile::tempdir().unwrap();
    let server = format!("sh -c 'exec {} serve sftp --stdio --config /dev/null {}'", rclone(), dir.path().display());
    conforms("sftp://127.0.0.1/new/store", Some(&server), Races::Open);
}

#[test]
fn store_server() {
    let location = format!("ssh://127.0.0.1:{}{}/it's new; $(false)/store", SSHD.port, SSHD.dir.display());
    conforms(&location, Some(&SSHD.ssh_command()), Races::Decided);
    assert!(SSHD.dir.join("it's new; $(false)/store/claimed").exists());
}

/// Some settings come from the environment, which only a new process can safely be given. So a test calls this with
/// its own name, and does its work only where this returns true.
fn is_in_child(test: &str, environment: impl FnOnce() -> Vec<(&'static str, String)>) -> bool {
    const INSIDE: &str = "CDCBAK_CONFORMANCE_CHILD";
    if std::env::var_os(INSIDE).is_some() {
        return true;
    }
    let home = new_dir();
    let output = Command::new(std::env::current_exe().unwrap())
        .args(["--exact", &format!("fault_tests::conformance::{test}")])
        .current_dir(&home)
        .env_clear()
        .env(INSIDE, "1")
        .env("HOME", &home)
        .env("PATH", format!("{}:{}", tools_dir().display(), std::env::var("PATH").unwrap()))
        .envs(environment())
        .output()
        .unwrap();
    std::fs::remove_dir_all(home).unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    assert!(said.contains("1 passed"), "{said}");
    false
}

fn s3_settings(port: u16, secret_key: &str) -> Vec<(&'static str, String)> {
    vec![
        ("AWS_ENDPOINT_URL", format!("http://127.0.0.1:{port}")),
        ("AWS_ACCESS_KEY_ID", KEY_ID.into()),
        ("AWS_SECRET_ACCESS_KEY", secret_key.into()),
    ]
}

#[test]
fn seaweedfs_s3() {
    if is_in_child("seaweedfs_s3", || s3_settings(S3.port, SECRET_KEY)) {
        conforms(&format!("s3://{BUCKET}/new +%&é/store"), None, Races::Decided);
    }
}

#[test]
fn rclone_s3() {
    if is_in_child("rclone_s3", || s3_settings(RCLONE_S3.port, SECRET_KEY)) {
        conforms(&format!("s3://{BUCKET}/new/store"), None, Races::Open);
    }
}

#[test]
fn rclone_on_a_disk() {
    // A user may have set the last three for other work.
    let settings = [
        ("RCLONE_CONFIG_DISK_TYPE", "local"),
        ("RCLONE_DRY_RUN", "true"),
        ("RCLONE_MAX_SIZE", "1k"),
        ("RCLONE_LOG_LEVEL", "ERROR"),
    ];
    if is_in_child("rclone_on_a_disk", || settings.map(|(name, value)| (name, value.into())).into()) {
        conforms("rclone:disk:new [1]/store", None, Races::Open);
    }
}

#[test]
fn rclone_on_webdav() {
    let settings = || {
        let url = format!("http://127.0.0.1:{}", WEBDAV.port);
        vec![("RCLONE_CONFIG_DAV_TYPE", "webdav".into()), ("RCLONE_CONFIG_DAV_URL", url)]
    };
    if is_in_child("rclone_on_webdav", settings) {
        conforms("rclone:dav:new/store", None, Races::Open);
    }
}

#[test]
fn rclone_on_a_bucket() {
    let settings = || {
        let own =
            [("RCLONE_CONFIG_B_TYPE", "s3"), ("RCLONE_CONFIG_B_PROVIDER", "Other"), ("RCLONE_CONFIG_B_ENV_AUTH", "1")];
        let mut settings = s3_settings(S3.port, SECRET_KEY);
        settings.push(("RCLONE_CONFIG_B_ENDPOINT", settings[0].1.clone()));
        settings.extend(own.map(|(name, value)| (name, value.into())));
        settings
    };
    if is_in_child("rclone_on_a_bucket", settings) {
        conforms(&format!("rclone:b:{BUCKET}/through rclone"), None, Races::Open);
    }
}

/// The failure of a write to the file `name` in the bucket.
fn failure_in_s3() -> Failure {
    let error = connect(&format!("s3://{BUCKET}"), None).write("name", "bytes".into()).unwrap_err();
    anyhow::Error::from(error).downcast().unwrap()
}

#[test]
fn s3_with_a_wrong_key_is_denied() {
    if is_in_child("s3_with_a_wrong_key_is_denied", || s3_settings(S3.port, "wrong")) {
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
    if is_in_child("s3_that_hangs_up_is_unreachable", || s3_settings(start_hanging_up(), SECRET_KEY)) {
        let failure = failure_in_s3();
        assert!(matches!(&failure, Failure::Unreachable { object, .. } if object.ends_with("/name")), "{failure:?}");
    }
}
