//! The first page says how things stand.

use crate::support::browser::Browser;
use crate::support::served::Served;
use crate::support::*;

/// A sign for each day of the first row, from its first snapshot to yesterday.
fn nights(browser: &Browser) -> String {
    let mut signs = browser.texts(".nights:first-of-type .night");
    signs.pop();
    signs.concat()
}

fn save(s: &Sandbox, days_ago: u32, arguments: &str) {
    let run = s.run(&format!("snapshot --time '{days_ago} days ago' {arguments}"));
    assert!([0, 3].contains(&run.code), "{}", run.stderr);
}

#[test]
fn an_empty_source_shows_its_last_good_backup_and_spares_the_one_beside_it() {
    let s = Sandbox::new();
    s.sh("mkdir disk docs; (cd disk; seq 110 | xargs touch); for n in $(seq 105); do seq $n 2000 > docs/$n; done");
    save(&s, 22, "disk docs");
    s.sh("rm disk/*");
    (1..=21).rev().for_each(|days_ago| save(&s, days_ago, "disk docs"));
    let (served, browser) = (Served::start(&s), Browser::start(&s.path("downloads")));
    browser.open(&served.url);
    assert_eq!(browser.texts(".cards strong"), ["22 days ago empty since then", "24 hours ago"]);
    assert_eq!(nights(&browser), format!("✓{}", "!".repeat(21)));
    for message in column(&s.json_exiting(1, "status")["problems"], "message") {
        has(&browser.texts(".problems")[0], message.split('`').next().unwrap());
    }
    has(&s.exits(1, "status").stdout, "is empty or missing; its last good backup: 22 days ago");
    browser.click("//ul[@class='cards']//a");
    assert_eq!(browser.texts("td.name").len(), 110);

    // The empty one must not excuse what else goes wrong.
    (1..=105).for_each(|number| s.write(format!("docs/{number}"), random(number, 9000)));
    save(&s, 0, "disk docs");
    browser.open(&served.url);
    assert_eq!(browser.texts(".cards strong")[1], "24 hours ago unusual since then");
    s.sh("rm docs/?? docs/1??");
    save(&s, 0, "disk docs");
    browser.open(&served.url);
    assert_eq!(browser.texts(".cards strong")[1], "24 hours ago unusual since then");
    s.exits(1, "status --accept");
    browser.open(&served.url);
    assert_eq!(nights(&browser), format!("✓{}", "½".repeat(21)));
}

#[test]
fn the_stalest_sources_come_first_and_all_are_named() {
    let s = Sandbox::new();
    s.sh("for n in $(seq 2 29); do mkdir s$n; touch s$n/f; cdcbak snapshot s$n --time \"$n days ago\"; done");
    let (served, browser) = (Served::start(&s), Browser::start(&s.path("downloads")));
    browser.open(&served.url);
    let expected: Vec<_> = (2..30).rev().map(|number| s.path(format!("s{number}")).display().to_string()).collect();
    assert_eq!(browser.texts(".cards .name"), expected);
    assert_eq!(browser.texts("h1"), ["The stalest source was saved 29 days ago"]);

    for (every, heading) in [("30d", "All is well"), ("19d", "1 problem")] {
        s.write(".config/cdcbak/config.toml", format!("every = '{every}'"));
        let served = Served::start(&s);
        browser.open(&served.url);
        assert_eq!(browser.texts("h1"), [heading]);
    }
    assert_eq!(nights(&browser), format!("✓{}", "×".repeat(10)));
}

#[test]
fn the_calendar_tells_a_missed_night_from_a_forgotten_one() {
    let s = Sandbox::new();
    s.sh("mkdir d; cd d; seq 20 | xargs touch");
    [9, 8, 7, 4, 3].into_iter().for_each(|days_ago| save(&s, days_ago, "d"));
    s.sh("rm d/1? d/2?");
    save(&s, 2, "d");
    s.ok(&format!("forget {} --prune", s.ids()[1..3].join(" ")));
    let (served, browser) = (Served::start(&s), Browser::start(&s.path("downloads")));
    browser.open(&served.url);
    assert_eq!(nights(&browser), "✓??××✓✓!×");
    browser.click("//a[contains(@title, 'unusual')]");
    has(&browser.text(), "11 of 20 files are gone");
    s.ok("status --accept");
    browser.open(&served.url);
    assert_eq!(nights(&browser), "✓??××✓✓✓×");
}

#[test]
fn a_night_is_not_called_missed_on_a_guess() {
    let browser = Browser::start(&Sandbox::bare().path("downloads"));
    for (format, flag, expected) in [(1, "", "✓?✓✓?"), (2, "", "✓×✓✓×"), (2, "--skip-if-unchanged", "✓?✓✓?")]
    {
        let s = Sandbox::with_init(&format!("--format {format}"));
        s.write("e/f", "");
        for (days_ago, sources) in [(5, "d"), (3, "d"), (2, "d e"), (0, "d")] {
            s.write("d/f", days_ago.to_string());
            save(&s, days_ago, &format!("{sources} {flag}"));
        }
        let served = Served::start(&s);
        browser.open(&served.url);
        let mut signs = browser.texts(".nights:last-of-type .night");
        signs.pop();
        assert_eq!(signs.concat(), expected);
    }
}
