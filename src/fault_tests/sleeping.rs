//! The sleep sweep: for every ordered pair of commands, the first sleeps past its lock at each of its requests to the
//! store in turn, and does not notice. Meanwhile the second runs to its end. Either may fail, but none may lose.

use std::sync::Arc;

use parking_lot::Mutex;

use super::commands::Command::{self, *};
use super::commands::test_each_command;
use super::memory_store::Fault;
use super::world::*;
use crate::*;

fn sweep(sleeper: Command) {
    let worlds = [Format::One, Format::Two].map(|format| Arc::new(World::new(format)));
    for other in Command::ALL {
        let format = sleeper.format().min(other.format());
        sweep_pair(&worlds[usize::from(format == Format::Two)], sleeper, other);
    }
}

fn sweep_pair(world: &Arc<World>, sleeper: Command, other: Command) {
    let start = world.disk.lock().clone();
    if let Some(repair) = [sleeper, other].into_iter().find(|command| command.is_repair()) {
        repair.prepare(world);
    }
    let has_other_succeeded = Arc::new(Mutex::new(false));
    let meanwhile = {
        let world = world.clone();
        let has_succeeded = has_other_succeeded.clone();
        move || {
            world.let_time_pass();
            *has_succeeded.lock() = other.run(&world, world.sound_store(), Host::Second).is_ok();
        }
    };
    let run = |store| sleeper.run(world, store, Host::First);
    let steps = world.at_every_step(&Fault::Pause(Arc::new(meanwhile)), run, |step, result| {
        let context = format!("{sleeper:?} sleeps at step {step} while {other:?} runs, and gives {result:?}");
        verify(world, [(sleeper, result.is_ok()), (other, *has_other_succeeded.lock())], &context);
    });
    assert!(steps > 3);
    *world.disk.lock() = start;
}

/// `runs` are the sleeper and the other, each with whether it reported success.
fn verify(world: &World, runs: [(Command, bool); 2], context: &str) {
    let has_run = |command| runs.iter().any(|run| run.0 == command);
    let has_succeeded = |command| runs.contains(&(command, true));
    let repo = world.open_as_anyone(context);
    if has_run(RepairFromCopy) && !has_succeeded(RepairFromCopy) {
        repo.repair(&RepairOptions { from: Some(&world.copy) }).unwrap();
    }
    let found = assert_all_restore(&repo, context);

    // A version's number rises with its time.
    let mut expected = vec![1, 2];
    expected.extend(runs.iter().filter(|(_, is_ok)| *is_ok).filter_map(|(command, _)| command.saves()));
    if has_run(ForgetByPolicy) {
        expected = Vec::from_iter(expected.into_iter().max());
    }
    if has_run(ForgetByIdAndPrune) {
        expected.retain(|&version| version != 2);
    }
    assert!(expected.iter().all(|version| found.contains(version)), "{context}: {found:?}");

    // The second repository has version 2, and a copy rightly brings it back.
    assert!(!(has_succeeded(ForgetByIdAndPrune) && found.contains(&2)) || has_run(Copy), "{context}: {found:?}");
    if has_succeeded(Rewrite) {
        let listed = repo.list(&Filter { tags: vec!["2".into()], ..Filter::default() }).unwrap();
        let is_back = listed.iter().any(|snapshot| snapshot.files > 1);
        // A `tag` that was not done has left its own copy in plain sight.
        assert!(!is_back || has_run(Tag), "{context}: the rewritten file is back");
    }
    let keys = repo.files().key_ids().unwrap();
    for (host, run) in runs.iter().enumerate() {
        assert!(!(*run == (KeyRemove, true) && keys.contains(&world.keys[1 - host])), "{context}: a key is back");
        assert!(!(*run == (KeyPasswd, true) && keys.contains(&world.keys[host])), "{context}: a key is back");
    }
}

test_each_command!(sweep);

#[test]
fn removing_and_mending_in_format_1() {
    let world = Arc::new(World::new(Format::One));
    let commands = [ForgetByPolicy, ForgetByIdAndPrune, Tag, Repair];
    for sleeper in commands {
        for other in commands {
            sweep_pair(&world, sleeper, other);
        }
    }
}

#[test]
fn a_copy_of_several_snapshots_checks_each_against_a_prune() {
    let world = Arc::new(World::new(Format::Two));
    // The last two are published together, and only the very last relies on the file that the prune erases.
    for version in [13, 23, 30] {
        world.save(&world.copy, version).unwrap();
    }
    let shared = world.clone();
    let meanwhile = move || {
        shared.let_time_pass();
        Prune.run(&shared, shared.sound_store(), Host::Second).unwrap();
    };
    let run = |store| Copy.run(&world, store, Host::First);
    world.at_every_step(&Fault::Pause(Arc::new(meanwhile)), run, |step, result| {
        let context = format!("the copy sleeps at step {step}, and gives {result:?}");
        let found = assert_all_restore(&world.open_as_anyone(&context), &context);
        assert!(result.is_ok() && [3, 13, 23, 30].iter().all(|version| found.contains(version)), "{context}");
    });
}

#[test]
fn a_key_that_is_removed_while_it_is_being_added_stays_removed() {
    let world = Arc::new(World::new(Format::Two));
    let removed = Arc::new(Mutex::new(Vec::new()));
    let (shared, noted) = (world.clone(), removed.clone());
    let meanwhile = move || {
        shared.let_time_pass();
        let repo = shared.open(shared.sound_store(), Host::Second).unwrap();
        for key in repo.keys().unwrap().iter().filter(|key| !shared.keys.contains(&key.id)) {
            noted.lock().push(repo.remove_key(&key.id.to_string()).unwrap());
        }
    };
    let run = |store| KeyAdd.run(&world, store, Host::First);
    world.at_every_step(&Fault::Pause(Arc::new(meanwhile)), run, |step, _| {
        let keys = world.open_as_anyone("").files().key_ids().unwrap();
        assert!(removed.lock().iter().all(|key| !keys.contains(key)), "step {step}");
    });
    assert!(removed.lock().len() > 1);
}

#[test]
fn a_forget_that_wakes_after_its_snapshot_has_come_to_be_counted_on_leaves_it() {
    let world = Arc::new(World::new(Format::Two));
    // Either way version 1 loses its forgotten files. Then version 2 is forgotten, which leaves only that one.
    for revives_by_unforget in [true, false] {
        let shared = world.clone();
        let has_counted = Arc::new(Mutex::new(false));
        let noted = has_counted.clone();
        let meanwhile = move || {
            shared.let_time_pass();
            let repo = shared.open(shared.sound_store(), Host::Second).unwrap();
            let forget = |id| repo.forget(&ForgetOptions { selected: selected(id), ..Default::default() });
            if revives_by_unforget {
                let _ = forget(&shared.ids[1]);
                repo.unforget(&[shared.ids[1].to_string()]).unwrap();
            } else {
                repo.prune(&PruneOptions::default()).unwrap();
            }
            *noted.lock() = versions(&repo).contains(&1) && forget(&shared.ids[2]).is_ok();
        };
        let run = |store| ForgetByPolicy.run(&world, store, Host::First);
        world.at_every_step(&Fault::Pause(Arc::new(meanwhile)), run, |step, result| {
            let context = format!("step {step} gives {result:?}");
            let found = assert_all_restore(&world.open_as_anyone(&context), &context);
            assert_eq!(found, if *has_counted.lock() { [1] } else { [2] }, "{context}");
        });
    }
}

#[test]
fn init_beside_another() {
    let world = Arc::new(World::empty());
    let init = |world: &World, store, host| {
        let repo = Repository::init(world.location(), &init_options(Format::Two), &world.options(store, host))?;
        world.save(&repo, if host == Host::First { 1 } else { 2 }).map(drop)
    };
    let has_other_succeeded = Arc::new(Mutex::new(false));
    let (shared, has_succeeded) = (world.clone(), has_other_succeeded.clone());
    let meanwhile = move || *has_succeeded.lock() = init(&shared, shared.sound_store(), Host::Second).is_ok();
    let run = |store| init(&world, store, Host::First);
    let steps = world.at_every_step(&Fault::Pause(Arc::new(meanwhile)), run, |step, result| {
        let context = format!("step {step}");
        assert_ne!(result.is_ok(), *has_other_succeeded.lock(), "{context}: exactly one must win");
        let repo = world.open_as_anyone(&context);
        assert_eq!(assert_all_restore(&repo, &context), [if result.is_ok() { 1 } else { 2 }]);
        assert!(is_intact(&repo), "{context}");
    });
    assert!(steps > 10);
}

#[test]
fn a_prune_with_grace_neither_waits_for_a_backup_nor_fails_one() {
    let world = Arc::new(World::new(Format::Two));
    world.let_time_pass();
    let prune = |world: &World, store, host| {
        let grace = Some(std::time::Duration::from_secs(60));
        world.open(store, host)?.prune(&PruneOptions { grace, max_unused_percent: 0.0, ..Default::default() }).map(drop)
    };
    // Nobody sleeps past a lock here, so both must succeed, and a stream has no second attempt.
    for prune_sleeps in [false, true] {
        let shared = world.clone();
        let run = move |world: &World, store, host| {
            if prune_sleeps == (host == Host::First) {
                prune(world, store, host)
            } else {
                Import.run(world, store, host)
            }
        };
        let meanwhile = move || run(&shared, shared.sound_store(), Host::Second).unwrap();
        world.at_every_step(
            &Fault::Pause(Arc::new(meanwhile)),
            |store| run(&world, store, Host::First),
            |step, result| {
                result.unwrap();
                PruneWithGrace.run(&world, world.sound_store(), Host::Second).unwrap();
                assert_eq!(assert_all_restore(&world.open_as_anyone(""), &format!("step {step}")), [1, 2, 20]);
            },
        );
    }
}

#[test]
fn a_reader_beside_a_prune_reports_no_false_loss() {
    struct NoWarnings;
    impl Monitor for NoWarnings {
        fn on_warning(&self, warning: &Warning) {
            panic!("{warning}");
        }
    }
    let world = Arc::new(World::new(Format::Two));
    let version_1 = Selection::new(world.ids[1]);
    type Read<'a> = &'a dyn Fn(&Repository) -> anyhow::Result<()>;
    let readers: [Read; 7] = [
        &|repo| repo.cat(&version_1, "changing".as_ref(), &mut Vec::new()),
        &|repo| repo.export(&version_1, None, &mut Vec::new()).map(drop),
        &|repo| repo.find("own", &FindOptions::default(), |_| Ok(())).map(|lost| assert_eq!(lost, 0)),
        &|repo| repo.history("/d/own".as_ref(), &Filter::default()).map(drop),
        &|repo| repo.stats(None).map(drop),
        &|repo| match repo.prune(&PruneOptions { dry_run: true, ..Default::default() }) {
            Err(error) if error.to_string().contains("forgotten and pruned") => Ok(()),
            result => result.map(drop),
        },
        &|repo| repo.check(&CheckOptions { read_data_percent: 100.0 }).map(|report| assert!(report.ok, "{report:?}")),
    ];
    for (number, read) in readers.iter().enumerate() {
        for other in [Prune, ForgetByIdAndPrune] {
            let shared = world.clone();
            let meanwhile = move || {
                shared.let_time_pass();
                other.run(&shared, shared.sound_store(), Host::Second).unwrap();
            };
            let run = |store| {
                let options =
                    OpenOptions { cache_dir: None, monitor: Arc::new(NoWarnings), ..world.options(store, Host::First) };
                read(&Repository::open(world.location(), &options)?)
            };
            world.at_every_step(&Fault::Pause(Arc::new(meanwhile)), run, |step, result| {
                assert!(result.is_ok(), "reader {number}, step {step}, beside {other:?}: {result:?}");
            });
        }
    }
}
