//! `setup` and `schedule`. Stand-ins for `crontab` and `systemctl` keep them away from the real ones.

use std::io::{Read, Write};
use std::process::Stdio;

use crate::jobs::CONFIG;
use crate::support::*;

const ODD: &str = r#"50% "of" $HOME's \%h\\n"#;

pub fn stand_in_for_schedulers(s: &Sandbox) {
    s.write(
        ".bin/crontab",
        r#"#!/bin/sh
        [ ! -e "$HOME/broken" ] || { echo "crontab: I/O error" >&2; exit 1; }
        [ "$1" = -l ] || exec cat > "$HOME/table"
        cat "$HOME/table" 2>/dev/null || { echo "no crontab for you" >&2; exit 1; }"#,
    );
    s.write(".bin/systemctl", "#!/bin/sh\necho \"$*\" >> \"$HOME/calls\"; test -e \"$HOME/has-systemd\"");
    s.chmod(".bin/crontab", 0o755);
    s.chmod(".bin/systemctl", 0o755);
}

fn with_stand_ins() -> Sandbox {
    let mut s = Sandbox::bare();
    s.drop_root();
    s.sh("mkdir -p .bin d; echo letter > d/a");
    stand_in_for_schedulers(&s);
    s
}

/// The command of a line, as Debian's cron hands it to the shell. cronie leaves two backslashes as they are.
fn as_cron_reads(line: &str, halves_backslashes: bool) -> String {
    let mut rest = line.splitn(6, ' ').last().unwrap().chars();
    let mut command = String::new();
    while let Some(c) = rest.next().filter(|&c| c != '%') {
        match (c, if c == '\\' { rest.next() } else { None }) {
            (_, Some('%')) => command.push('%'),
            (_, Some('\\')) if halves_backslashes => command.push('\\'),
            (c, next) => command.extend([c].into_iter().chain(next)),
        }
    }
    command
}

#[test]
fn setup_asks_at_a_terminal_and_its_sheet_is_enough_for_a_new_machine() {
    let s = with_stand_ins();
    let mut command = s.command("script");
    let mut child = command.args(["-qec", "cdcbak setup", "/dev/null"]).stdin(Stdio::piped()).spawn().unwrap();
    let dialogue = [
        ("What to save [~]: ", "typo"),
        ("cannot save typo", "'~/d'"),
        ("no more: ", ""),
        ("Where to: ", "usb"),
        ("same disk", "yes"),
        ("[1d]: ", "2"),
        ("with its unit", "6h"),
        ("__pycache__ [yes]: ", ""),
        ("24 hourly, 7 daily", ""),
        ("for none: ", ""),
        ("Install a timer", ""),
        ("strong password for you", "n"),
        ("Your password", "open sesame"),
        ("The same again", "open sesame"),
    ];
    for (cue, answer) in dialogue {
        let mut shown = Vec::new();
        while !(String::from_utf8_lossy(&shown).contains(cue) && shown.ends_with(b": ")) {
            let mut byte = [0];
            let has_more = child.stdout.as_mut().unwrap().read_exact(&mut byte).is_ok();
            assert!(has_more, "{}", String::from_utf8_lossy(&shown));
            shown.extend(byte);
        }
        writeln!(child.stdin.as_ref().unwrap(), "{answer}").unwrap();
    }
    let _input = child.stdin.take();
    let run = finish(child);
    assert_eq!(run.code, 0, "{}", run.stdout);
    assert_eq!(s.sh("stat -c %a .config/cdcbak/*; grep -c -- --if-due table"), "600\n600\n1\n");
    s.sh("mkdir d/node_modules; touch d/node_modules/x; cdcbak run; cdcbak status");

    let mut new_machine = Sandbox::bare();
    let line = |start: &str| run.stdout.lines().map(str::trim).rfind(|line| line.starts_with(start)).unwrap();
    new_machine.set("CDCBAK_PASSWORD", line("password")["password".len()..].trim());
    assert_eq!(new_machine.sh(&format!("{} >&2; ls restored/d; cat restored/d/a", line("cdcbak -r"))), "a\nletter\n");
}

#[test]
fn setup_takes_flags_joins_a_repository_and_overwrites_nothing() {
    let s = with_stand_ins();
    s.fails(2, "setup d", "with -r");
    s.fails(2, "setup d -r usb --at noon", "time of day");
    s.sh("fails cdcbak setup d -r /proc/none; test ! -e .config/cdcbak/password");
    s.sh("test ! -e usb; mkdir -p .config/cdcbak; echo older > .config/cdcbak/password");
    let run = s.exits(0, "--json setup d -r usb --keep-last 3 --exclude '\"*' --at 2:30 --on-failure 'echo \"a\nb\"'");
    has(&run.stderr, "same disk");
    let report: Value = serde_json::from_str(&run.stdout).unwrap();
    assert_eq!(s.json("setup --sheet")["sheet"], report["sheet"]);
    assert!(report["timer"]["text"].as_str().unwrap().starts_with("30 * * * * "));
    let config = s.read(CONFIG);
    s.fails(1, "setup d -r other", "stays as it is");
    assert_eq!((s.read(CONFIG), s.read(".config/cdcbak/password")), (config, b"older\n".into()));
    s.ok("run");

    s.fails(2, "--config second/c.toml setup d -r usb", "needs its password");
    s.exits(12, "--config second/c.toml setup d -r usb --password-file .config/cdcbak/password");
    s.sh("touch broken");
    s.fails(
        1,
        "--config second/c.toml setup d -r usb --password-file .config/cdcbak/password-2",
        "all is set up but the timer",
    );
    has(&s.ok("--config second/c.toml run"), "no keep rule");
    assert_eq!(s.ids().len(), 2);
}

#[test]
fn the_cron_line_runs_as_cron_runs_it_and_other_lines_stay() {
    let s = with_stand_ins();
    s.sh("cdcbak -r repo init; printf 'MAILTO=me\\n# caf\\351\\n1 2 * * * mine # cdcbak-run' > table; cp table before");
    let config = format!("{ODD}/c.toml");
    s.write(&config, format!("repo = '~/repo'\nevery = '1000d'\nsources = '~/d'\n[profiles.{ODD:?}]\nevery = '20m'"));
    let flag = format!("--config {}", shell_words::quote(&config));
    s.fails(1, &format!("{flag} schedule show"), "has no active timer");
    s.ok(&format!("{flag} schedule install"));
    s.ok(&format!("{flag} schedule install"));
    let table = String::from_utf8_lossy(&s.read("table")).into_owned();
    let lines: Vec<&str> = table.lines().skip(3).collect();
    assert_eq!(lines.iter().map(|line| line.split(' ').next().unwrap().split(',').count()).collect::<Vec<_>>(), [1, 3]);
    for (line, halves_backslashes) in [(lines[0], true), (lines[0], false), (lines[1], true)] {
        let mut shell = s.command("/bin/sh");
        shell
            .env_clear()
            .env("PATH", "/usr/bin:/bin")
            .current_dir("/")
            .args(["-c", &as_cron_reads(line, halves_backslashes)]);
        let run = finish(shell.spawn().unwrap());
        assert_eq!((run.code, run.stdout + &run.stderr), (0, String::new()));
    }
    assert_eq!(s.json("-r repo list").as_array().unwrap().len(), 2);

    s.sh("touch broken");
    s.fails(1, &format!("{flag} schedule install"), "I/O error");
    s.sh("rm broken");
    has(&s.ok("schedule remove"), "no timer is installed");
    s.write(&config, "not TOML");
    s.ok(&format!("{flag} schedule remove"));
    s.sh("echo >> before; cmp before table");
}

#[test]
fn systemd_verifies_the_units_and_reads_the_paths_as_they_are() {
    let mut s = with_stand_ins();
    s.sh(&format!(
        "touch has-systemd; mkdir -m 700 run '50% b$in'; cp {} '50% b$in'",
        s.sh("command -v cdcbak").trim()
    ));
    s.set("XDG_RUNTIME_DIR", s.path("run").to_str().unwrap());
    s.set("CONFIG", &format!("{ODD}/c.toml"));
    s.write(format!("{ODD}/c.toml"), "repo = '~/repo'\nevery = '1d'\nat = '02:30'\nsources = '~/d'");
    let cdcbak = "'50% b$in'/cdcbak --config \"$CONFIG\" schedule";
    s.sh(&format!("{cdcbak} install; {cdcbak} show; grep -q -- '--user enable cdcbak-run' calls"));
    s.write(format!("{ODD}/c.toml"), "repo = '~/repo'\nevery = '1d'\nat = '02:40'\nsources = '~/d'");
    s.sh(&format!("fails {cdcbak} show; {cdcbak} install"));
    assert_eq!(s.sh("systemd-analyze --user verify .config/systemd/user/* 2>&1"), "");
    let dump = s.sh("SYSTEMD_LOG_LEVEL=debug systemd-analyze --user verify .config/systemd/user/*.service 2>&1");
    let words =
        shell_words::split(dump.lines().find_map(|line| line.trim().strip_prefix("Command Line: ")).unwrap()).unwrap();
    // systemd halves each `$$` only when it starts the program.
    let expected = [s.path("50% b$in/cdcbak"), s.path(ODD.replace('$', "$$")).join("c.toml")];
    assert_eq!([&words[0], &words[2]].map(std::path::PathBuf::from), expected);

    s.sh(&format!("mkdir system; {cdcbak} install --system --dry-run | awk '/^# \\// {{ sub(\".*/\", \"system/\"); file = $0; next }} {{ print > file }}'"));
    assert_eq!(s.sh("grep -q network-online system/*.service; systemd-analyze verify system/* 2>&1"), "");

    let service = s.sh("ls .config/systemd/user/*.service");
    s.sh(&format!(
        "{cdcbak} remove; fails {cdcbak} show; test -z \"$(ls .config/systemd/user)\"; echo mine > {service}"
    ));
    has(&s.sh(&format!("fails {cdcbak} install 2>&1; cat {service}")), "move it away first\nmine\n");
}
