//! How the small types print, parse and compare, and what the options are by default.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use cdcbak::{DeltaMode, Id, InitOptions, OpenOptions, Password, PruneOptions, RawPath, Within, WriteOptions};
use serde_json::json;

use crate::fixture::*;

#[test]
fn an_id_is_shown_in_hex() {
    let fixture = Fixture::new();
    fixture.write("docs/a", "text");
    let report = fixture.save();
    let hex = report.id.to_string();
    assert!(hex.len() == 64 && hex.bytes().all(|digit| digit.is_ascii_hexdigit()), "{hex}");
    assert_eq!(report.id.short(), hex[..8]);
    assert_eq!(json!(report)["id"], hex);
    assert_eq!(Id::default().to_string(), "0".repeat(64));
    assert!(Id::default() < report.id);
}

#[test]
fn a_raw_path_keeps_its_bytes_and_is_shown_escaped() {
    let fixture = Fixture::new();
    let name = OsStr::from_bytes(b"line\nbreak\xff");
    let path = fixture.path("docs").join(name);
    std::fs::create_dir(fixture.path("docs")).unwrap();
    std::fs::write(&path, "").unwrap();
    fixture.save();

    let saved = fixture.repo.entry(&latest(), &path).unwrap().name;
    assert_eq!(saved.as_bytes(), name.as_bytes());
    assert_eq!(saved.as_path(), name);
    assert_eq!(saved.to_string(), r"line\nbreak\xff");
    assert_eq!(json!(saved), "line\nbreak\\xff");
    assert!(RawPath::default().as_bytes().is_empty());
    assert!(RawPath::default() < saved);
}

#[test]
fn a_password_compares_and_is_never_printed() {
    let password = Password::new("hunter2");
    assert_eq!(password, Password::new(b"hunter2".to_vec()));
    assert_ne!(password, Password::new("other"));
    assert_eq!(format!("{password:?}"), format!("{:?}", Password::new("other")));
}

#[test]
fn a_stretch_of_the_calendar_parses() {
    let parse = |text: &str| text.parse::<Within>();
    assert_eq!(parse("2w").unwrap(), parse("14d").unwrap());
    assert_ne!(parse("2y5m7d3h").unwrap(), Within::default());
    assert!(parse("3 fortnights").is_err());
}

#[test]
fn the_default_options_stay() {
    let open = OpenOptions::default();
    assert!(open.password.is_none() && open.password_prompt.is_none() && open.ssh_command.is_none());
    assert_eq!((open.upload_limit, open.download_limit, open.lock_wait), (None, None, Duration::ZERO));

    let init = InitOptions::default();
    assert!(!init.encrypt && init.like.is_none() && init.parity_percent > 0);

    assert_eq!(DeltaMode::default(), DeltaMode::Auto);
    assert_eq!(WriteOptions::default().delta, DeltaMode::Auto);
    assert_ne!(WriteOptions::default().compression, 0);
    assert_eq!(PruneOptions::default().max_unused_percent, 5.0);
}
