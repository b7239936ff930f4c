//! What holds of `migrate` for both tools, with the real ones.

use crate::support::*;

/// One way to make and read an old repository, which is always in `old`.
#[derive(Clone, Copy, Debug)]
pub enum Old {
    Restic { program: &'static str, version: u8 },
    Borg { program: &'static str, encryption: &'static str },
}

pub const RESTIC: Old = Old::Restic { program: "restic", version: 2 };
pub const BORG: Old = Old::Borg { program: "borg-1.4", encryption: "none" };
const DEBIANS_RESTIC: Old = Old::Restic { program: "/usr/bin/restic", version: 1 };
const DEBIANS_BORG: Old = Old::Borg { program: "/usr/bin/borg", encryption: "repokey-blake2" };

impl Old {
    pub fn start(self) -> Sandbox {
        let mut s = Sandbox::new();
        let old = s.path("old").display().to_string();
        for (name, value) in [("RESTIC_REPOSITORY", &*old), ("BORG_REPO", &old), ("LC_ALL", "C.UTF-8")] {
            s.set(name, value);
        }
        s.set("RESTIC_PASSWORD", "old secret");
        s.set("BORG_PASSPHRASE", "old secret");
        s.sh(&match self {
            Old::Restic { program, version } => format!("{program} init --repository-version {version}"),
            Old::Borg { program, encryption } => format!("{program} init --encryption {encryption}"),
        });
        s
    }

    /// The command that saves `paths` at noon on that day of January 2020.
    pub fn save(self, day: u8, paths: &str) -> String {
        match self {
            Old::Restic { program, .. } => format!("{program} -q backup --time '2020-01-{day:02} 12:00:00' {paths}"),
            Old::Borg { program, .. } => {
                format!("{program} create --timestamp 2020-01-{day:02}T12:00:00 ::day-{day} {paths}")
            }
        }
    }

    pub fn migrate(self) -> String {
        match self {
            Old::Restic { .. } => "migrate restic old".into(),
            Old::Borg { program, .. } => format!("migrate borg old --borg-command {program}"),
        }
    }

    fn restore(self, name: &str) -> String {
        match self {
            Old::Restic { program, .. } => format!("{program} restore {name} --target theirs"),
            Old::Borg { program, .. } => format!("mkdir theirs; cd theirs; {program} extract ::{name}"),
        }
    }
}

fn assert_same_as_old_tool_restores(old: Old) {
    let s = old.start();
    s.make_varied_tree("home/d");
    s.sh(r#"cd home/d; for name in 'q"uote' 'back\slash' '\x41' $'\a\e\x7f' $'nb\xc2\xa0sp' ' lead ' '#hash' '{now}' 'é😀' '*' -; do echo "$name" > "./$name"; done
            ln -s $'\xff\xfe' odd-link; mkdir sticky setgid; chmod 1777 sticky; chmod 2750 setgid; setfattr -n user.empty sub; setfattr -n user.top -v 1 .
            touch -d '2200-01-01 00:00:00.000000001' ./-; seq 90000 | gzip > recent.gz; ln fifo sub/fifo; cp sub/deep/random.bin twin; chmod 751 ."#);
    s.write("home/e/f", "beside");
    if has_root() {
        s.sh("cd home/d; mknod char c 1 300; mknod block b 259 70000; chown 4321:8765 twin .; chown -h 99 link; setcap cap_net_raw+p twin");
    }
    let paths = "$PWD/home/d $PWD/home/e";
    s.sh(&old.save(1, paths));
    s.sh("cd home/d; echo more >> notes.txt; chmod 600 twin; mv sub/deep moved; rm link; mkdir link; rmdir hollow; echo 2 | tee hollow $'new\\nline \\xff' ' lead '");
    s.sh(&format!("{}; {}", old.save(2, paths), old.save(3, paths)));

    let migrated = s.json(&old.migrate())["migrated"].clone();
    assert_eq!(column(&migrated, "time"), [1, 2, 3].map(|day| format!("2020-01-0{day}T12:00:00Z")));
    for (name, id) in column(&migrated, "old_name").iter().zip(column(&migrated, "id")) {
        s.sh(&old.restore(name));
        for source in ["d", "e"] {
            let theirs = s.describe(&format!("theirs{}/{source}", s.path("home").display()));
            let ours = s.restored(&id, source);
            let unlike: Vec<_> = ours.iter().zip(&theirs).filter(|(ours, theirs)| ours != theirs).collect();
            assert!(unlike.is_empty() && ours.len() == theirs.len(), "{name}: {unlike:#?}");
        }
        s.remove("theirs");
    }
    s.ok("check --read-data");

    let next = s.json("snapshot home/d home/e");
    assert!(next["files_new"] == 0 && number(&next["new_bytes"]) < 1 << 20, "{next}");
    s.ok("forget --keep-last 2");
    assert_eq!(s.ids().len(), 2, "the histories are one");
}

#[test]
fn restic_of_version_2_restores_the_same() {
    assert_same_as_old_tool_restores(RESTIC);
}

#[test]
fn restic_of_version_1_restores_the_same() {
    assert_same_as_old_tool_restores(DEBIANS_RESTIC);
}

#[test]
fn borg_1_4_restores_the_same() {
    assert_same_as_old_tool_restores(BORG);
}

#[test]
fn debians_borg_restores_the_same() {
    assert_same_as_old_tool_restores(DEBIANS_BORG);
}

#[test]
fn a_run_goes_on_where_the_last_stopped_and_brings_back_nothing_that_was_taken_out() {
    for old in [RESTIC, BORG] {
        let s = old.start();
        for day in 1..=4 {
            s.write(format!("d/{day}"), random(day.into(), 3_000_000));
            s.sh(&old.save(day, "$PWD/d"));
        }
        let migrate = old.migrate();
        has(&s.ok(&format!("{migrate} --dry-run --since 2020-01-02")), "would migrate 3 snapshots");
        s.fails(2, &format!("{migrate} --path elsewhere"), "no snapshot fits");
        s.fails(1, &format!("{migrate} 0123456789"), "has no snapshot");
        assert_eq!(s.files("repo/packs").len(), 0);

        let mut child = s.spawn(&format!("{migrate} --limit-upload 4M"));
        wait_until("one has been migrated", || !s.files("repo/snapshots").is_empty());
        child.kill().unwrap();
        finish(child);
        s.drop_index();
        let run = s.ok(&migrate);
        has(&run, "here already");
        let here = format!("MiB there, {:.1} MiB here\n", s.size_of("repo/packs") as f64 / f64::from(1 << 20));
        assert!(run.ends_with(&here), "{run}");
        assert_eq!(s.ids().len(), 4);
        s.assert_restores("latest", "d");

        s.sh("cdcbak forget latest~1; cdcbak tag latest --add new; cdcbak rewrite latest~1 --exclude 1 --forget");
        let before = s.stored_files();
        let again = s.json(&migrate);
        assert_eq!([&again["snapshots_skipped"], &again["snapshots_held_back"]], [3, 1]);
        let (change, all) = match old {
            Old::Restic { .. } => ("restic rewrite --forget --exclude 2", ""),
            Old::Borg { .. } => ("borg-1.4 rename ::day-2 day-two", "'day-*'"),
        };
        s.sh(change);
        let changed = column(&s.json(&format!("{migrate} {all} --dry-run"))["migrated"], "time");
        assert!(changed.iter().all(|time| time.starts_with("2020-01-03")), "{changed:?}");
        assert_eq!(s.stored_files(), before);
    }
}

#[test]
fn what_an_earlier_snapshot_held_is_not_read_again() {
    for old in [RESTIC, BORG] {
        let s = old.start();
        s.write("d/sub/large", random(1, 2_000_000));
        s.write("d/touched", random(2, 1000));
        s.sh(&format!("{}; cdcbak {}", old.save(1, "$PWD/d"), old.migrate()));
        let first_files = s.files("old/data");
        s.sh(&format!("touch d/touched; echo new > d/new; {}", old.save(2, "$PWD/d")));
        s.edit(&first_files[0], |bytes| bytes[100..1_900_000].fill(0));
        s.ok(&old.migrate());
        s.assert_restores("latest", "d");
    }
}

#[test]
fn damage_costs_only_the_files_that_it_hits_until_it_is_mended() {
    for old in [RESTIC, BORG] {
        let s = old.start();
        s.write("d/sub/hit", random(1, 400_000));
        s.sh("ln d/sub/hit d/z-link; for n in 1 2 3 4; do echo $n | tee d/sub/$n > d/$n; done");
        s.sh(&format!("{}; echo 5 > d/5; {}; cp -a old pristine", old.save(1, "$PWD/d"), old.save(2, "$PWD/d")));
        s.edit(&s.files("old/data")[0], |bytes| bytes[200_000..200_100].fill(0));
        for _ in 0..2 {
            let warnings = s.exits(3, &old.migrate()).stderr;
            ["d/sub/hit is left out", "d/z-link is left out"]
                .iter()
                .for_each(|name| assert_eq!(warnings.matches(name).count(), 2, "{warnings}"));
            assert_eq!(s.ids().len(), 2);
        }
        s.sh("cdcbak restore latest --to out; diff -r -x hit -x z-link d out/d; test ! -e out/d/sub/hit");
        s.sh("cp -a repo rewritten; cdcbak -r rewritten rewrite --exclude 1 --forget; cp -a pristine/data old");
        has(&s.exits(3, &format!("-r rewritten {} ", old.migrate())).stdout, "2 snapshots partial");
        let healed = s.json(&old.migrate());
        s.assert_restores(&column(&healed["migrated"], "id")[1], "d");
        assert_eq!(s.json(&old.migrate())["snapshots_skipped"], 2);
    }
}
