//! A restore gives what was asked for, in full, over whatever is there, and says so only if it is on the disk.

use crate::support::*;

#[test]
fn includes_and_excludes_choose_what_is_restored() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir -p docs/{a,b,c/taxes}; cd docs; touch a/1.odt a/1.txt b/2.odt c/taxes/{3.pdf,3.tmp}");
    sandbox.snapshot("docs");
    // It says what to save, and not what to restore.
    sandbox.write(".config/cdcbak/config.toml", "exclude = '*.odt'");
    let restored = |arguments: &str| {
        sandbox.ok(&format!("restore latest --to out {arguments}"));
        sandbox.sh("find out/docs -mindepth 1 -printf '%P\\n' | sort | paste -sd ' '; rm -r out").trim().to_owned()
    };
    assert_eq!(restored("--include '*.odt'"), "a a/1.odt b b/2.odt");
    assert_eq!(restored("--include taxes --exclude '*.tmp'"), "c c/taxes c/taxes/3.pdf");
    assert_eq!(restored("docs/a --include '*.odt'"), "a a/1.odt");
    assert_eq!(restored("--include docs/b --include '~/docs/a/*.txt'"), "a a/1.txt b b/2.odt");
    assert_eq!(restored("--exclude /c --exclude '1.*'"), "a b b/2.odt");

    sandbox.fails(1, "restore latest --to out --include '*.doc'", "matches nothing");
    assert!(!sandbox.path("out").exists());
    sandbox.fails(0, "restore latest --to out --include '*.doc' --include '*.odt'", "--include *.doc matches nothing");
    sandbox.fails(2, "restore latest --include '!a'", "use --exclude");
    sandbox.fails(2, "restore latest --gitignore", "what --delete spares");
}

#[test]
fn a_file_with_other_metadata_is_named_and_not_called_identical() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir -p s/dir; cd s; touch mode acl time same dir/f; chmod 600 mode; chmod 644 acl");
    sandbox.snapshot("s");
    let saved = sandbox.describe("s");
    sandbox.sh("cd s; chmod 666 mode; setfacl -m u:1234:r acl; touch -d 2001-01-01 time; chmod 777 dir");
    let run = sandbox.exits(0, "restore latest --in-place");
    for (name, what) in [("mode", "mode"), ("acl", "ACL"), ("dir", "mode")] {
        has(&run.stderr, &format!("s/{name} is already there, and differs in its {what};"));
    }
    has(&run.stdout, "2 already there, and identical\n  3 already there, but with other metadata");
    sandbox.ok("restore latest --in-place --overwrite");
    assert_eq!(sandbox.describe("s"), saved);

    if has_root() {
        sandbox.sh("chown 33 s/same");
        sandbox.fails(0, "restore latest --in-place", "s/same is already there, and differs in its owner;");
    }
}

#[test]
fn a_missing_name_is_linked_to_the_one_that_is_there() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir s; echo x > s/a; ln s/a s/b; ln s/a s/c");
    sandbox.snapshot("s");
    let saved = sandbox.describe("s");
    sandbox.sh("rm s/a");
    sandbox.ok("restore latest --in-place");
    assert_eq!(sandbox.describe("s"), saved);

    sandbox.sh("cp -p --remove-destination s/a s/c");
    sandbox.fails(0, "restore latest --in-place", "s/c is already there, and differs in its hard links");
}

/// Each of six names is missing, a file of its own, or a link to an earlier one. Most have equal bytes and times.
fn scramble(seed: u64, dir: &str) -> String {
    let mut script = format!("rm -rf {dir}; mkdir {dir}; cd {dir}; ");
    let mut made = Vec::new();
    for (name, dice) in random(seed, 12).chunks(2).enumerate() {
        match dice[0] % 6 {
            0 => continue,
            1..=3 if !made.is_empty() => script += &format!("ln {} {name}; ", made[usize::from(dice[1]) % made.len()]),
            _ => script += &format!("echo {} > {name}; touch -d @9 {name}; ", dice[1] % 4 / 3),
        }
        made.push(name);
    }
    script
}

#[test]
fn over_any_arrangement_of_hard_links_the_result_is_the_snapshots() {
    let sandbox = Sandbox::new();
    for seed in 0..25 {
        let (before, after) = (scramble(2 * seed, "s"), scramble(2 * seed + 1, "s"));
        sandbox.sh(&before);
        sandbox.snapshot("s --allow-empty");
        let saved = sandbox.describe("s");
        sandbox.sh(&after);
        let planned = sandbox.json("restore latest --in-place --delete --dry-run");
        let done = sandbox.json("restore latest --in-place --delete");
        assert_eq!(sandbox.describe("s"), saved, "{before}\n{after}");
        assert_eq!(planned["files_restored"], done["files_restored"], "{before}\n{after}");
    }
}

#[test]
fn in_place_goes_through_a_source_that_was_a_symlink() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir -p disk/docs disk/pics home; echo a | tee disk/docs/a disk/pics/a disk/rc
                ln -s disk/docs docs; ln -s disk/rc rc; ln -s ../disk/pics home/pics");
    sandbox.snapshot("docs rc home home/pics");
    let saved = sandbox.describe("disk/docs");
    sandbox.sh("rm -r disk/docs disk/pics/a; echo changed > rc");
    sandbox.ok("restore latest --in-place --overwrite");
    assert_eq!(sandbox.describe("disk/docs"), saved);
    assert_eq!(
        sandbox.sh("readlink docs rc home/pics; cat disk/rc disk/pics/a"),
        "disk/docs\ndisk/rc\n../disk/pics\na\na\n"
    );

    sandbox.sh("mkdir elsewhere; ln -sfn elsewhere docs");
    sandbox.fails(3, "restore latest --in-place", "is not a directory");
    assert!(sandbox.files("elsewhere").is_empty());
}

#[test]
fn a_link_into_another_source_is_restored_once() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir -p data/docs; seq 50 | (cd data/docs; xargs touch); ln -s data/docs docs");
    sandbox.snapshot("data docs");
    sandbox.sh("rm data/docs/*");
    assert_eq!(number(&sandbox.json("restore latest --in-place")["files_restored"]), 50);
}

/// Runs a restore under strace, and returns its exit code and what it and strace printed.
fn traced(sandbox: &Sandbox, strace: &str, restore: &str) -> Run {
    let line = format!("-f -qq {strace} cdcbak restore latest {restore}");
    finish(sandbox.command("strace").args(line.split(' ')).spawn().unwrap())
}

#[test]
fn one_sync_ends_a_restore_and_its_failure_is_the_restores() {
    let sandbox = Sandbox::new();
    sandbox.make_varied_tree("s");
    sandbox.snapshot("s");
    let run = traced(&sandbox, "-e trace=syncfs,renameat2,utimensat", "--to out");
    let calls: Vec<&str> = run.stderr.lines().filter(|line| line.contains('(')).collect();
    assert_eq!(calls.iter().filter(|call| call.contains("syncfs(")).count(), 1, "{calls:#?}");
    has(calls.last().unwrap(), "syncfs(");

    let run = traced(&sandbox, "-e trace=syncfs -e inject=syncfs:error=EIO", "--to out2");
    assert_eq!(run.code, 1);
    has(&run.stderr, "has failed to write something");
}

#[test]
fn a_write_that_fails_only_at_close_leaves_no_short_file() {
    if !has_root() {
        return;
    }
    let mut sandbox = Sandbox::new();
    sandbox.sh("mkdir s mnt; head -c 400000 /dev/urandom | split -b 10000 - s/");
    sandbox.snapshot("s");
    sandbox.mount("back", "-t tmpfs -o size=256k");
    sandbox.write("ssh", "#!/bin/sh\nexec /usr/lib/openssh/sftp-server");
    sandbox.sh("chmod +x ssh; sshfs -o ssh_command=$PWD/ssh host:$PWD/back mnt > /dev/null 2>&1");
    sandbox.unmount_at_end("mnt");
    assert_ne!(sandbox.run("restore latest --to mnt").code, 0);
    assert!(!sandbox.files("back").is_empty());
    sandbox.sh("for file in back/s/*; do cmp $file s/${file##*/}; done");
}

#[test]
fn verify_reads_back_and_finds_a_write_that_went_astray() {
    let sandbox = Sandbox::new();
    sandbox.make_varied_tree("s");
    sandbox.snapshot("s");
    assert_eq!(number(&sandbox.json("restore latest --to out --verify")["files_verified"]), 6);

    // The first write of each thread claims one byte, and writes none.
    sandbox.sh("echo only > s/notes.txt; touch out/s/junk; rm out/s/sub/deep/random.bin");
    let run = traced(
        &sandbox,
        "-o /dev/null -e trace=pwrite64 -e inject=pwrite64:retval=1:when=1",
        "--to out --verify --delete",
    );
    assert_eq!(run.code, 3, "{}", run.stderr);
    has(&run.stderr, "random.bin: it does not read back as it was written");
    assert!(sandbox.path("out/s/junk").exists());
}

#[test]
fn of_two_names_that_differ_in_case_one_never_overwrites_the_other() {
    if !has_root() {
        return;
    }
    let mut sandbox = Sandbox::new();
    sandbox.mount_exfat("usb");
    sandbox.sh(
        "mkdir s; echo upper > s/A; echo lower > s/a; cdcbak -q snapshot s; mkdir -p {usb,out}/s; touch {usb,out}/s/a",
    );
    sandbox.fails(3, "restore latest --to usb --overwrite", "s/a differs only in case");
    assert_eq!(sandbox.read("usb/s/A"), b"upper\n");
    sandbox.ok("restore latest --to out --overwrite");
    assert_eq!(sandbox.describe("out/s"), sandbox.describe("s"));
}
