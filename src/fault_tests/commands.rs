//! Every command that writes to a repository that exists, and what it does to the [`World`].

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::memory_store::MemoryStore;
use super::world::*;
use crate::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Command {
    /// Saves version 10, which relies on the dead data of version 0.
    Snapshot,
    /// Saves version 20 likewise, but from a stream.
    Import,
    /// Brings version 3 from the second repository.
    Copy,
    /// Keeps only the newest.
    ForgetByPolicy,
    /// Forgets version 2, and prunes.
    ForgetByIdAndPrune,
    /// Brings version 0 back.
    Unforget,
    /// Of version 2.
    Tag,
    /// Of version 2, forgetting the original.
    Rewrite,
    Prune,
    /// Twice, with time for the packs to ripen in between.
    PruneWithGrace,
    Repair,
    RepairFromCopy,
    KeyAdd,
    /// Removes the other host's key.
    KeyRemove,
    KeyPasswd,
    Upgrade,
}

use Command::*;

impl Command {
    pub const ALL: [Command; 16] = [
        Snapshot,
        Import,
        Copy,
        ForgetByPolicy,
        ForgetByIdAndPrune,
        Unforget,
        Tag,
        Rewrite,
        Prune,
        PruneWithGrace,
        Repair,
        RepairFromCopy,
        KeyAdd,
        KeyRemove,
        KeyPasswd,
        Upgrade,
    ];

    /// The format in which it has the most to do.
    pub fn format(self) -> Format {
        if self == Upgrade { Format::One } else { Format::Two }
    }

    pub fn is_repair(self) -> bool {
        matches!(self, Repair | RepairFromCopy)
    }

    /// The version that is there once it has reported success.
    pub fn saves(self) -> Option<u64> {
        match self {
            Snapshot => Some(10),
            Import => Some(20),
            Copy => Some(3),
            Unforget => Some(0),
            _ => None,
        }
    }

    /// Does the harm that it is to mend.
    pub fn prepare(self, world: &World) {
        match self {
            Repair => {
                for name in [format!("snapshots/{}", world.ids[2]), format!("keys/{}", world.keys[0]), "config".into()]
                {
                    world.harm(&name, |bytes| bytes[99] ^= 1);
                }
                // This takes its parity and its trailer, and leaves its block.
                world.harm(&world.largest_pack(), |bytes| bytes.truncate(15_300));
            }
            RepairFromCopy => {
                let pack = world.largest_pack();
                world.disk.lock().files.remove(&pack);
            }
            _ => {}
        }
    }

    pub fn run(self, world: &World, store: Arc<MemoryStore>, host: Host) -> Result<()> {
        let mut repo = world.open(store, host)?;
        let erasing =
            PruneOptions { max_unused_percent: 0.0, max_batch_bytes: world.max_batch_bytes, ..PruneOptions::default() };
        let version_2 = selected(&world.ids[2]);
        match self {
            Snapshot => world.save(&repo, 10).map(drop),
            Import => repo.import(&archive_of(20)[..], Some("/d".as_ref()), &labelled(20)).map(drop),
            Copy => {
                let report = world.copy.copy_to(&repo, &CopyOptions::default())?;
                ensure!(report.snapshots_failed == 0, "not all were copied");
                Ok(())
            }
            ForgetByPolicy => {
                let policy = Policy { last: Some(1), ..Policy::default() };
                repo.forget(&ForgetOptions { policy, ..Default::default() }).map(drop)
            }
            ForgetByIdAndPrune => {
                // A `tag` or `rewrite` that is not done has left two.
                let listed = repo.list(&Filter { tags: vec!["2".into()], ..Filter::default() })?;
                let ids: Vec<String> = listed.iter().map(|snapshot| snapshot.id.to_string()).collect();
                if !ids.is_empty() {
                    repo.forget(&ForgetOptions { selected: Selected { ids, ..version_2 }, ..Default::default() })?;
                }
                repo.prune(&PruneOptions::default()).map(drop)
            }
            Unforget => repo.unforget(&[world.ids[0].to_string()]).map(drop),
            Tag => repo.tag(&version_2, &[format!("{host:?}")], &[]).map(drop),
            Rewrite => {
                let mut options = RewriteOptions { selected: version_2, forget: true, ..Default::default() };
                options.excludes.add_pattern("own")?;
                repo.rewrite(&options).map(drop)
            }
            Prune => repo.prune(&erasing).map(drop),
            PruneWithGrace => {
                let options = PruneOptions {
                    grace: Some(Duration::from_secs(3600)),
                    max_unused_percent: 0.0,
                    ..Default::default()
                };
                for _ in 0..2 {
                    world.let_time_pass();
                    repo.prune(&options)?;
                }
                Ok(())
            }
            Repair | RepairFromCopy => {
                let report = repo.repair(&RepairOptions { from: (self == RepairFromCopy).then_some(&world.copy) })?;
                ensure!(report.lost.is_empty() && report.lost_snapshots.is_empty() && report.unreadable.is_empty());
                Ok(())
            }
            KeyAdd => repo.add_key(&host.new_password(), None).map(drop),
            KeyRemove => repo.remove_key(&world.keys[usize::from(host == Host::First)].to_string()).map(drop),
            KeyPasswd => repo.change_password(&host.new_password(), None).map(drop),
            Upgrade => repo.upgrade().map(drop),
        }
    }

    /// Whether the first host's run of it has had its effect.
    pub fn is_done(self, world: &World, repo: &Repository) -> bool {
        let opens = |password| world.open_with(world.sound_store(), Host::First, password).is_ok();
        let all_of_version_2 = |is_so: fn(&SnapshotInfo) -> bool| matches!(&repo.list(&Filter { tags: vec!["2".into()], ..Filter::default() }).unwrap()[..], [only] if is_so(only));
        let is_empty = |dir| world.disk.lock().names_in(dir).iter().all(|name| name.contains("probe"));
        match self {
            Snapshot | Import | Copy | Unforget => {
                self.saves().is_some_and(|version| versions(repo).contains(&version))
            }
            ForgetByPolicy => versions(repo) == [2],
            ForgetByIdAndPrune => versions(repo) == [1] && is_empty("forgotten"),
            Tag => all_of_version_2(|snapshot| snapshot.tags == ["2", "First"]),
            Rewrite => all_of_version_2(|snapshot| snapshot.files == 1),
            Prune | PruneWithGrace => repo.stats(None).unwrap().unused_bytes == 0 && is_empty("forgotten"),
            Repair | RepairFromCopy => is_intact(repo),
            KeyAdd => opens(Host::First.new_password()),
            KeyRemove => !opens(Host::Second.password()),
            KeyPasswd => opens(Host::First.new_password()) && !opens(Host::First.password()),
            Upgrade => repo.storage.config.format == Format::Two && world.disk.lock().names_in("receipts").len() == 2,
        }
    }
}

fn archive_of(version: u64) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in files_of(version) {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        header.set_mode(0o600);
        archive.append_data(&mut header, name, &bytes[..]).unwrap();
    }
    archive.into_inner().unwrap()
}

/// One test for each command, so that they can run side by side.
macro_rules! test_each_command {
    ($test:ident) => {
        crate::fault_tests::commands::test_each_command!($test:
            snapshot Snapshot, import Import, copy Copy, forget_by_policy ForgetByPolicy,
            forget_by_id_and_prune ForgetByIdAndPrune, unforget Unforget, tag Tag, rewrite Rewrite, prune Prune,
            prune_with_grace PruneWithGrace, repair Repair, repair_from_copy RepairFromCopy, key_add KeyAdd,
            key_remove KeyRemove, key_passwd KeyPasswd, upgrade Upgrade);
    };
    ($test:ident: $($name:ident $command:ident),+) => {$(
        #[test]
        fn $name() {
            $test(Command::$command);
        }
    )+};
}
pub(super) use test_each_command;

/// Every snapshot restores, and versions 1 and 2 are there unless `command` forgets them.
#[track_caller]
pub fn assert_nothing_is_lost(repo: &Repository, command: Command, context: &str) {
    let versions = assert_all_restore(repo, context);
    assert!(versions.contains(&1) || command == Command::ForgetByPolicy, "{context}: {versions:?}");
    assert!(versions.contains(&2) || command == Command::ForgetByIdAndPrune, "{context}: {versions:?}");
}
