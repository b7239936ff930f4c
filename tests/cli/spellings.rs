//! Times, durations and sizes as other programs print them, and restic's words.

use crate::support::*;

const MOMENT: &str = "2025-06-01T01:00:05Z";

fn in_berlin() -> Sandbox {
    let mut s = Sandbox::new();
    s.set("TZ", "Europe/Berlin");
    s.write("d/f", "f");
    s
}

/// The time of a snapshot that is made with `--time`.
fn time_read_from(s: &Sandbox, text: &str) -> String {
    let id = s.snapshot(&format!("d --time '{text}'"));
    let list = s.json("list");
    let snapshot = list.as_array().unwrap().iter().find(|snapshot| snapshot["id"] == id).unwrap();
    snapshot["time"].as_str().unwrap().into()
}

#[test]
fn times_are_read_as_stat_date_and_git_print_them() {
    let mut s = in_berlin();
    // The last two zones are called CST, which has several meanings, and -03.
    for zone in ["Europe/Berlin", "Asia/Shanghai", "America/Sao_Paulo"] {
        s.set("TZ", zone);
        let printed = s.sh(&format!(
            "touch -d {MOMENT} d/f; stat -c %y d/f; stat -c %Y d/f
             for form in '' -u -R -Ins --rfc-3339=seconds +@%s '+%a %d %b %Y %r %Z'; do date -r d/f ${{form:+\"$form\"}}; done"
        ));
        printed.lines().for_each(|text| assert_eq!(time_read_from(&s, text), MOMENT, "{text}"));
    }
    let printed = s.sh(&format!(
        "git init -q g; cd g; git -c user.name=a -c user.email=a@b commit -q --allow-empty -m a --date={MOMENT}
         for form in default local iso iso-strict rfc raw; do git log --format=%ad --date=$form; done"
    ));
    printed.lines().for_each(|text| assert_eq!(time_read_from(&s, text), MOMENT, "{text}"));
}

#[test]
fn times_are_read_as_borg_and_restic_print_them_and_as_people_type_them() {
    let s = in_berlin();
    for (text, time) in [
        ("Sun, 2025-06-01 03:00:05", MOMENT),
        ("2025-06-01 03:00:05 +0200 CEST", MOMENT),
        ("2025-06-01 10:00:05 Asia/Tokyo", MOMENT),
        ("2025-06-01T10:00:05[Asia/Tokyo]", MOMENT),
        ("June 1st, 2025 at 3pm", "2025-06-01T13:00:00Z"),
        ("2025/6/1", "2025-05-31T22:00:00Z"),
        ("1748739605.000000000", MOMENT),
        ("20250601", "2025-05-31T22:00:00Z"),
        ("2025-06-01T03-04:00", "2025-06-01T07:00:00Z"),
        // The clocks went back, and forward.
        ("2025-10-26 02:30", "2025-10-26T00:30:00Z"),
        ("2025-10-26 02:30 CET", "2025-10-26T01:30:00Z"),
        ("2025-03-30 02:30", "2025-03-30T01:30:00Z"),
    ] {
        assert_eq!(time_read_from(&s, text), time, "{text}");
    }
    let earlier: jiff::Timestamp = time_read_from(&s, "2 hours ago").parse().unwrap();
    assert_eq!(jiff::Timestamp::now().duration_since(earlier).as_hours(), 2);
    let earlier: jiff::Timestamp = time_read_from(&s, "1 year, 2 months ago").parse().unwrap();
    assert!((423..429).contains(&(jiff::Timestamp::now().duration_since(earlier).as_hours() / 24)));
}

#[test]
fn what_is_ambiguous_is_refused_by_name() {
    let s = in_berlin();
    let times =
        ["2025-06-01 03-00", "2025-06-01T03-00-05", "01/06/2025", "2025060103", "2025023003", "2025-06-01 03:00 IST"];
    let flags = [
        ("snapshot d --time", &times[..]),
        ("snapshot d --exclude-larger-than", &["1.000", "1,000", "1,5G", "2.000k", "1.000.000"]),
        ("prune --grace", &["1.000s", "1,000s", "1:30", "1 month", "6M"]),
    ];
    for (flag, texts) in flags {
        texts.iter().for_each(|text| s.fails(2, &format!("{flag} '{text}'"), &format!("{text:?} is ambiguous")));
    }
    s.fails(2, "snapshot d --time 'Mon, 2025-06-01 03:00'", "that date is a Sunday");
    s.fails(2, "snapshot d --time '2025-02-30'", "does not exist");
    s.write(".config/cdcbak/config.toml", "exclude-larger-than = 1.000");
    has(&s.run("snapshot d").stderr, "= 1.000 is ambiguous");
    s.write(".config/cdcbak/config.toml", "exclude-larger-than = 500.0");
    s.ok("snapshot d --dry-run");
    s.fails(2, "snapshot d --time 'Jun 1 1530'", "needs a year");
    s.fails(2, "snapshot d --time '3 ago'", "has no unit");
    s.remove(".config");
    assert!(s.ids().is_empty());
}

#[test]
fn sizes_are_read_with_their_units_in_words() {
    let s = Sandbox::new();
    s.write("d/at", [1; 2048]);
    s.write("d/over", [1; 2049]);
    for size in ["2048 bytes", "2 kilobytes", "2.000 KiB", "2.05 kB", "2.0K"] {
        s.snapshot(&format!("d --exclude-larger-than '{size}'"));
        assert_eq!(s.ok("ls -R latest").contains("over"), size == "2.05 kB", "{size}");
        has(&s.ok("ls -R latest"), "d/at");
    }
}

#[test]
fn periods_and_durations_are_read_in_words() {
    let s = in_berlin();
    for date in ["2023-11-01", "2024-01-01", "2025-05-10", "2025-06-01"] {
        s.snapshot(&format!("d --time {date}"));
    }
    for (period, kept) in [("30 days", 2), ("2.weeks", 1), ("1 year, 6 months", 3), ("1y 8m", 4)] {
        let report = s.json(&format!("forget -n --keep-within '{period}'"));
        let decisions = report["snapshots"].as_array().unwrap();
        assert_eq!(decisions.iter().filter(|decision| decision["keep"] == true).count(), kept, "{period}");
    }
    for (duration, seconds) in [("1 minutes 3.00 seconds", 63.0), ("1.5 days", 129_600.0), ("1 Hour and 1 min", 3660.0)]
    {
        let time: jiff::Timestamp = time_read_from(&s, &format!("{duration} ago")).parse().unwrap();
        let late_by = jiff::Timestamp::now().duration_since(time).as_secs_f64() - seconds;
        assert!((0.0..30.0).contains(&late_by), "{duration}: {late_by}");
    }
}

#[test]
fn a_time_beyond_the_year_9999_is_shown_as_it_is() {
    let mut s = Sandbox::new();
    s.sh("mkdir d; echo f > d/f; tar -c -H pax --pax-option mtime:=253405756800 d/f | cdcbak import -");
    has(&s.ok("ls -lR latest"), "10000-02-10 00:00:00");
    has(&s.ok("history /d/f"), "10000-02-10 00:00:00");
    assert_eq!(s.json("ls latest d/f")[0]["mtime"], "+010000-02-10T00:00:00Z");
    has(&s.sh("cdcbak export latest | tar -tv"), "10000-02-10");
    if has_root() {
        s.unmount_at_end("m");
        let mount = s.spawn("mount m");
        wait_until("it is mounted", || s.path("m/latest").exists());
        assert_eq!(s.sh("find m/latest/ -name f -printf %Ts"), "253405756800");
        signal(&mount, rustix::process::Signal::TERM);
        finish(mount);
    }
}

#[test]
fn restics_words_work_where_they_mean_the_same() {
    let s = Sandbox::new();
    s.sh("mkdir d; touch d/kept d/left; cdcbak backup -H laptop -e left d; cdcbak backup -f -H laptop -e left d");
    assert_eq!(column(&s.json("snapshots -H laptop"), "host"), ["laptop", "laptop"]);
    assert_eq!(s.ok("ls -R latest"), "d/kept\n");
    s.ok("forget -l 1 --retry-lock 1m");
    assert_eq!(s.ids().len(), 1);
}

#[test]
fn restics_other_words_lead_to_ours() {
    let mut s = Sandbox::new();
    for (line, way) in [
        ("restore latest --target out", "--to DIR"),
        ("restore latest:/home --to out", "with no colon"),
        ("restore latest --to out --overwrite never", "takes no value"),
        ("dump latest f", "cdcbak cat"),
        ("backup --stdin --stdin-filename f", "--stdin NAME"),
        ("check --read-data-subset=5%", "--read-data=10%"),
        ("copy --from-repo other", "copy --to"),
        ("list --no-lock", "leave it out"),
    ] {
        s.fails(2, line, way);
    }
    has(&s.exits(0, "list --limit-upload 500").stderr, "write 500K");
    s.env.remove("CDCBAK_REPO");
    s.set("RESTIC_REPOSITORY", "elsewhere");
    has(&s.run("list").stderr, "RESTIC_REPOSITORY is not read");
}
