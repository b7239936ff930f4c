use crate::support::*;

const FILE: &str = ".config/cdcbak/config.toml";

#[test]
fn a_config_file_makes_a_whole_nightly_job() {
    let mut s = Sandbox::bare();
    s.sh("mkdir docs mail; touch docs/a docs/a.tmp mail/m; echo secret > password");
    let config = "repo = '~/repo'\npassword-file = '~/password'\nsources = ['~/docs']\nexclude = ['*.tmp']\nkeep-last = 2\n\
                  exclude-larger-than = '1.5g'\n[profiles.mail]\nsources = '~/mail'\nkeep-last = 1\ntag = 'mail'\n";
    s.write(FILE, format!("\u{feff}{}", config.replace('\n', " \r\n")));
    assert_eq!(s.json("init --kdf-memory 64K")["encrypted"], true);
    s.sh("for _ in 1 2 3; do cdcbak snapshot; cdcbak -P mail snapshot; done");
    assert_eq!(s.ok("ls latest~1"), "docs/a\n");
    // Each job's policy judges the snapshots of exactly its own sources.
    let of_both = [s.snapshot("docs mail"), s.snapshot("docs mail")];
    s.ok("-P mail forget --prune");
    assert_eq!(s.ids().len(), 6);
    s.ok(&format!("forget {}", of_both.join(" ")));
    s.ok("forget --prune");
    assert_eq!(s.ids().len(), 3);
    assert_eq!(s.json("list --tag mail").as_array().unwrap().len(), 1);
    s.fails(2, "-P mial list", "[\"mail\"]");

    s.set("CDCBAK_REPO", "from-environment");
    s.fails(10, "list", "from-environment");
    s.fails(10, "-r from-flag list", "from-flag");
    s.set("CDCBAK_PASSWORD", "wrong");
    s.exits(12, "-r repo list");
    s.ok("-r repo list --password-command 'cat password'");
}

#[test]
fn mistakes_are_named_with_their_line() {
    let s = Sandbox::bare();
    let cases = [
        ("repo = 'x'\n\nkeep-dayly = 7", "line 3: unknown key \"keep-dayly\"; the nearest is \"keep-daily\""),
        (
            "[profiles.a]\nPassword_File = 'x'",
            "line 2: unknown key \"Password_File\"; the nearest is \"password-file\"",
        ),
        ("[profile.a]", "the nearest is \"profiles\""),
        ("\ncache-size = '2 parsecs'", "line 2: \"2 parsecs\" is not a size"),
        ("repo = “x”", "curly quotes"),
        ("keep-within = '3 fortnights'", "not a period"),
        ("password-command = echo hunter2", "line 1"),
    ];
    for (config, message) in cases {
        s.write(FILE, config);
        let said = s.exits(2, "list").stderr;
        has(&said, message);
        assert!(!said.contains("hunter2"));
    }
    s.ok("completions fish");
}

#[test]
fn a_policy_in_the_file_spares_other_hosts() {
    let s = Sandbox::new();
    s.write(FILE, "keep-last = 1");
    s.sh("touch a; for _ in 1 2; do cdcbak snapshot a --host other; done");
    s.fails(2, "forget", "no snapshot fits the host");
    s.sh("cdcbak snapshot a; cdcbak snapshot a; cdcbak forget");
    assert_eq!((s.ids().len(), s.json("list --host other").as_array().unwrap().len()), (3, 2));
}
