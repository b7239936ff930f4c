//! The lying store: at each request in turn, and for a whole run, it gives a listing that is stale, cut or empty, or
//! answers a read with "not found" or an I/O error. No command may then remove anything that is needed, or leave
//! anything behind that makes an honest prune do so.

use std::time::Duration;

use super::commands::{Command, assert_nothing_is_lost, test_each_command};
use super::memory_store::{Fault, Lie, MemoryStore};
use super::world::*;
use crate::*;

/// The starts of the names that a store lies about for a whole run.
const PLACES: [&str; 9] = ["", "snapshots", "packs", "receipts", "forgotten", "notices", "removals", "keys", "revoked"];

fn every_lie(world: &World) -> [(Lie, &'static str); 5] {
    [
        (Lie::Stale(world.earlier.clone()), "a stale listing"),
        (Lie::Cut, "a cut listing"),
        (Lie::Empty, "an empty listing"),
        (Lie::NotFound, "not found"),
        (Lie::IoError, "an I/O error"),
    ]
}

fn sweep(command: Command) {
    sweep_in(command.format(), command);
}

fn sweep_in(format: Format, command: Command) {
    let world = World::with_small_batches(format);
    command.prepare(&world);
    let start = world.disk.lock().clone();
    // This host's index would make up for much that a listing lacks.
    let run = |store| {
        world.drop_index(Host::First);
        command.run(&world, store, Host::First)
    };
    // Most lies stop the command before it has changed anything but its lock.
    let verify = |context: &str| {
        if world.disk.lock().files != start.files {
            verify(&world, command, context);
        }
    };
    for (lie, what) in every_lie(&world) {
        let verify_step = |step, result| verify(&format!("{what} at step {step} gives {result:?}"));
        assert!(world.at_every_step(&Fault::Lie(lie.clone()), run, verify_step) > 1);
        for place in PLACES {
            let store = MemoryStore::new(&world.disk, Fault::AlwaysLie(lie.clone(), place), 0);
            let result = run(store.clone());
            world.let_time_pass();
            if store.has_struck() {
                verify(&format!("{what} for all of {place:?} gives {result:?}"));
            }
            *world.disk.lock() = start.clone();
        }
    }
}

fn verify(world: &World, command: Command, context: &str) {
    let repo = world.open_as_anyone(context);
    if command == Command::RepairFromCopy {
        repo.repair(&RepairOptions { from: Some(&world.copy) }).unwrap();
    }
    repo.prune(&PruneOptions::default()).unwrap_or_else(|error| panic!("{context}: {error:#}"));
    assert_nothing_is_lost(&repo, command, context);
}

test_each_command!(sweep);

#[test]
fn removing_in_format_1() {
    for command in [Command::Prune, Command::ForgetByPolicy] {
        sweep_in(Format::One, command);
    }
}

#[test]
fn a_grace_keeps_the_way_back_open() {
    let world = World::new(Format::Two);
    let options =
        PruneOptions { grace: Some(Duration::from_secs(30 * 86_400)), max_unused_percent: 0.0, ..Default::default() };
    for (lie, what) in every_lie(&world) {
        let run = |store| world.open(store, Host::First)?.prune(&options).map(drop);
        world.at_every_step(&Fault::Lie(lie), run, |step, _| {
            let repo = world.open_as_anyone(what);
            repo.prune(&options).unwrap();
            repo.unforget(&[world.ids[0].to_string()]).unwrap_or_else(|error| panic!("{what} at {step}: {error:#}"));
            assert_eq!(assert_all_restore(&repo, what), [0, 1, 2]);
        });
    }
}

#[test]
fn init_harms_no_repository_that_it_fails_to_see() {
    let world = World::new(Format::Two);
    let before = world.disk.lock().clone();
    let store = MemoryStore::new(&world.disk, Fault::AlwaysLie(Lie::NotFound, ""), 0);
    // With only its config and keys, the listings give nothing away either.
    world.disk.lock().files.retain(|name, _| name.starts_with("config") || name.starts_with("keys"));
    assert!(
        Repository::init(world.location(), &init_options(Format::Two), &world.options(store, Host::First)).is_err()
    );
    for (name, file) in before.files {
        world.disk.lock().files.entry(name).or_insert(file);
    }
    assert_eq!(assert_all_restore(&world.open(world.sound_store(), Host::First).unwrap(), "init"), [1, 2]);
}

#[test]
fn a_prune_on_a_caching_mount_only_retires() {
    for format in [Format::One, Format::Two] {
        let world = World::new(format);
        world.disk.lock().may_cache_listings = true;
        let repo = world.open_as_anyone("");
        let packs = world.disk.lock().names_in("packs");
        let first = repo.prune(&PruneOptions::default()).unwrap();
        assert!(first.packs_retired > 0 && packs.iter().all(|pack| world.disk.lock().files.contains_key(pack)));
        let second = repo.prune(&PruneOptions::default()).unwrap();
        assert_eq!(second.packs_removed, 0);
        world.let_time_pass();
        assert_eq!(repo.prune(&PruneOptions::default()).unwrap().packs_removed, second.packs_retired);
        assert_eq!(assert_all_restore(&repo, ""), [1, 2]);
    }
}
