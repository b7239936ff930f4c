//! The fault sweep: each command fails, or dies, at each of its requests to the store in turn. Afterwards nothing is
//! lost. The command has either reported the fault or done its work, and it can simply be run again.

use anyhow::Result;

use super::commands::{Command, assert_nothing_is_lost, test_each_command};
use super::memory_store::{Fault, OnCue};
use super::world::*;
use crate::*;

fn every_fault() -> [(Fault, &'static str); 3] {
    [(Fault::Fail, "fails at"), (Fault::FailAfterLanding, "fails after"), (Fault::Die, "dies at")]
}

fn sweep(command: Command) {
    sweep_in(command.format(), command);
}

fn sweep_in(format: Format, command: Command) {
    let world = World::with_small_batches(format);
    command.prepare(&world);
    assert!(!command.is_done(&world, &world.open_as_anyone("at first")), "there is nothing to do");
    for (fault, how) in every_fault() {
        let run = |store| command.run(&world, store, Host::First);
        let verify = |step, result| verify(&world, command, &format!("{how} step {step}"), result);
        assert!(world.at_every_step(&fault, run, verify) > 2);
    }
}

fn verify(world: &World, command: Command, context: &str, result: Result<()>) {
    let repo = world.open_as_anyone(context);
    if command != Command::RepairFromCopy {
        assert_nothing_is_lost(&repo, command, context);
    }
    assert!(command.is_repair() || is_intact(&repo), "{context}");
    match result {
        Ok(()) => assert!(command.is_done(world, &repo), "{context}: it reported success"),
        // A lock that could not be removed is in the way of the next step, until it expires.
        Err(error) => assert!(error.is::<OnCue>() || is_locked(&error), "{context}: {error:#}"),
    }
    if let Err(error) = command.run(world, world.sound_store(), Host::First) {
        // What it was to change may be gone by now.
        let is_gone = matches!(error.downcast_ref(), Some(Failure::NotFound { .. })) || command == Command::KeyRemove;
        assert!(is_gone, "{context}: the second run: {error:#}");
    }
    let repo = world.open_as_anyone(context);
    assert_nothing_is_lost(&repo, command, context);
    assert!(command.is_done(world, &repo), "{context}: the second run");
}

fn is_locked(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(Failure::Locked(_)))
}

test_each_command!(sweep);

#[test]
fn removing_snapshots_in_format_1() {
    for command in [Command::ForgetByPolicy, Command::Tag] {
        sweep_in(Format::One, command);
    }
}

#[test]
fn init() {
    let world = World::empty();
    let init =
        |store| Repository::init(world.location(), &init_options(Format::Two), &world.options(store, Host::First));
    for (fault, how) in every_fault() {
        let verify = |step, result: Result<()>| {
            // Once the config is there, the repository is.
            if !world.disk.lock().files.contains_key("config") {
                assert!(result.is_err(), "{how} step {step}");
                init(world.sound_store()).unwrap();
            }
            let repo = world.open_as_anyone(how);
            world.save(&repo, 1).unwrap();
            repo.repair(&RepairOptions::default()).unwrap();
            assert!(is_intact(&repo) && assert_all_restore(&repo, how) == [1], "{how} step {step}");
        };
        assert!(world.at_every_step(&fault, |store| init(store).map(drop), verify) > 2);
    }
}

#[test]
fn the_swept_prune_repacks_in_several_batches() {
    let world = World::with_small_batches(Format::Two);
    let store = world.sound_store();
    Command::Prune.run(&world, store.clone(), Host::First).unwrap();
    let mut changes = store.changes.lock().clone();
    changes.retain(|change| change[1..].starts_with("packs/") && !change.contains("probe"));
    let batches = changes.windows(2).filter(|pair| pair[0].starts_with('+') && pair[1].starts_with('-')).count();
    assert!(batches >= 3, "{changes:#?}");
}
