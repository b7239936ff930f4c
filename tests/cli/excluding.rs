//! Exclude patterns: how they match, the warnings that doubtful ones draw, and other file systems.

use crate::support::*;

/// The files that a snapshot saves, by their paths from the home directory, and its warnings.
pub fn saved(s: &Sandbox, arguments: &str) -> (String, String) {
    let run = s.exits(0, &format!("snapshot {arguments}"));
    let entries = s.json("ls -R latest /");
    let home = format!("{}", s.path("").display());
    let files = entries.as_array().unwrap().iter().filter(|entry| entry["type"] != "dir");
    let paths: Vec<_> = files.map(|entry| entry["path"].as_str().unwrap().trim_start_matches(&home)).collect();
    (paths.join(" "), run.stderr)
}

fn warnings_about(s: &Sandbox, sources: &str, patterns: &str) -> String {
    s.write("list", patterns);
    s.exits(0, &format!("snapshot --dry-run {sources} --exclude-file list")).stderr
}

#[test]
fn a_pattern_for_another_tool_or_a_shell_draws_a_warning() {
    let s = Sandbox::new();
    s.write("d/big/x.iso", "");
    let cases = [
        ("$HOME/d/big", "a variable"),
        ("!${HOME}/d/big", "a variable"),
        ("/home/$USER/x", "a variable"),
        ("$$RECYCLE.BIN", "two dollar signs"),
        ("sh:**/big", "borg's styles"),
        ("pp:/d/big", "borg's styles"),
        (r"re:\.iso$", "regular expression"),
        (r".*\.iso$", "regular expression"),
        ("- big/", "first word"),
        ("! big", "first word"),
        ("+ big/", "keeps nothing"),
        ("R /home", "only patterns"),
        ("--exclude=big", "a flag"),
        ("~/d//big", "no path has //"),
        ("../d/big", "no path has //"),
        ("  big", "white space"),
        ("big\t", "white space"),
        ("big # films", "a comment"),
        ("\"big\"", "in quotes"),
        ("*.{iso,img}", "braces"),
        ("*.iso, *.img", "several patterns"),
        (r"d\big", "a backslash"),
        ("~anna/big", "only ~/"),
        ("caf[éè]", "several bytes"),
    ];
    for (pattern, words) in cases {
        let warnings = warnings_about(&s, "d", pattern);
        has(&warnings, words);
        has(&warnings, "(list line 1)");
    }
    has(&s.exits(0, "snapshot d --exclude '#*#'").stderr, "is a comment");
    has(&s.exits(0, "rewrite -n --exclude 'pp:big'").stderr, "borg's styles");
    let many = warnings_about(&s, "d", &"- x\n".repeat(25));
    assert_eq!(many.lines().count(), 10);
    has(&many, "15 more patterns");
}

#[test]
fn sound_patterns_draw_no_warning() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/{build,logs/old,sub/build,sub/a/b,tmp,a/b}; touch d/logs/{a.log,keep.log,old/b.log} d/sub/x.o d/a/b/c");
    let patterns = "# a comment\n  # another\n\n$RECYCLE.BIN\n~$*\n*~\n.#*\n\\#*#\n/build\n/*.o\n./tmp\n./a/b\nlogs/*.log\n\
                    !logs/keep.log\n**/cache/**\ntmp/**\nCopy of *.doc\n{a}\n\\$HOME\n/proc\n~/other/x\n[!a]é\n";
    assert_eq!(warnings_about(&s, "d", patterns), "");
}

#[test]
fn a_pattern_that_misses_what_another_tool_would_match_draws_a_warning() {
    let s = Sandbox::new();
    s.sh("mkdir -p real/me/d/{a/cache,sub/a/cache,keep}; touch real/me/d/{sub/a/x.iso,keep/k}; ln -s real link");
    let home = s.path("").display().to_string();
    let cases = [
        ("a/cache", "does not match", "sub/a/cache"),
        ("*/cache", "does not match", "sub/a/cache"),
        ("real/*/d/keep", "the whole path", "d/keep"),
        ("/d/keep", "leave off its first name", "d/keep"),
        (&format!("{home}link/me/d/keep"), "a symlink", "d/keep"),
        (&format!("{home}real/me/d/*.iso"), "never stands for a slash", "x.iso"),
        ("keep\n!keep/k", "keeps nothing in", "d/keep"),
    ];
    for (patterns, words, path) in cases {
        let warnings = warnings_about(&s, "link/me/d", patterns);
        assert_eq!(warnings.lines().count(), 1, "{patterns}: {warnings}");
        has(&warnings, words);
        has(&warnings, path);
    }
}

#[test]
fn a_pattern_for_the_root_that_hits_another_source_draws_a_warning() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/dev d/var/cache d/old; touch d/dev/main.c d/var/cache/c d/kept");
    let (files, warnings) = saved(&s, "d --exclude /dev --exclude /var/cache --exclude /old --exclude /proc");
    assert_eq!((files.as_str(), warnings.lines().count()), ("d/kept", 2));
    has(&warnings, &format!("/dev (--exclude) leaves out {}", s.path("d/dev").display()));
    assert_eq!(warnings_about(&s, "d", "./dev"), "");
    assert_eq!(warnings_about(&s, "d --as /", "/dev"), "");
    assert_eq!(warnings_about(&s, "d --as /home/me", "/home/me/dev"), "");
    s.sh("mkdir d/{etc,usr}");
    assert_eq!(warnings_about(&s, "d", "/dev\n/var/cache"), "");
}

#[test]
fn ten_thousand_globs_work() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/a/cache9999x d/cached; touch d/a/cache9999x/{f.tmp,f.txt} d/cached/f.tmp
          seq -f '**/cache%g*/*.t?p' 10000 > list");
    assert_eq!(saved(&s, "d --exclude-file list").0, "d/a/cache9999x/f.txt d/cached/f.tmp");
}

#[test]
fn brackets_match_as_in_git_unless_they_are_never_closed() {
    let s = Sandbox::new();
    s.sh("mkdir d; touch d/{a1,a-b,ax,'b[1'}");
    s.write("list", b"# caf\xe9\na[[:digit:]]\na[\\-_]b\nb[1\n");
    assert_eq!(saved(&s, "d --exclude-file list").0, "d/ax");
}

#[test]
fn what_is_excluded_is_never_looked_at() {
    let mut s = Sandbox::new();
    s.sh("mkdir -p d/blind/dir; touch d/a d/blind/file; chmod 444 d/blind");
    s.drop_root();
    // Its names can be listed, but nothing can be learnt of them.
    s.exits(3, "snapshot d");
    assert_eq!(saved(&s, "d --exclude dir/ --exclude file"), ("d/a".into(), String::new()));
}

#[test]
fn each_mount_that_is_passed_over_is_named() {
    if !has_root() {
        return;
    }
    let mut s = Sandbox::new();
    s.mount("d/disk", "-t tmpfs");
    s.sh("mkdir 'd/my disk' d/disk/wanted; mount -t ramfs none 'd/my disk'; touch d/a d/disk/b d/disk/wanted/c");
    s.unmount_at_end("d/my disk");
    let (files, warnings) = saved(&s, "d -x");
    assert_eq!(files, "d/a");
    has(&warnings, "d/disk is a mount of type tmpfs");
    has(&warnings, "d/my disk is a mount of type ramfs");
    assert_eq!(saved(&s, "d d/disk -x --exclude 'my disk'").1, "");
    let (files, warnings) = saved(&s, "d d/disk/wanted -x --exclude 'my disk'");
    assert_eq!((files.as_str(), warnings.lines().count()), ("d/a d/disk/wanted/c", 1));
    has(&warnings, "d/disk is a mount");
}

#[test]
fn a_mount_that_never_answers_holds_nothing_up_if_it_is_left_out() {
    if !has_root() {
        return;
    }
    let mut s = Sandbox::new();
    s.sh("mkdir -p d/stuck d/private; touch d/a");
    s.unmount_at_end("d/stuck");
    s.unmount_at_end("d/private");
    // Nobody serves these two, and the second is another user's.
    let warnings = s.sh("exec 3<>/dev/fuse 4<>/dev/fuse
          mount -i -t fuse -o fd=3,rootmode=40000,user_id=0,group_id=0 none d/stuck
          mount -i -t fuse -o fd=4,rootmode=40000,user_id=7,group_id=7 none d/private
          timeout -s KILL 20 cdcbak -q snapshot d --exclude stuck/ --exclude private
          timeout -s KILL 20 cdcbak -q snapshot d -x 2>&1");
    has(&warnings, "d/stuck is a mount of type fuse");
    has(&warnings, "d/private is a mount of type fuse");
}

#[test]
fn a_btrfs_subvolume_that_is_passed_over_is_named() {
    if !has_root() {
        return;
    }
    let mut s = Sandbox::new();
    s.unmount_at_end("d");
    s.sh("mkdir d; truncate -s 16M disk; mkfs.btrfs -q --mixed disk; mount -o loop disk d
          btrfs -q subvolume create d/machines; touch d/a d/machines/b");
    let (files, warnings) = saved(&s, "d -x");
    assert_eq!(files, "d/a");
    has(&warnings, "d/machines is a btrfs subvolume");
}
