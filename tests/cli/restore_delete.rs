//! `restore --delete`: what it deletes, and all that it must not.

use crate::support::*;

/// The paths below a directory, on one line.
fn tree(sandbox: &Sandbox, dir: &str) -> String {
    sandbox.sh(&format!("cd {dir}; find . -mindepth 1 -printf '%P\\n' | sort | paste -sd ' '")).trim().into()
}

#[test]
fn after_ransomware_the_source_is_the_snapshot_and_its_siblings_stay() {
    let sandbox = Sandbox::new();
    sandbox.make_varied_tree("docs");
    sandbox.snapshot("docs");
    let saved = sandbox.describe("docs");
    sandbox.sh("echo mine > sibling; mkdir outside; echo mine > outside/f; cd docs
         mv notes.txt notes.txt.locked; echo pay | tee README sub/README; mkdir -p new/deep; echo x > $'new/deep/\\xff'
         rm empty; mkdir -p empty/in; echo x > empty/in/way; rm -r sub/deep; ln -s ../../outside sub/deep
         ln -s ../outside escape; setfattr -n user.paid -v no sub");
    let attacked = sandbox.describe("docs");

    let listed = sandbox.ok("restore latest --in-place --delete --dry-run");
    has(&listed, &format!("delete    {}\n", sandbox.path("docs/sub/README").display()));
    has(&listed, "would delete 6 files (");
    let planned = sandbox.json("restore latest --in-place --delete --dry-run");
    assert_eq!(sandbox.describe("docs"), attacked);

    let done = sandbox.json("restore latest --in-place --delete");
    assert_eq!(sandbox.describe("docs"), saved);
    assert_eq!((sandbox.read("sibling"), sandbox.read("outside/f")), (b"mine\n".into(), b"mine\n".into()));
    for field in ["deleted", "dirs_deleted", "files_restored", "files_unchanged", "conflicts"] {
        assert_eq!(planned[field], done[field], "{field}");
    }
}

#[test]
fn only_the_named_included_and_not_excluded_paths_are_touched() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir -p s/a s/b; touch s/a/1.odt s/b/2.odt");
    sandbox.snapshot("s");
    let after = |arguments: &str| {
        sandbox.sh("mkdir -p out/s/{a,b,c}; touch out/beside out/s/{a,b,c}/x.{odt,txt}");
        sandbox.ok(&format!("restore latest --to out --delete {arguments}"));
        let left = tree(&sandbox, "out");
        sandbox.remove("out");
        left
    };
    assert_eq!(after(""), "beside s s/a s/a/1.odt s/b s/b/2.odt");
    assert_eq!(after("s/a"), "beside s s/a s/a/1.odt s/b s/b/x.odt s/b/x.txt s/c s/c/x.odt s/c/x.txt");
    assert_eq!(after("--include '*.odt'"), "beside s s/a s/a/1.odt s/a/x.txt s/b s/b/2.odt s/b/x.txt s/c s/c/x.txt");
    assert_eq!(
        after("--exclude '*.txt' --exclude b"),
        "beside s s/a s/a/1.odt s/a/x.txt s/b s/b/x.odt s/b/x.txt s/c s/c/x.txt"
    );
}

#[test]
fn an_exclude_that_is_the_path_of_a_source_spares_all_of_it() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir -p etc home out/{etc,home}; touch etc/f home/f out/{etc,home}/mine");
    sandbox.sh("tar -c etc home | cdcbak -q import -");
    sandbox.fails(0, "restore latest --to out --delete --exclude /home", "leaves the whole source /home out");
    assert_eq!(tree(&sandbox, "out"), "etc etc/f home home/mine");
}

#[test]
fn what_the_snapshot_left_out_stays_even_when_the_reason_has_gone() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir -p s/cache s/project/build; cd s; touch kept old.tmp cache/.nobackup cache/f project/build/o
         head -c 5000 /dev/zero > big; echo build > project/.cdcbakignore");
    sandbox.snapshot("s --exclude '*.tmp' --exclude-if-present .nobackup --exclude-larger-than 4k");
    // The marker and the ignore file go, the large file shrinks, and more comes that the rules would leave out.
    sandbox.sh("cd s; rm cache/.nobackup project/.cdcbakignore; : > big; mkdir -p new project/more/build
                touch junk new/junk new/fresh.tmp project/more/build/o");
    let report = sandbox.json("restore latest --in-place --delete");
    assert_eq!(
        tree(&sandbox, "s"),
        "big cache cache/f kept new new/fresh.tmp old.tmp project project/.cdcbakignore project/build project/build/o \
         project/more project/more/build project/more/build/o"
    );
    assert_eq!(report["kept"].as_array().unwrap().len(), 6);
}

#[test]
fn what_the_snapshot_could_not_read_stays() {
    let mut sandbox = Sandbox::new();
    sandbox.sh("mkdir -p s/shut s/open; touch s/shut/f s/open/secret s/open/plain");
    sandbox.drop_root();
    sandbox.sh("chmod 0 s/shut s/open/secret");
    sandbox.exits(3, "snapshot s");
    sandbox.ok("restore latest --in-place --delete");
    sandbox.sh(
        "chmod 700 s/shut s/open/secret; mkdir s/read-only; touch s/open/junk s/read-only/junk; chmod 500 s/read-only",
    );
    sandbox.ok("restore latest --in-place --delete");
    sandbox.sh("chmod 700 s/shut");
    assert_eq!(tree(&sandbox, "s"), "open open/plain open/secret shut shut/f");
}

#[test]
fn the_record_stays_true_through_rewrite_and_copy() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir -p s/many; touch s/kept s/secret s/a.tmp; cd s/many; seq -f %g.o 4200 | xargs touch");
    sandbox.snapshot("s --exclude a.tmp");
    sandbox.ok("rewrite --exclude secret --exclude '*.o' --forget");
    sandbox.sh("cdcbak -q -r other init; cdcbak -q copy --to other; touch s/junk s/many/junk");
    let report = sandbox.json("-r other restore latest --in-place --delete");
    assert_eq!(number(&report["files_deleted"]), 2);
    assert_eq!(sandbox.files("s").len(), 4203);
}

#[test]
fn without_a_record_it_goes_by_todays_excludes_and_refuses_a_partial_snapshot() {
    let sandbox = Sandbox::with_init("--format 1");
    sandbox.sh("mkdir s; cd s; touch kept a.tmp a.log a.o; echo '*.o' > .cdcbakignore");
    sandbox.snapshot("s --exclude '*.tmp' --exclude '*.log'");
    sandbox.write(".config/cdcbak/config.toml", "exclude = '*.tmp'");
    sandbox.sh("touch s/junk; rm s/.cdcbakignore");
    let run = sandbox.exits(0, "restore latest --in-place --delete --exclude '*.log'");
    has(&run.stderr, "does not record what it left out");
    assert_eq!(tree(&sandbox, "s"), ".cdcbakignore a.log a.o a.tmp kept");

    sandbox.sh("mv s away; mkdir s");
    sandbox.exits(3, "snapshot s");
    sandbox.sh("rmdir s; mv away s");
    sandbox.fails(2, "restore latest --in-place --delete", "is partial and does not record");
    assert_eq!(sandbox.files("s").len(), 5);
}

#[test]
fn a_source_that_looked_empty_is_not_emptied() {
    let sandbox = Sandbox::new();
    sandbox.write("disk/f", "only copy");
    sandbox.snapshot("disk");
    sandbox.sh("mv disk away; mkdir disk");
    sandbox.exits(3, "snapshot disk");
    sandbox.sh("rmdir disk; mv away disk");
    has(&sandbox.ok("-v restore latest --in-place --delete"), "may not have been mounted");
    assert_eq!(sandbox.read("disk/f"), b"only copy");
}

#[test]
fn it_spares_all_that_it_takes_to_restore_again() {
    let mut sandbox = Sandbox::bare();
    sandbox.write("home/file", "saved");
    sandbox.sh("echo old > home/password; cdcbak -q -r first init");
    sandbox.snapshot("-r first home");
    // All of these come after the snapshot, so it has no mark of them.
    sandbox.sh(
        "cd home; mkdir -p new/keys; echo secret > new/keys/real; ln -s keys/real new/link; touch new/junk
         echo secret > password; cdcbak -q -r unnamed init
         cdcbak -q -r new/repo --password-file password init --encrypt --kdf-memory 64K
         cdcbak -q -r ../first copy --to new/repo --to-password-file password
         printf 'repo = \"repo\"\\npassword-file = \"link\"\\n[profiles.b]\\npassword-file = \"../password\"' > new/config.toml",
    );
    sandbox.set("XDG_CACHE_HOME", sandbox.path("home/new/cache").to_str().unwrap());
    sandbox.set("CDCBAK_CONFIG", "home/new/config.toml");
    sandbox.fails(3, "restore latest --in-place --delete", "password is something that cdcbak itself needs");
    assert_eq!(
        sandbox.sh("ls home home/new | paste -sd ' '"),
        "home: file new password unnamed  home/new: cache config.toml keys link repo\n"
    );
    assert_eq!(sandbox.read("home/password"), b"secret\n");
    sandbox.ok("check --read-data");
    sandbox.sh("env -u CDCBAK_CONFIG cdcbak -r home/unnamed check");
    sandbox.fails(2, "restore latest --to home/new/repo/packs --delete", "holds a repository");
}

#[test]
fn what_a_mount_point_holds_stays_unless_it_was_named() {
    if !has_root() {
        return;
    }
    let mut sandbox = Sandbox::new();
    sandbox.mount("s/saved", "-t tmpfs");
    sandbox.mount("s/named", "-t tmpfs");
    sandbox.sh("touch s/saved/f s/named/f");
    sandbox.snapshot("s s/named");
    sandbox.mount("s/new/usb", "-t tmpfs");
    sandbox
        .sh("mkdir s/bound elsewhere; mount --bind elsewhere s/bound; touch s/{saved,named,new,new/usb,bound}/later");
    sandbox.unmount_at_end("s/bound");
    sandbox.ok("restore latest --in-place --delete");
    assert_eq!(
        tree(&sandbox, "s"),
        "bound bound/later named named/f new new/usb new/usb/later saved saved/f saved/later"
    );

    // What lay hidden under a mount that was passed over is not known either.
    sandbox.sh("mkdir -p t/under; touch t/f t/under/hidden; mount -t tmpfs none t/under; cdcbak -q snapshot -x t; umount t/under");
    sandbox.ok("restore latest --in-place --delete");
    assert_eq!(tree(&sandbox, "t"), "f under under/hidden");
}

#[test]
fn nothing_is_deleted_while_something_cannot_be_restored() {
    let sandbox = Sandbox::new();
    sandbox.write("s/thesis", random(1, 300_000));
    sandbox.snapshot("s");
    std::fs::remove_file(&sandbox.files("repo/packs")[0]).unwrap();
    sandbox.sh("mv s/thesis s/renamed");
    sandbox.fails(3, "restore latest --in-place --delete", "may be the only copy");
    assert_eq!(tree(&sandbox, "s"), "renamed");
    sandbox.exits(3, "restore latest --in-place --delete-before");
    assert_eq!(tree(&sandbox, "s"), "");
}

#[test]
fn a_directory_that_an_archive_did_not_list_keeps_its_files_and_its_metadata() {
    let sandbox = Sandbox::new();
    sandbox.sh(
        "mkdir -p share/unlisted share/listed; touch share/{,unlisted/,listed/}f; chmod 2775 share share/unlisted
         tar -C share -cf - f unlisted/f listed | cdcbak -q import - --as $PWD/share; touch share/{,unlisted/,listed/}other",
    );
    sandbox.ok("restore latest --in-place --delete");
    assert_eq!(tree(&sandbox, "share"), "f listed listed/f other unlisted unlisted/f unlisted/other");
    assert_eq!(sandbox.sh("stat -c %a share share/unlisted"), "2775\n2775\n");
}

#[test]
fn it_goes_through_a_sources_own_symlink_and_no_other() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir disk other; touch disk/saved other/precious; ln -s disk docs");
    sandbox.snapshot("docs");
    sandbox.sh("touch disk/junk");
    sandbox.ok("restore latest --in-place --delete");
    assert_eq!(tree(&sandbox, "disk"), "saved");

    sandbox.sh("ln -sfn other docs");
    has(&sandbox.exits(0, "restore latest --in-place --delete").stderr, "so they take its place");
    assert_eq!((tree(&sandbox, "other"), tree(&sandbox, "docs")), ("precious".into(), "saved".into()));
}

#[test]
fn a_file_that_is_listed_in_another_case_is_not_taken_for_a_stray() {
    if !has_root() {
        return;
    }
    let mut sandbox = Sandbox::bare();
    sandbox.mount_exfat("usb");
    sandbox.sh("mkdir -p usb/docs/{Photos,keys}; echo a | tee usb/docs/{Report,Photos/p,keys/k}; echo secret > pw");
    sandbox.ok("init --encrypt --kdf-memory 64K --password-file pw");
    sandbox.snapshot("usb/docs --password-file pw");
    sandbox.sh("cd usb/docs; mv Report t; mv t report; mv Photos t; mv t photos; cp ../../pw keys/PW; touch keys/junk");
    let listed = sandbox.ok("-v restore latest --in-place --delete --password-file usb/docs/keys/pw");
    has(&listed, "report: may be something of the snapshot");
    assert_eq!(sandbox.files("usb/docs").len(), 4);
    assert_eq!(sandbox.sh("cd usb/docs; cat report photos/p keys/k keys/PW"), "a\na\na\nsecret\n");
}

#[test]
fn it_spares_the_files_that_any_jobs_command_names() {
    let mut sandbox = Sandbox::new();
    sandbox.write("s/f", "");
    sandbox.snapshot("s");
    sandbox.set("KEYS", sandbox.path("s").to_str().unwrap());
    let commands = ["cat ${HOME}/s/1", "cat ~/s/2|head -1", "sh -c 'cat <$KEYS/3;'", "unlock --key=\"$KEYS/4 4\""];
    let profile = |(number, command)| format!("[profiles.p{number}]\npassword-command = {command:?}\n");
    sandbox.write(".config/cdcbak/config.toml", commands.iter().enumerate().map(profile).collect::<String>());
    sandbox.sh("touch s/{1,2,3,'4 4',5,junk}; ln -s ../../s/5 .config/cdcbak/password");
    sandbox.ok("restore latest --in-place --delete");
    assert_eq!(tree(&sandbox, "s"), "1 2 3 4 4 5 f");
}

#[test]
fn it_spares_a_file_that_is_joined_to_its_flag_but_not_a_directory_that_is_only_linked_to() {
    let sandbox = Sandbox::new();
    sandbox.write("s/f", "");
    sandbox.snapshot("s");
    sandbox.write(".config/cdcbak/config.toml", "ssh-command = 'ssh -i$HOME/s/key'");
    sandbox.sh("touch s/{key,junk}; ln -s ../../s .config/cdcbak/shortcut");
    sandbox.ok("restore latest --in-place --delete");
    assert_eq!(tree(&sandbox, "s"), "f key");
}

#[test]
fn a_repository_without_its_empty_directories_is_spared() {
    let sandbox = Sandbox::new();
    sandbox.write("s/f", "");
    sandbox.snapshot("s");
    sandbox.sh("cp -r repo s/copy; find s/copy -type d -empty -delete");
    assert_eq!(number(&sandbox.json("restore latest --in-place --delete")["files_deleted"]), 0);
}

#[test]
fn what_a_rewrite_took_out_in_format_1_stays_through_a_copy() {
    let sandbox = Sandbox::with_init("--format 1");
    sandbox.sh("mkdir s; touch s/{a,b.iso}; cdcbak -q snapshot s; cdcbak -q rewrite --exclude '*.iso' --forget");
    for format in [1, 2] {
        sandbox
            .sh(&format!("cdcbak -q -r r{format} init --format {format}; cdcbak -q copy --to r{format}; touch s/junk"));
        sandbox.ok(&format!("-r r{format} restore latest --in-place --delete"));
        assert_eq!(tree(&sandbox, "s"), "a b.iso");
    }
}

#[test]
fn a_lost_exclude_file_stops_only_a_snapshot_without_a_record() {
    for (format, code) in [(2, 0), (1, 1)] {
        let sandbox = Sandbox::with_init(&format!("--format {format}"));
        sandbox.write(".config/cdcbak/config.toml", "exclude-file = '~/s/excludes'");
        sandbox.sh("mkdir s; echo '*.iso' > s/excludes; touch s/a.iso; cdcbak -q snapshot s; rm s/excludes");
        sandbox.exits(code, "restore latest --in-place --delete");
        assert_eq!(tree(&sandbox, "s"), if code == 0 { "a.iso excludes" } else { "a.iso" });
    }
}

#[test]
fn a_directory_is_not_in_the_way_of_a_file_that_is_excluded() {
    let sandbox = Sandbox::new();
    sandbox.write("s/big", [1; 2000]);
    sandbox.snapshot("s");
    sandbox.sh("rm s/big; mkdir s/big; touch s/big/mine");
    sandbox.ok("restore latest --in-place --delete --exclude-larger-than 1k");
    assert_eq!(tree(&sandbox, "s"), "big big/mine");
}
