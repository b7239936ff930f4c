//! Unusual snapshots: which are, which are not, and what follows.

use crate::jobs::with_job;
use crate::support::*;

const ENCRYPT: &str = r#"encrypt() { for f; do openssl enc -aes-256-ctr -k x -md sha256 -in "$f" -out "$f.locked" 2>/dev/null; rm "$f"; done; }"#;

/// 12 letters, 12 photos, and 120 small notes.
fn write_home(s: &Sandbox) {
    for number in 0..12 {
        s.write(format!("d/letters/{number}"), text(number, 9000));
        s.write(format!("d/photos/{number}"), [b"\xff\xd8\xff\xe0", &random(number, 9000)[..]].concat());
    }
    (0..120).for_each(|number| s.write(format!("d/notes/{number}"), text(100 + number, 200)));
}

fn reasons_after(source: &str, script: &str) -> String {
    let s = Sandbox::new();
    write_home(&s);
    s.snapshot(source);
    s.sh(&format!("{ENCRYPT}; {script}"));
    s.json(&format!("snapshot {source}"))["unusual"].to_string()
}

#[test]
fn removal_and_noise_are_unusual_and_change_no_exit_code() {
    has(&reasons_after("d", "rm -r d/notes"), "120 of 144 files are gone");
    has(&reasons_after("d", "truncate -s 0 d/notes/*"), "gone or empty");
    has(&reasons_after("d", "encrypt d/notes/*"), "turned into noise");
    has(&reasons_after("d/photos", "encrypt d/photos/*"), "about 12 of 12 files");
    has(&reasons_after("d/letters", "for f in d/letters/*; do head -c 9000 /dev/urandom > $f; done"), "noise");
    has(&reasons_after("d", "mkdir d/new; seq 120 | split -l 1 - d/new/; rm d/notes/*"), "notes held 120 files");
}

#[test]
fn everyday_work_is_not_unusual() {
    let scripts = [
        "mv d/notes d/moved",
        "mkdir d/moved; mv d/notes/* d/moved",
        "sed -i s/e/E/ d/notes/* d/letters/*; touch d/photos/*",
        "gzip d/notes/* d/letters/*",
        "mv d/notes d/notes-2.0; sed -i 1d d/notes-2.0/*; mv d/photos d/pictures",
        "head -c 2M /dev/urandom | split -b 10000 - d/new-",
        "rm d/letters/* d/photos/*",
    ];
    for script in scripts {
        assert_eq!(reasons_after("d", script), "[]", "{script}");
    }
}

#[test]
fn a_stream_that_shrinks_to_a_sliver_is_unusual() {
    let s = Sandbox::new();
    let save = |last: u32| s.exits(0, &format!("snapshot --stdin dump --command -- seq {last}")).stderr;
    assert_eq!([save(10_000), save(5000)], ["", ""]);
    has(&save(10), "/dump shrank from 23.3 KiB to 21 B");
    s.fails(1, "-r repo status", &format!("`cdcbak -r {} restore ", s.path("repo").display()));
    s.fails(1, "status", "--to DIR");
    save(5000);
    s.fails(1, "status", "usual again");
}

#[test]
fn after_ransomware_on_day_five_nothing_is_thinned_out_and_one_command_gives_day_four_back() {
    for format in ["--format 1", "--encrypt"] {
        let s = with_job(format, "sources = '~/d'\nkeep-last = 1\ngrace = 0\n[streams]\nclock = 'date +%N'");
        write_home(&s);
        let mut day_four = Vec::new();
        for day in 1..=7 {
            s.write("d/diary", format!("day {day}"));
            if day == 4 {
                day_four = s.describe("d");
            }
            if day == 5 {
                s.sh(&format!("{ENCRYPT}; encrypt d/*/*; echo pay > d/READ-ME"));
            }
            let run = s.exits(i32::from(day >= 5), "run");
            assert_eq!(run.stdout.contains("turned into noise"), day >= 5, "{}", run.stdout);
        }
        let list = s.ok("list --path d");
        assert_eq!(
            list.lines().skip(1).map(|line| line.contains("(unusual)")).collect::<Vec<_>>(),
            [false, true, true, true]
        );
        assert_eq!(s.ok("list --path /clock").lines().count(), 2);
        has(&s.exits(0, "forget --dry-run").stderr, "is unusual");

        let advice = s.exits(1, "status").stdout;
        let command = advice.split('`').find(|part| part.starts_with("cdcbak restore")).unwrap();
        s.sh(command);
        assert_eq!(s.describe("d"), day_four);

        s.sh("cdcbak tag --add kept --path d; fails cdcbak status; cdcbak status --accept; cdcbak run; cdcbak status");
        assert_eq!(s.ok("list --path d").lines().count(), 2);
    }
}

#[test]
fn an_alarm_outlasts_the_snapshot_that_raised_it_and_a_change_of_sources() {
    let s = with_job("", "sources = ['~/d', '~/e']\n[profiles.other]\nsources = '~/f'");
    write_home(&s);
    s.sh(&format!(
        "{ENCRYPT}; mkdir e f; touch e/1 f/1; cdcbak run --all; encrypt d/*/*; fails cdcbak run; fails cdcbak run"
    ));
    s.sh(&format!("cdcbak forget {}; cdcbak -P other status --accept || true", s.ids()[2]));
    s.fails(1, "status", "turned into noise");
    for sources in ["d", "d e f"] {
        has(&s.exits(0, &format!("snapshot {sources}")).stderr, "turned into noise");
    }
    s.sh("cdcbak forget --keep-last 1");
    has(&s.exits(0, "snapshot").stderr, "turned into noise");
    s.sh("cdcbak status --accept; cdcbak run");
}

#[test]
fn a_source_that_was_added_or_missing_for_a_night_hides_nothing() {
    let s = with_job("", "sources = ['~/d', '~/e']");
    write_home(&s);
    s.sh("mkdir e; touch e/f; cdcbak snapshot d; mv d/notes notes");
    s.fails(1, "run", "files are gone");
    s.sh(&format!("mv notes d/; cdcbak status --accept; cdcbak run; {ENCRYPT}; mv d away; fails cdcbak run; encrypt away/*/*; mv away d"));
    s.fails(1, "run", "turned into noise");
}
