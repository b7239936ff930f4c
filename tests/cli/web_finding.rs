//! The web page leads to the right file, as the commands behind it do.

use crate::support::browser::Browser;
use crate::support::served::Served;
use crate::support::*;

fn start(s: &Sandbox) -> (Served, Browser) {
    (Served::start(s), Browser::start(&s.path("downloads")))
}

/// What the name in each row downloads.
fn downloads(served: &Served, browser: &Browser) -> Vec<String> {
    let links =
        browser.evaluate("[...document.querySelectorAll('td.name > a')].map(link => link.getAttribute('href'))");
    links.as_array().unwrap().iter().map(|link| served.page(link.as_str().unwrap()).1).collect()
}

#[test]
fn the_version_that_was_saved_last_is_on_top() {
    let s = Sandbox::new();
    s.write("d/other", "");
    let mut ids = Vec::new();
    for (day, content) in [(1, "A"), (2, "B"), (3, "A")] {
        s.write("d/f", content);
        ids.push(s.snapshot(&format!("d --time '2020-01-0{day} 12:00'")));
    }
    s.sh("rm d/f; cdcbak snapshot d");
    let (served, browser) = start(&s);
    browser.open(&served.at("/versions?path=d/f"));
    assert_eq!(downloads(&served, &browser), ["A", "B"]);
    assert_eq!(browser.texts("td:first-child"), ["2020-01-03 12:00", "2020-01-02 12:00"]);
    assert_eq!(browser.texts("td .tag"), ["not in the newest snapshot"]);

    let versions = s.json("history d/f");
    assert_eq!(
        (column(&versions, "last_snapshot"), &versions[0]["gone"]),
        (vec![ids[2].clone(), ids[1].clone()], &json!(true))
    );
    has(s.ok("history d/f").lines().last().unwrap(), &ids[2][..8]);
}

#[test]
fn each_host_has_its_own_hit_and_its_own_versions() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/sub; touch d/other; echo same > d/sub/notes; for host in ann bob; do cdcbak snapshot d --host $host; done
          echo ann > d/sub/notes; cdcbak snapshot d --host ann; rm d/sub/notes; cdcbak snapshot d --host ann
          echo bob > d/sub/notes; cdcbak snapshot d --host bob; cdcbak snapshot d --host bob");
    let (served, browser) = start(&s);
    browser.open(&served.at("/search?q=notes"));
    assert_eq!(browser.texts("td.name .host, td .tag"), ["bob", "ann", "not in the newest snapshot"]);
    assert_eq!(downloads(&served, &browser), ["bob\n", "ann\n"]);
    browser.click("//tr[2]//a[.='versions']");
    assert_eq!(downloads(&served, &browser), ["ann\n", "same\n"]);
    browser.follow("All hosts");
    assert_eq!(browser.texts("td.name .host"), ["bob", "ann", "bob", "ann"]);

    assert_eq!(column(&s.json("find notes --newest"), "host"), ["bob", "ann"]);
    assert_eq!(column(&s.json("history d/sub/notes"), "host"), ["ann", "bob", "ann", "bob"]);
    has(&s.ok("find notes"), " ann ");
}

#[test]
fn a_directory_that_two_hosts_have_alike_is_searched_for_each() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/a/b; touch d/a/b/notes; for host in ann bob ann bob cy bob; do cdcbak snapshot d --host $host; done");
    assert_eq!(column(&s.json("find notes --newest"), "host"), ["bob", "cy", "ann"]);
}

#[test]
fn names_are_found_as_people_type_them() {
    let s = Sandbox::new();
    let cases = [
        ("übersicht", "Élan Übersicht.txt"),
        ("отчёт", "Отчёт.txt"),
        ("café", "cafe\u{301}.txt"),
        ("Quart*2026", "Quarterly-Report-2026.odt"),
        ("quarterly report", "Quarterly-Report-2026.odt"),
        ("what?", "what?.txt"),
        ("*[", "a[1].txt"),
    ];
    cases.iter().for_each(|(_, name)| s.write(format!("d/{name}"), name));
    s.snapshot("d");
    let (served, browser) = start(&s);
    for (typed, name) in cases {
        browser.open(&served.url);
        browser.submit("input[type=search]", typed, "Last saved");
        assert_eq!(downloads(&served, &browser), [name]);
        assert_eq!(column(&s.json(&format!("find --words '{typed}'")), "name"), [name]);
    }
    assert_eq!(column(&s.json("find -i 'ОТЧЁТ.*'"), "name"), ["Отчёт.txt"]);
    has(&served.page("/search?q=quarterly+memo").1, "No snapshot holds one");
}

#[test]
fn changes_keep_to_the_snapshots_own_sources_and_add_up() {
    let s = Sandbox::new();
    s.sh("mkdir -p a/sub b; echo 1 | tee a/old a/sub/edited b/kept; cdcbak snapshot a b; rm a/old; echo 22 > a/sub/edited");
    s.write("a/new", random(1, 100 << 10));
    let second = s.snapshot("a");
    s.sh("echo 333 > a/sub/edited; cdcbak snapshot a/sub");
    let (served, browser) = start(&s);
    browser.open(&served.at(&format!("/changes?snapshot={second}")));
    assert_eq!(browser.texts("td .tag, td.name"), ["added", "a/new", "removed", "a/old", "modified", "a/sub/edited"]);
    has(&browser.text(), "1 file added, 1 modified and 1 removed: 4 B before, 100.0 KiB after, at a cost of 10");
    let costs = browser.texts("td:nth-child(6)");
    assert!(costs[0].ends_with("KiB") && costs[1] == "–", "{costs:?}");
    browser.open(&served.at("/changes?snapshot=latest"));
    assert_eq!(browser.texts("td .tag, td.name"), ["modified", "sub/edited"]);
}

#[test]
fn a_directory_shows_what_was_deleted_and_steps_through_its_hosts_snapshots() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/dir e; echo first > d/early; echo one > d/late; touch d/stays d/dir/f e/f; cdcbak snapshot d e --time 2020-01-01
          rm -r d/early d/dir; echo two > d/late; cdcbak snapshot d --time 2020-01-02; cdcbak snapshot e --time 2020-01-03
          touch d/foreign; cdcbak snapshot d --host other --time 2020-01-04; rm d/late d/foreign; cdcbak snapshot d --time 2020-01-05");
    let (served, browser) = start(&s);
    browser.open(&served.at("/browse?snapshot=latest"));
    assert!(!browser.text().contains("Later"));
    browser.follow("Show deleted files");
    assert_eq!(browser.texts("td.name"), ["dir/", "early", "late"]);
    assert_eq!(downloads(&served, &browser)[1..], ["first\n", "two\n"]);
    browser.follow("Earlier: 2020-01-02");
    assert_eq!(browser.texts("td.name"), ["dir/", "early"]);
    browser.follow("Later: 2020-01-05");
    browser.click("(//nav[@aria-label='Path']/a)[last()]");
    browser.follow("Show deleted files");
    assert_eq!(browser.texts("td.name"), [""; 0], "e was not deleted");
}

#[test]
fn two_versions_of_a_text_can_be_compared() {
    let s = Sandbox::new();
    s.sh(r"mkdir d; seq 100 > d/text; seq 400000 > d/large; printf 'a\0' > d/binary; cdcbak snapshot d
           sed -i '10s/.*/<b>\t\xe9\\/' d/text; cdcbak snapshot d
           sed -i 90d d/text; printf end | tee -a d/text d/large d/binary; cdcbak snapshot d");
    let (served, browser) = start(&s);
    let changed_lines = || browser.texts(".removed .line, .added .line");
    browser.open(&served.at("/versions?path=d/text"));
    browser.follow("compare");
    assert_eq!(changed_lines(), ["90", "end (no line break at the end)"]);
    browser.follow("all versions");
    browser.follow("pick");
    browser.click("//tbody/tr[3]//a[.='compare']");
    assert_eq!(changed_lines()[..3], ["10", "<b>\t\\xe9\\", "90"]);
    has(&browser.text(), "2 lines removed, and 2 added");
    for name in ["large", "binary"] {
        has(
            &served.page(&format!("/compare?path=d/{name}&snapshot=latest&against=latest~1")).1,
            "text files of up to 2 MiB",
        );
    }
}

#[test]
fn a_link_outlives_its_snapshot() {
    for format in [1, 2] {
        let s = Sandbox::with_init(&format!("--format {format}"));
        s.sh("mkdir d; touch d/f d/secret");
        let [retagged, forgotten, rewritten] = [(); 3].map(|()| s.snapshot("d")[..16].to_owned());
        let (served, browser) = start(&s);
        s.sh(&format!(
            "cdcbak tag {retagged} --add new; cdcbak forget {forgotten}; cdcbak rewrite {rewritten} --exclude secret --forget"
        ));
        browser.open(&served.at(&format!("/browse?snapshot={retagged}&path=d")));
        assert_eq!(browser.texts("h1 .tag, td.name"), ["new", "f", "secret"]);
        browser.open(&served.at(&format!("/browse?snapshot={rewritten}")));
        has(&browser.text(), "was forgotten");
        browser.follow("Snapshot");
        assert_eq!(browser.texts("td.name"), ["f"]);

        // A new process remembers nothing.
        let served = if format == 2 { Served::start(&s) } else { served };
        let link = format!("/download?snapshot={forgotten}&path=d/f");
        browser.open(&served.at(&link));
        has(&browser.text(), "was forgotten");
        if format == 2 {
            s.sh(&browser.texts(".command")[0]);
            assert_eq!(served.page(&link).0, 200);
        } else {
            has(&browser.text(), "cannot come back");
        }
    }
}

#[test]
fn neither_a_wrong_clock_nor_a_like_path_leads_to_the_wrong_file() {
    let s = Sandbox::new();
    s.sh("mkdir etc jail; echo future > etc/hosts; cdcbak snapshot etc --as /etc --time 2999-01-01
          echo right | tee etc/hosts etc/new; cdcbak snapshot etc --as /etc
          echo jailed > jail/hosts; cdcbak snapshot jail --as /srv/jail/etc");
    let (served, browser) = start(&s);
    browser.open(&served.at("/search?q=hosts&sort=name"));
    assert_eq!(downloads(&served, &browser), ["right\n", "jailed\n"]);
    assert_eq!(browser.texts("td .tag"), [""; 0]);
    browser.follow("versions");
    assert_eq!(downloads(&served, &browser), ["right\n", "future\n"]);
    assert_eq!(browser.texts("td .tag"), ["dated in the future"]);
    assert_eq!(s.json("history /etc/new")[0]["gone"], false);
}

#[test]
fn changes_at_every_depth_are_those_that_diff_finds() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/{1..3}/{1..3}/{1..2}/x; for dir in $(find d -type d); do echo 1 > $dir/f; done; cdcbak snapshot d
          for file in $(find d -name f); do echo 2 > $file; done; rm -r d/1 d/2/2 d/3/3/1; touch d/1 d/2/2; mkdir -p d/new/{1..4}/y; cdcbak snapshot d");
    let (served, browser) = start(&s);
    browser.open(&served.at("/changes?snapshot=latest"));
    let mut expected: Vec<_> =
        s.ok("diff latest~1 latest --no-moves").lines().map(|line| line[2..].to_owned()).collect();
    let mut shown = browser.texts("td.name");
    expected.sort();
    shown.sort();
    assert_eq!(shown, expected);
}
