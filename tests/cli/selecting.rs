//! Which snapshot a name means, and which snapshots `forget` judges.

use crate::support::*;

/// Saves `dir`, whose one file then holds `label`.
fn save(sandbox: &Sandbox, dir: &str, label: &str, flags: &str) -> String {
    sandbox.write(format!("{dir}/f"), label);
    sandbox.snapshot(&format!("{dir} {flags}"))
}

fn with_profile() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .write(".config/cdcbak/config.toml", "sources = '~/docs'\nkeep-last = 1\n[profiles.mail]\nsources = '~/mail'");
    sandbox
}

#[test]
fn a_time_means_the_newest_snapshot_at_or_before_it() {
    let sandbox = Sandbox::new();
    let days_ago =
        |days: i64| format!("--time {}", jiff::Timestamp::now() - jiff::SignedDuration::from_hours(24 * days));
    save(&sandbox, "s", "morning", "--time 2020-03-01T08:00:00.5");
    save(&sandbox, "s", "evening", "--time 2020-03-01T22:00");
    save(&sandbox, "s", "next day", "--time 2020-03-02T00:00");
    save(&sandbox, "s", "9 days", &days_ago(9));
    save(&sandbox, "s", "2 days", &days_ago(2));
    save(&sandbox, "s", "now", "");
    let weekday = jiff::Timestamp::now().strftime("%A").to_string();
    for (time, expected) in [
        ("2020-03-01", "evening"),
        ("2020-03-01 08:00:00", "morning"),
        ("2020-03-02T00:30+01:00", "evening"),
        ("3d", "9 days"),
        ("yesterday", "2 days"),
        (&weekday, "9 days"),
        ("2020-03-01^", "morning"),
    ] {
        assert_eq!(sandbox.ok(&format!("cat '@{time}' s/f")), expected, "{time}");
    }
    sandbox.fails(1, "ls @2020-02-29", "the oldest is");
    sandbox.fails(2, "ls @3m", "minutes or months");
}

#[test]
fn a_caret_steps_back_among_the_same_host_and_sources() {
    let sandbox = Sandbox::new();
    let first = save(&sandbox, "docs", "1", "");
    save(&sandbox, "docs", "2", "");
    save(&sandbox, "docs", "other host", "--host other");
    save(&sandbox, "mail", "other sources", "");
    sandbox.write("docs/secret", "");
    let last = save(&sandbox, "docs", "3", "");
    sandbox.ok("rewrite --exclude secret");
    for (id, expected) in [(format!("{last:.8}^"), "2"), ("latest^".into(), "2"), ("latest^^".into(), "1")] {
        assert_eq!(sandbox.ok(&format!("cat {id} docs/f")), expected, "{id}");
    }
    sandbox.fails(1, &format!("ls {first}^"), "is the first of its host and sources");
}

#[test]
fn latest_with_a_path_counts_the_snapshots_that_cover_it() {
    let sandbox = Sandbox::new();
    sandbox.write("docs/deleted", "");
    save(&sandbox, "docs", "old docs", "");
    sandbox.sh("rm docs/deleted");
    save(&sandbox, "docs", "docs", "");
    sandbox.sh("echo dump | cdcbak -q snapshot --stdin shop.sql");
    save(&sandbox, "mail", "mail", "");
    let absolute = sandbox.path("docs/f").display().to_string();
    for (arguments, expected) in [
        (format!("latest {absolute}"), "docs"),
        ("latest~1 docs/f".into(), "old docs"),
        ("latest shop.sql".into(), "dump\n"),
        ("latest f".into(), "mail"),
    ] {
        assert_eq!(sandbox.ok(&format!("cat {arguments}")), expected, "{arguments}");
    }
    has(&sandbox.ok("ls latest docs"), "docs/f");
    sandbox.ok("restore latest docs --to out");
    // An older version must not pass for the latest.
    sandbox.fails(1, "cat latest docs/deleted", "holds no docs/deleted");
}

#[test]
fn a_count_back_from_latest_that_finds_the_path_keeps_its_released_meaning() {
    let sandbox = Sandbox::new();
    for night in ["monday", "tuesday"] {
        save(&sandbox, "docs", night, "");
        save(&sandbox, "mail", "mail", "");
    }
    for path in ["docs/f", "f"] {
        let run = sandbox.exits(0, &format!("cat latest~1 {path}"));
        assert_eq!(run.stdout, "tuesday");
        has(&run.stderr, "counts the snapshots of other sources too");
    }
    assert_eq!(sandbox.ok("cat latest~3 docs/f"), "monday");
    assert_eq!(sandbox.sh("cdcbak restore latest~1 docs --to out >/dev/null; cat out/docs/f"), "tuesday");
    assert_eq!(sandbox.sh("cdcbak export latest~1 docs | tar -xO"), "tuesday");
    assert_eq!(sandbox.ok("cat latest^ docs/f"), "monday");
    assert_eq!(sandbox.exits(0, "cat latest~1 --path docs f").stderr, "");
    has(&sandbox.ok("diff latest~1 latest docs"), "M docs/f");
}

#[test]
fn a_profile_scopes_latest_on_any_host_unless_a_filter_is_given() {
    let sandbox = with_profile();
    save(&sandbox, "mail", "mail", "--host dead-laptop");
    save(&sandbox, "docs", "docs", "--tag t");
    assert_eq!(sandbox.ok("-P mail cat latest f"), "mail");
    assert_eq!(sandbox.ok("-P mail cat @now f"), "mail");
    assert_eq!(sandbox.ok("-P mail cat latest --tag t f"), "docs");
    assert_eq!(sandbox.json("-P mail list").as_array().unwrap().len(), 2);

    sandbox.sh("rm -r mail; echo new > docs/f");
    sandbox.fails(0, "-P mail restore latest --in-place --overwrite", "the only one that saved this profile");
    assert_eq!(sandbox.sh("cat docs/f mail/f"), "new\nmail");
    // With two hosts, it could be the wrong one's.
    save(&sandbox, "mail", "theirs", "--host colleague");
    sandbox.fails(2, "-P mail restore latest --in-place --overwrite", "name it by its id");
}

#[test]
fn a_profile_that_only_inherits_sources_may_have_saved_other_things() {
    let sandbox = Sandbox::new();
    let config = "sources = '~/docs'\n[profiles.db]\ntag = 'db'\n[profiles.mail]\nsources = '~/mail'";
    sandbox.write(".config/cdcbak/config.toml", config);
    sandbox.sh("echo old | cdcbak -q -P db snapshot --stdin shop.sql");
    has(&sandbox.ok("-P db ls latest"), "shop.sql");
    save(&sandbox, "docs", "docs", "");
    save(&sandbox, "mail", "mail", "");
    assert_eq!(sandbox.exits(0, "-P db cat latest f").stderr, "");
    sandbox.ok("-P db forget latest --dry-run");

    sandbox.sh("echo new | cdcbak -q -P db snapshot --stdin shop.sql");
    let ids = sandbox.ids();
    assert_eq!(sandbox.ok("-P db cat latest shop.sql"), "new\n");
    sandbox.fails(0, "-P db restore latest --to out", &format!("{:.8} is passed over", ids[3]));
    for command in ["forget latest --prune", "tag latest --add x", "rewrite latest --exclude f --forget"] {
        sandbox.fails(2, &format!("-P db {command}"), "name one by its id");
    }
    assert_eq!(sandbox.ids(), ids);
}

#[test]
fn a_profile_tells_of_a_later_snapshot_of_its_source_and_outlives_a_change_of_sources() {
    let sandbox = with_profile();
    sandbox.write("etc/c", "");
    save(&sandbox, "mail", "with etc", "etc");
    assert_eq!(sandbox.ok("-P mail cat latest mail/f"), "with etc");
    sandbox.fails(0, "-P mail restore latest --to out", "has other sources than the profile");
    for command in ["restore latest --in-place --overwrite", "restore latest --in-place --delete", "forget latest"] {
        sandbox.fails(2, &format!("-P mail {command}"), "name it by its id");
    }
    save(&sandbox, "mail", "alone", "");
    let later = save(&sandbox, "mail", "with etc", "etc");
    let run = sandbox.exits(0, "-P mail cat latest mail/f");
    assert_eq!(run.stdout, "alone");
    has(&run.stderr, &format!("{later:.8} is passed over"));
}

#[test]
fn a_lost_source_behind_a_symlink_is_still_found() {
    let sandbox = Sandbox::new();
    sandbox.write("disk/me/docs/f", "kept");
    sandbox.write(".config/cdcbak/config.toml", "[profiles.docs]\nsources = '~/data/me/docs'");
    sandbox.sh("ln -s disk data; cdcbak -P docs snapshot; rm -r disk/me");
    assert_eq!(sandbox.ok("cat latest --path data/me/docs f"), "kept");
    sandbox.ok("-P docs restore latest --in-place");
    assert_eq!(sandbox.read("data/me/docs/f"), b"kept");
}

#[test]
fn latest_with_two_paths_never_silently_undoes_a_newer_snapshot_of_one() {
    let sandbox = Sandbox::new();
    sandbox.write("mail/f", "old");
    save(&sandbox, "docs", "old", "mail");
    save(&sandbox, "docs", "new", "");
    sandbox.fails(2, "restore latest docs/f mail/f --in-place --overwrite", "docs/f with an older state");
    assert_eq!(sandbox.read("docs/f"), b"new");
    sandbox.fails(0, "restore latest docs/f mail/f --to out", "docs/f was saved again later");
}

#[test]
fn a_profile_keeps_forget_to_its_sources_and_this_host() {
    let sandbox = with_profile();
    for label in ["1", "2", "3"] {
        save(&sandbox, "mail", label, "");
        save(&sandbox, "mail", label, "--host other");
        save(&sandbox, "docs", label, "");
    }
    let ids = sandbox.ids();
    let removed = |line: &str| -> Vec<usize> {
        let report = sandbox.json(&format!("{line} --dry-run"));
        let gone = report["snapshots"].as_array().unwrap().iter().filter(|one| one["keep"] == false);
        gone.map(|one| ids.iter().position(|id| one["id"] == **id).unwrap()).collect()
    };
    assert_eq!(removed("-P mail forget"), [0, 3]);
    assert_eq!(removed("-P mail forget --keep-last 2"), [0]);
    assert_eq!(removed("-P mail forget latest"), [6]);
    assert_eq!(removed(&format!("-P mail forget {}", ids[1])), [1]);
    assert_eq!(removed("-P mail forget --keep-last 2 --host other"), [1]);
    assert_eq!(removed("forget --keep-last 2"), [0, 1, 2]);
    assert_eq!(removed("forget --keep-last 2 --group-by paths"), [0, 1, 2, 3, 4]);
    assert_eq!(removed("forget --keep-last 2 --group-by host"), [0, 1, 2, 3, 5]);
    assert_eq!(removed("forget --keep-last 2 --group-by ''"), [0, 1, 2, 3, 4, 5, 6]);
    sandbox.fails(2, "forget --keep-last 2 --group-by user", "cannot group by");
}

#[test]
fn forget_by_the_config_tells_of_snapshots_that_no_job_thins_out() {
    let sandbox = with_profile();
    save(&sandbox, "docs", "", "");
    save(&sandbox, "mail", "", "");
    save(&sandbox, "theirs", "", "--host other");
    assert_eq!(sandbox.exits(0, "forget").stderr, "");

    sandbox.write("old pics/f", "");
    sandbox.snapshot("docs 'old pics'");
    sandbox.snapshot("docs 'old pics'");
    let warning = sandbox.exits(0, "forget").stderr;
    has(&warning, "the sources of 2 snapshots of this host");
    let advice = warning.split('`').nth(1).unwrap();
    has(&sandbox.ok(&format!("forget {advice}")), "would remove 1 snapshot");

    // A filter by either of these sources would bring in a job's own snapshots.
    sandbox.ok("forget latest latest^");
    sandbox.snapshot("docs mail");
    has(&sandbox.exits(0, "forget").stderr, "`forget ID` removes one");
}

#[test]
fn the_configs_grouping_goes_only_with_its_job() {
    let sandbox = Sandbox::new();
    sandbox.write(".config/cdcbak/config.toml", "keep-last = 1\ngroup-by = 'host'");
    save(&sandbox, "mail", "", "");
    save(&sandbox, "docs", "", "");
    has(&sandbox.ok("forget --dry-run --keep-last 1"), "would remove 0 snapshots");
    has(&sandbox.ok("forget --dry-run"), "would remove 1 snapshot");
    sandbox.fails(2, "forget --keep-tag ''", "nothing says what to keep");

    // Finer groups only keep more.
    sandbox.write(".config/cdcbak/config.toml", "group-by = 'tags'");
    save(&sandbox, "docs", "", "--tag weekly");
    has(&sandbox.ok("forget --dry-run --keep-last 1"), "would remove 0 snapshots");
}

#[test]
fn a_snapshot_of_a_part_of_a_path_does_not_pass_for_all_of_it() {
    let sandbox = Sandbox::new();
    sandbox.write("home/docs/sub/f", "");
    save(&sandbox, "home/docs", "all", "");
    save(&sandbox, "home/docs/sub", "part", "");
    sandbox.fails(0, "restore latest ./home/docs --to out", "docs/sub was saved again later");
    assert_eq!(sandbox.read("out/docs/f"), b"all");
    // No snapshot covers this one.
    sandbox.fails(0, "ls latest ./home", "home/docs is in another");
    assert_eq!(sandbox.exits(0, "ls latest /").stderr, "");
}

#[test]
fn an_old_snapshot_of_a_whole_path_never_silently_wins_over_newer_ones_of_its_parts() {
    let sandbox = Sandbox::new();
    save(&sandbox, "d/a", "", "--host other");
    sandbox.snapshot("d");
    let whole = sandbox.snapshot("d");
    save(&sandbox, "d/a", "theirs", "--host other");
    sandbox.fails(0, "ls latest ./d", "d/a was saved again later");
    save(&sandbox, "d/a", "new", "");
    for id in ["latest~1", "latest^", "@now"] {
        sandbox.fails(0, &format!("ls {id} ./d"), "d/a was saved again later");
    }
    for flag in ["--overwrite", "--delete"] {
        sandbox.fails(2, &format!("restore latest ./d --in-place {flag}"), &format!("by its id, {whole:.8}"));
    }
    assert_eq!(sandbox.read("d/a/f"), b"new");
    sandbox.ok(&format!("restore {whole} ./d --in-place --overwrite"));
    assert_eq!(sandbox.read("d/a/f"), b"");
}

#[test]
fn a_diff_with_the_disk_tells_of_sources_that_latest_lacks() {
    let sandbox = Sandbox::new();
    save(&sandbox, "docs", "", "");
    save(&sandbox, "mail", "", "");
    sandbox.fails(0, "diff latest", "docs is in another");
    assert_eq!(sandbox.exits(0, "diff latest mail").stderr, "");
}

#[test]
fn a_job_without_sources_tells_of_the_profiles_that_it_judges_or_could_save() {
    let sandbox = Sandbox::new();
    let profiles = "[profiles.mail]\nsources = '~/mail'\nkeep-last = 9\n[profiles.docs]\nsources = '~/docs'";
    sandbox.write(".config/cdcbak/config.toml", format!("keep-last = 1\n{profiles}"));
    sandbox.fails(2, "snapshot", "-P docs, -P mail");
    save(&sandbox, "mail", "", "");
    let warning = sandbox.exits(0, "forget --dry-run").stderr;
    has(&warning, "the profile \"mail\", which has a policy of its own");
    assert!(!warning.contains("docs"), "{warning}");
    assert_eq!(sandbox.exits(0, "-P mail forget --dry-run").stderr, "");
}

#[test]
fn an_absolute_path_means_itself_if_a_snapshot_holds_it() {
    let sandbox = Sandbox::new();
    save(&sandbox, "a", "real", "--as /etc");
    sandbox.write("b/only", "jailed");
    save(&sandbox, "b", "jailed", "--as /srv/jail/etc");
    assert_eq!(sandbox.ok("cat latest /etc/f"), "real");
    assert_eq!(sandbox.ok("cat latest /etc/only"), "jailed");

    sandbox.sh("mv a/f a/g");
    sandbox.snapshot("a --as /etc");
    save(&sandbox, "b", "jailed", "--as /srv/jail/etc");
    sandbox.fails(1, "cat latest /etc/f", "holds no /etc/f");
}

#[test]
fn the_rules_within_a_period_keep_one_of_each_day_or_month() {
    let sandbox = Sandbox::new();
    for time in
        ["01-10T09:00", "01-20T09:00", "02-27T09:00", "03-01T09:00", "03-01T18:00", "03-02T09:00", "03-02T18:00"]
    {
        save(&sandbox, "s", "", &format!("--time 2021-{time}"));
    }
    let kept = |line: &str| {
        let report = sandbox.json(&format!("forget --dry-run {line}"));
        report["snapshots"]
            .as_array()
            .unwrap()
            .iter()
            .map(|one| if one["keep"] == true { 'K' } else { '-' })
            .collect::<String>()
    };
    assert_eq!(kept("--keep-within-daily 2d"), "----K-K");
    assert_eq!(kept("--keep-within-hourly 1d --keep-within-monthly 1m15d"), "-KK--KK");
    assert_eq!(kept("--keep-within-yearly 1y"), "K-----K");
    sandbox.write(".config/cdcbak/config.toml", "keep-within-weekly = '7d'\ngroup-by = ['host', 'tags']");
    assert_eq!(kept(""), "--K---K");
}

#[test]
fn an_empty_tag_means_untagged_but_never_chooses_what_to_change() {
    let sandbox = Sandbox::new();
    let untagged = save(&sandbox, "s", "", "");
    save(&sandbox, "s", "", "--tag t");
    let last = save(&sandbox, "s", "", "--tag t");
    assert_eq!(column(&sandbox.json("list --tag ''"), "id"), [untagged.as_str()]);
    sandbox.fails(2, "forget --tag '' --keep-last 1", "--tag is empty");
    assert_eq!(sandbox.json("forget --keep-last 1 --group-by tags -n")["snapshots"][0]["keep"], true);
    sandbox.ok("forget --keep-tag '' --keep-last 1");
    assert_eq!(sandbox.ids(), [untagged, last]);
}

#[test]
fn an_unknown_key_gets_a_suggestion_only_if_one_is_near() {
    let sandbox = Sandbox::new();
    let message = |key: &str| {
        sandbox.write(".config/cdcbak/config.toml", format!("{key} = 'x'"));
        sandbox.exits(2, "list").stderr
    };
    for (key, nearest) in [("source", "sources"), ("exlcude", "exclude"), ("keep_weakly", "keep-weekly")] {
        has(&message(key), &format!("the nearest is \"{nearest}\""));
    }
    for key in ["schedule", "include", "target", "encrypt", "retention"] {
        assert!(!message(key).contains("nearest"), "{}", message(key));
    }
}
