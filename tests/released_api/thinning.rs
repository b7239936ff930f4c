//! Tagging, rewriting, forgetting and pruning.

use cdcbak::{ForgetOptions, Policy, PruneOptions, RewriteOptions, Selected, SnapshotOptions};

use crate::fixture::*;

#[test]
fn new_tags_give_a_new_id_and_keep_the_origin() {
    let fixture = Fixture::new();
    fixture.write("docs/a", "text");
    let mut options = SnapshotOptions::default();
    options.tags = vec!["old".into()];
    fixture.save_with(&options);
    let before = fixture.repo.info(&latest()).unwrap();

    let mut selected = Selected::default();
    selected.filter.tags = vec!["old".into()];
    let changed = fixture.repo.tag(&selected, &["new".into()], &["old".into()]).unwrap();
    let after = fixture.repo.info(&latest()).unwrap();
    let [retagged] = &changed[..] else { panic!("{changed:?}") };
    assert_eq!((retagged.old_id, retagged.id), (before.id, after.id));
    assert_eq!(retagged.tags, ["new"]);
    assert_ne!(after.id, before.id);
    assert_eq!(after.origin, before.origin);
}

#[test]
fn rewrite_takes_files_out() {
    let fixture = Fixture::new();
    fixture.write("docs/kept", "kept");
    fixture.write("docs/secrets/a", "secret");
    let old = fixture.save().id;
    let mut options = RewriteOptions::default();
    options.selected.ids = vec!["latest".into()];
    options.excludes.add_pattern("secrets").unwrap();
    options.forget = true;

    options.dry_run = true;
    let planned = fixture.repo.rewrite(&options).unwrap().remove(0);
    assert_eq!((planned.old_id, planned.id), (old, None));
    assert_eq!((planned.files_removed, planned.dirs_removed, planned.removed_bytes), (1, 1, 6));

    options.dry_run = false;
    let done = fixture.repo.rewrite(&options).unwrap().remove(0);
    assert_eq!(fixture.ids(), [done.id.unwrap()]);
    assert_eq!(saved_names(&fixture.repo), ["kept"]);
}

#[test]
fn each_rule_of_a_policy_keeps_its_own_snapshots() {
    let fixture = Fixture::new();
    fixture.write("docs/a", "text");
    // They lie in the middle of years, months and weeks, so that the time zone does not matter.
    for day in ["2019-06-12", "2020-05-13", "2020-06-10", "2020-06-16", "2020-06-18"] {
        let mut options = SnapshotOptions::default();
        options.time = Some(format!("{day}T12:00:00Z").parse().unwrap());
        options.tags = vec![day.into()];
        fixture.save_with(&options);
    }
    let days_kept = |set_rule: fn(&mut Policy)| {
        let mut options = ForgetOptions::default();
        options.dry_run = true;
        assert!(options.policy.is_empty());
        set_rule(&mut options.policy);
        assert!(!options.policy.is_empty());
        let mut days = Vec::new();
        for decision in fixture.repo.forget(&options).unwrap().snapshots {
            assert_eq!(decision.keep, !decision.reasons.is_empty());
            if decision.keep {
                days.extend(decision.snapshot.tags);
            }
        }
        days
    };
    assert_eq!(days_kept(|policy| policy.last = Some(1)), ["2020-06-18"]);
    assert_eq!(days_kept(|policy| policy.hourly = Some(2)), ["2020-06-16", "2020-06-18"]);
    assert_eq!(days_kept(|policy| policy.daily = Some(2)), ["2020-06-16", "2020-06-18"]);
    assert_eq!(days_kept(|policy| policy.weekly = Some(2)), ["2020-06-10", "2020-06-18"]);
    assert_eq!(days_kept(|policy| policy.monthly = Some(2)), ["2020-05-13", "2020-06-18"]);
    assert_eq!(days_kept(|policy| policy.yearly = Some(2)), ["2019-06-12", "2020-06-18"]);
    assert_eq!(days_kept(|policy| policy.within = Some("3d".parse().unwrap())), ["2020-06-16", "2020-06-18"]);
    assert!(days_kept(|policy| policy.tags = vec!["2020-05-13".into()]).contains(&"2020-05-13".into()));
}

#[test]
fn forget_and_prune_free_what_only_an_old_snapshot_held() {
    let fixture = Fixture::new();
    fixture.write("docs/kept", noise(1, 200_000));
    fixture.write("docs/replaced", noise(2, 200_000));
    let old = fixture.save().id;
    fixture.write("docs/replaced", "short");
    let new = fixture.save().id;

    let mut forget = ForgetOptions::default();
    forget.selected.ids = vec![old.to_string()];
    forget.dry_run = true;
    assert!(fixture.repo.forget(&forget).unwrap().freeable_bytes.unwrap() > 200_000);
    forget.dry_run = false;
    assert_eq!(fixture.repo.forget(&forget).unwrap().removed().collect::<Vec<_>>(), [old]);
    assert_eq!(fixture.ids(), [new]);

    let mut prune = PruneOptions::default();
    prune.max_unused_percent = 0.0;
    prune.dry_run = true;
    assert!(fixture.repo.prune(&prune).unwrap().freed_bytes > 190_000);
    prune.dry_run = false;
    let report = fixture.repo.prune(&prune).unwrap();
    assert!(report.packs_repacked > 0 && report.freed_bytes > 190_000 && report.written_bytes > 200_000, "{report:?}");
    assert_eq!((report.packs_damaged, report.unused_bytes), (0, 0));
    assert!(cat(&fixture.repo, &latest(), &fixture.path("docs/kept")) == noise(1, 200_000));

    forget.selected.ids = vec![new.to_string()];
    fixture.repo.forget(&forget).unwrap();
    assert!(fixture.repo.prune(&prune).unwrap().packs_removed > 0);
}
