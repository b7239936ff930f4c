//! What a release promises to keep: its formats, its flags, its config keys, its JSON and its metrics.

use std::collections::BTreeSet;
use std::path::Path;

use crate::support::*;

fn data_dir() -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data")
}

/// Every line of the file must still be in `found`, and `found` may hold no other. `PIN=1` adds the
/// new lines, and never drops one.
pub fn assert_pinned(name: &str, found: &str) {
    let pinned = std::fs::read_to_string(data_dir().join(name)).unwrap_or_default();
    let broken: Vec<_> = pinned.lines().filter(|line| !found.lines().any(|own| own == *line)).collect();
    assert!(broken.is_empty(), "a promise in {name} is broken: {broken:#?}");
    if std::env::var_os("PIN").is_some() {
        return std::fs::write(data_dir().join(name), found).unwrap();
    }
    assert!(pinned == found, "{name} lacks something new; add it with `PIN=1 cargo test`");
}

/// A copy of a repository that a release wrote. Those of every format hold the same two snapshots.
fn fixture(format: u8, name: &str) -> Sandbox {
    let mut s = Sandbox::bare();
    s.sh(&format!("cp -r {0}/format-{format}/{name} repo; cp {0}/format-1/*.sha256 .", data_dir().display()));
    s.set("CDCBAK_REPO", "repo");
    if name == "encrypted" {
        s.set("CDCBAK_PASSWORD", if format == 1 { "format one" } else { "format two" });
    }
    s
}

fn assert_opens_intact(s: &Sandbox) {
    s.ok("check --read-data");
    assert!(s.json("stats")["delta_ratio"].as_f64().unwrap() > 1.5);
    assert_eq!(s.ok("ls latest data/many").lines().count(), 400);
    assert_pinned("format-1/listing.txt", &(s.ok("ls -l latest~1") + &s.ok("ls -l latest")));
    // With every file damaged, only the stored parity can make this work. A barrier is smaller, and is never read.
    let has_parity = |file: &std::path::PathBuf| s.read(file).len() > 300;
    s.files("repo").into_iter().filter(has_parity).for_each(|file| s.edit(file, |bytes| bytes[100..300].fill(0)));
    s.drop_index();
    s.sh("cdcbak restore latest~1 --to 1; cdcbak restore latest --to 2; sha256sum --quiet -c files.sha256
          test 2/data/text -ef 2/data/hard; test \"$(getfattr --only-values -n user.note 2/data/text)\" = kept; cdcbak repair");
    assert_eq!(s.json("snapshot 2/data")["new_bytes"], 0, "the cuts have moved");
}

#[test]
fn repositories_of_format_1_still_open_intact_and_after_an_upgrade_too() {
    for name in ["plain", "encrypted"] {
        assert_opens_intact(&fixture(1, name));
        let upgraded = fixture(1, name);
        assert_eq!(upgraded.json("upgrade")["old_format"], 1);
        assert_opens_intact(&upgraded);
    }
}

#[test]
fn repositories_of_format_2_still_open_intact() {
    for name in ["plain", "encrypted"] {
        let s = fixture(2, name);
        assert_opens_intact(&s);
        assert_eq!(s.max_depth(), 2);
        let edited_lines =
            |id: &String| s.ok(&format!("cat {id} /chain")).lines().filter(|line| line.len() == 64).count();
        assert_eq!(s.ids()[..3].iter().map(edited_lines).collect::<Vec<_>>(), [8, 16, 24]);
        let extras = &s.ids()[3..5];
        s.sh(&format!("cdcbak cat {} /extras/numbers.gz | gunzip | cmp - <(seq 5000)", extras[0]));
        assert!(number(&s.json("stats")["unpacked_bytes"]) > 10_000);
        let status = s.json_exiting(1, "status");
        assert!(status["sources"].as_array().unwrap().iter().any(|source| source["unusual"] != json!([])));
        assert_eq!(status["read_back_percent"], 100.0);
        s.sh("touch 2/data/{left-out.tmp,new.tmp,rewritten-out,junk}");
        let deleting = s.json(&format!("restore {} --to 2 --delete", s.ids()[6]));
        assert_eq!(
            (&deleting["deleted"], deleting["kept"].as_array().unwrap().len()),
            (&json!([s.path("2/data/junk")]), 3)
        );
        let forgotten = column(&s.json("list --forgotten"), "id").remove(0);
        s.ok(&format!("unforget {forgotten}"));
        assert_eq!(s.ok(&format!("cat {forgotten} data/rewritten-out")), "only in the forgotten snapshot\n");
        s.sh(&format!("rm repo/snapshots/{}", s.ids()[0]));
        s.fails(1, "check", "missing, although nobody forgot it");
    }
}

fn collect_fields(path: String, value: &Value, fields: &mut BTreeSet<String>) {
    let kind = match value {
        Value::Object(object) => {
            return object.iter().for_each(|(key, value)| collect_fields(format!("{path}.{key}"), value, fields));
        }
        Value::Array(items) if !items.is_empty() => {
            return items.iter().for_each(|item| collect_fields(format!("{path}[]"), item, fields));
        }
        Value::Array(_) => "array",
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
    };
    fields.insert(format!("{path}: {kind}\n"));
}

fn pin_jobs(fields: &mut BTreeSet<String>) {
    let s = Sandbox::bare();
    crate::scheduling::stand_in_for_schedulers(&s);
    s.write("d/a", text(1, 9000));
    let mut pin = |code, line: &str| {
        collect_fields(format!("{} ", line.split(' ').next().unwrap()), &s.json_exiting(code, line), fields);
    };
    pin(0, "setup d/a -r repo --cron --password-command 'echo secret'");
    pin(0, "schedule install --cron");
    pin(0, "schedule remove --cron");
    pin(1, "status");
    s.sh("printf 'copy-to = \"usb\"\n[profiles.p]\n[repos.usb]\nrepo = \"~/usb\"' >> .config/cdcbak/config.toml");
    pin(1, "run");
    pin(1, "status");
    s.sh("cdcbak -r @usb init --no-encrypt; echo > d/a");
    for (code, line) in [(1, "run -P p"), (1, "status"), (0, "list")] {
        pin(code, line);
    }
}

fn pin_io_errors(fields: &mut BTreeSet<String>) {
    let s = Sandbox::new();
    s.write("d/f", random(1, 2000));
    s.snapshot("d");
    s.drop_index();
    let file = s.files("repo/snapshots").remove(0);
    let failing = format!("strace -f -o /dev/null -P {} -e inject=read,pread64:error=EIO", file.display());
    let report: Value = serde_json::from_str(&s.sh(&format!("fails {failing} cdcbak --json check"))).unwrap();
    collect_fields("check .damaged".into(), &report["damaged"], fields);
}

#[test]
fn json_fields_and_exit_codes_stay() {
    let (mut s, mut fields) = (Sandbox::bare(), BTreeSet::new());
    s.set("CDCBAK_PASSWORD", "secret");
    s.write("d/a", random(1, 900_000));
    s.sh("ln -s a d/link; cdcbak -r other init --kdf-memory 64K");
    let mut pin = |s: &Sandbox, code, line: &str| {
        let verb: Vec<_> =
            line.split(' ').take(if line.starts_with("lab") || line.starts_with("key") { 2 } else { 1 }).collect();
        collect_fields(format!("{} ", verb.join(" ")), &s.json_exiting(code, line), &mut fields);
    };
    s.exits(10, "list");
    pin(&s, 0, "init --kdf-memory 64K");
    pin(&s, 0, "snapshot d --tag t");
    s.write("d/b", "b");
    s.edit("d/a", |bytes| bytes.push(0));
    let lines = "snapshot d --dry-run; snapshot d --tag t; list; stats --top 1; ls latest; find a; history d/a; diff latest~1 latest; restore latest; check; \
                 export latest -o t.tar; import t.tar; copy --to other; tag latest --add x; rewrite --exclude b; forget --keep-last 1 --dry-run; \
                 forget --keep-last 1 --prune; upgrade; prune; key list; key add --new-password-file d/b; lab cuts d/a; lab sizes d; \
                 lab compare d d --chunker fixed; lab edits --size 1M --seeds 1";
    lines.split("; ").for_each(|line| pin(&s, 0, line));
    s.sh("mkdir -p e/old; touch e/old/f; cdcbak -q snapshot e --exclude '*.o'");
    s.sh("mv e/old e/new; touch e/spared.o");
    pin(&s, 0, "diff latest --moves");
    pin(&s, 0, "restore latest --in-place --delete");
    s.ok("forget latest");
    let forgotten = s.ids().remove(0);
    for line in [format!("forget {forgotten}"), "list --forgotten".into(), format!("unforget {forgotten}")] {
        pin(&s, 0, &line);
    }
    s.edit(&s.files(".local/share/cdcbak/repo/packs")[0], |bytes| bytes[..800_000].fill(0));
    s.edit(".local/share/cdcbak/repo/config", |bytes| bytes[50] ^= 1);
    s.write(format!(".local/share/cdcbak/repo/snapshots/{}", "0".repeat(64)), "");
    pin(&s, 1, "check --read-data");
    pin(&s, 3, &format!("restore {} --to out", s.ids().last().unwrap()));
    pin(&s, 1, "repair");
    pin(&s, 0, "repair --from other");
    let other_key = s.json("key list").as_array().unwrap().iter().find(|key| key["current"] == false).unwrap().clone();
    pin(&s, 0, &format!("key remove {}", other_key["id"]));
    pin(&s, 0, "key passwd --new-password-command 'echo secret'");
    for line in ["serve", "mount mnt"] {
        let mut child = s.spawn(&format!("--json {line}"));
        let first = serde_json::Deserializer::from_reader(child.stdout.as_mut().unwrap()).into_iter().next();
        signal(&child, rustix::process::Signal::INT);
        assert_eq!(finish(child).code, 0);
        collect_fields(format!("{} ", &line[..5]), &first.unwrap().unwrap(), &mut fields);
    }
    pin_jobs(&mut fields);
    pin_io_errors(&mut fields);
    let migrating = crate::migrating::RESTIC.start();
    migrating.sh("mkdir d; touch d/f; restic backup d");
    for line in ["migrate restic --dry-run", "migrate restic"] {
        collect_fields("migrate ".into(), &migrating.json(line), &mut fields);
    }
    s.exits(2, "list --no-such-flag");
    s.exits(12, "list --password-command 'echo wrong'");
    assert_pinned("json-fields.txt", &fields.into_iter().collect::<String>());
}

#[test]
fn commands_and_flags_stay() {
    let (s, mut commands, mut listing) = (Sandbox::bare(), vec![String::new()], BTreeSet::new());
    while let Some(command) = commands.pop() {
        let help = s.ok(&format!("{command} -h"));
        let section = help.split_once("Commands:\n").map_or("", |(_, rest)| rest.split("\n\n").next().unwrap());
        let names = section
            .lines()
            .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
            .filter(|name| !["", "help"].contains(name));
        commands.extend(names.map(|name| format!("{command} {name}")));
        let own = if command.is_empty() { &help } else { help.split("Global options").next().unwrap() };
        let lines = own.lines().filter(|line| line.starts_with("  -") || line.starts_with("      --"));
        let flags = lines.flat_map(|line| line.split_whitespace().take_while(|word| word.starts_with('-')));
        listing.extend(flags.map(|flag| format!("cdcbak{command} {}\n", flag.trim_end_matches(','))));
    }
    assert_pinned("flags.txt", &listing.into_iter().collect::<String>());
}

/// `-h` does not show these.
#[test]
fn restics_words_stay() {
    let s = Sandbox::bare();
    for line in [
        "backup --force -H host -e pattern -p file --retry-lock 1m",
        "backup -f",
        "snapshots",
        "restore -i pattern",
        "forget -l 1 -H 1 -d 1 -w 1 -m 1 -y 1 -g host",
    ] {
        s.ok(&format!("{line} --help"));
    }
}

/// An unknown key is an error, so a file that is accepted shows that none has gone. Add each new key here.
#[test]
fn config_keys_stay() {
    let s = Sandbox::bare();
    s.write("d/f", "f");
    s.write("patterns", "*.o");
    let config = r#"
        repo = "repo"
        password-command = "echo secret"
        ssh-command = "ssh"
        s3-profile = "p"
        s3-endpoint = "http://127.0.0.1:1"
        s3-region = "r"
        wait = "1m"
        limit-upload = "1G"
        limit-download = "1G"
        cache-size = "1G"
        threads = 2
        sources = ["d"]
        tag = ["t"]
        host = "h"
        compression = 3
        delta = "auto"
        unpack = "auto"
        skip-if-unchanged = true
        exclude = ["*.tmp"]
        exclude-file = ["patterns"]
        exclude-if-present = [".nobackup"]
        exclude-larger-than = "1G"
        exclude-caches = true
        gitignore = true
        one-file-system = true
        keep-last = 1
        keep-hourly = 1
        keep-daily = 1
        keep-weekly = 1
        keep-monthly = 1
        keep-yearly = 1
        keep-within = "1d"
        keep-within-hourly = "1d"
        keep-within-daily = "1d"
        keep-within-weekly = "1d"
        keep-within-monthly = "1d"
        keep-within-yearly = "1d"
        keep-tag = ["t"]
        group-by = "host,paths"
        max-unused = "5%"
        every = "1d"
        at = "02:30"
        grace = "7d"
        read-data = "5%"
        before = "true"
        after = "true"
        on-failure = "true"
        hook-timeout = "1h"
        ping = "http://127.0.0.1:1/ping"
        copy-to = ["one"]
        streams = { "name.txt" = "echo" }

        [profiles.other]
        repository = "repo"
        password-file = "password"
        tags = ["t"]
        excludes = ["*.tmp"]

        [repos.one]
        repo = "one"
        password-file = "password"
        ssh-command = "ssh"
        s3-profile = "p"
        s3-endpoint = "http://127.0.0.1:1"
        s3-region = "r"
        thin-out = true

        [repos.two]
        repository = "two"
        password-command = "echo secret"
    "#;
    s.write("all.toml", config);
    s.ok("--config all.toml init --kdf-memory 64K");
}

#[test]
fn metrics_and_the_variables_of_hooks_stay() {
    let s = Sandbox::bare();
    s.write("d/f", "f");
    let config = r#"
        repo = "repo"
        sources = ["d"]
        every = "1d"
        copy-to = ["usb"]
        after = "env > variables"
        repos.usb.repo = "usb"
    "#;
    s.write("job.toml", config);
    s.sh("export CDCBAK_CONFIG=job.toml; cdcbak init; cdcbak -r @usb init; cdcbak run");
    s.sh("for name in JOB LOCATION RESULT SNAPSHOTS SUMMARY; do grep -q ^CDCBAK_$name= variables; done");
    let metrics = s.ok("--config job.toml status --prometheus");
    let names = "copy_lag_seconds copy_lag_snapshots damaged_files last_good_timestamp_seconds last_run_failures
                 last_run_timestamp_seconds max_age_seconds ok problems read_back_timestamp_seconds snapshots
                 source_ok status_timestamp_seconds unusual_snapshots";
    names.split_whitespace().for_each(|name| has(&metrics, &format!("\ncdcbak_{name}{{")));
}
