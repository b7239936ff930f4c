//! Creating and opening a repository, and its keys.

use std::sync::Arc;
use std::time::Duration;

use cdcbak::{InitOptions, Password, Repository};

use crate::fixture::*;

#[test]
fn a_repository_keeps_its_choices_and_can_pass_on_its_chunker() {
    let dir = TempDir::new();
    let mut choices = InitOptions::default();
    choices.chunker.avg = Some(4096);
    choices.parity_percent = 7;
    choices.lock_life = Duration::from_secs(600);
    Repository::init(dir.path("repo"), &choices, &dir.open_options()).unwrap();

    let repo = Repository::open(dir.path("repo"), &dir.open_options()).unwrap();
    assert_eq!(repo.location(), dir.path("repo").to_str().unwrap());
    assert!(!repo.is_remote() && !repo.is_encrypted());
    assert_eq!(repo.chunker().avg, 4096);
    assert_eq!(repo.parity_percent(), 7);
    assert!(dir.path("cache").is_dir());

    let mut choices = InitOptions::default();
    choices.like = Some(&repo);
    let twin = Repository::init(dir.path("twin"), &choices, &dir.open_options()).unwrap();
    assert_eq!(twin.chunker(), repo.chunker());
}

#[test]
fn a_repository_works_with_limits_and_without_a_cache_and_counts_its_traffic() {
    let fixture = Fixture::new();
    fixture.write("docs/a", noise(1, 100_000));
    fixture.save();
    assert!(fixture.repo.traffic().sent_bytes > 100_000);

    let mut options = fixture.open_options();
    options.cache_dir = None;
    options.cache_bytes = 0;
    options.upload_limit = Some(1 << 30);
    options.download_limit = Some(1 << 30);
    let repo = Repository::open(fixture.path("repo"), &options).unwrap();
    assert!(cat(&repo, &latest(), &fixture.path("docs/a")) == noise(1, 100_000));
    assert!(repo.traffic().fetched_bytes > 100_000);
}

#[test]
fn the_given_program_runs_in_place_of_ssh() {
    let dir = TempDir::new();
    // It connects to nothing, and says what makes a client give up at once.
    let script = "touch \"$0\"; echo 'Permission denied' >&2; exit 255";
    let mark = dir.path("has-run");
    let mut options = dir.open_options();
    options.ssh_command = Some(["sh", "-c", script, mark.to_str().unwrap()].map(String::from).to_vec());
    assert!(Repository::open("sftp://127.0.0.1/repo", &options).is_err());
    assert!(mark.exists());
}

#[test]
fn the_prompt_is_asked_when_no_password_is_given() {
    let dir = TempDir::new();
    dir.init_encrypted("secret");
    let mut options = dir.open_options();
    assert!(Repository::open(dir.path("repo"), &options).is_err());
    options.password_prompt = Some(Arc::new(|| Ok(Password::new("secret"))));
    assert!(Repository::open(dir.path("repo"), &options).unwrap().is_encrypted());
}

#[test]
fn keys_are_added_removed_and_changed() {
    let dir = TempDir::new();
    let opens = |password| Repository::open(dir.path("repo"), &dir.open_options_with(password)).is_ok();
    let mut repo = dir.init_encrypted("first");

    let second = repo.add_key(&Password::new("second"), Some(2 * CHEAP_KDF_BYTES)).unwrap();
    let keys = repo.keys().unwrap();
    assert_eq!(keys.len(), 2);
    let added = keys.iter().find(|key| key.id == second).unwrap();
    assert_eq!((added.current, added.kdf_memory_bytes), (false, Some(2 * CHEAP_KDF_BYTES)));
    assert!(opens("first") && opens("second"));

    assert_eq!(repo.remove_key(&second.short()).unwrap(), second);
    assert!(!opens("second"));

    let third = repo.change_password(&Password::new("third"), None).unwrap();
    let [only] = &repo.keys().unwrap()[..] else { panic!("one key should be left") };
    assert_eq!((only.id, only.current, only.kdf_memory_bytes), (third, true, Some(CHEAP_KDF_BYTES)));
    assert!(!opens("first") && opens("third"));
}
