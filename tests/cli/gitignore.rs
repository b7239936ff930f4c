//! `--gitignore`, held against the real git.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

use crate::excluding::saved;
use crate::support::*;

fn with_git() -> Sandbox {
    let mut s = Sandbox::new();
    s.set("GIT_CONFIG_NOSYSTEM", "1");
    s.write(
        ".gitconfig",
        "[user]\nname = a\nemail = a@example.org\n[init]\ndefaultBranch = main\ntemplateDir =\n\
         [protocol \"file\"]\nallow = always\n[gc]\nauto = 0\n",
    );
    s
}

/// What is saved apart from git's own files. There must be no warning.
#[track_caller]
fn work_files(s: &Sandbox, sources: &str) -> String {
    let (files, warnings) = saved(s, &format!("--gitignore {sources}"));
    assert_eq!(warnings, "");
    files.split(' ').filter(|path| !path.contains("/.git")).collect::<Vec<_>>().join(" ")
}

#[test]
fn nothing_is_left_out_of_a_repositorys_own_files() {
    let s = with_git();
    s.sh("git init -q p; cd p; touch a; git add a; git commit -qm a; git gc -q; git clone -q --bare . bare.git
          printf 'logs\n*.idx\nHEAD\n.*\n' > .gitignore; echo '*' > .git/.gitignore; touch x.idx");
    let on_disk = s.sh("find p ! -type d ! -name x.idx ! -path p/.gitignore");
    let (files, _) = saved(&s, "p --gitignore");
    assert_eq!(files.split(' ').collect::<BTreeSet<_>>(), on_disk.lines().collect());
    has(&saved(&s, "p/.git --gitignore").0, "p/.git/HEAD");
}

#[test]
fn what_is_tracked_is_saved_with_every_kind_of_index() {
    let s = with_git();
    let kinds = [
        ("", ":"),
        ("", "git add -fN out/deep/new; git update-index --index-version 3"),
        ("", "git update-index --index-version 4"),
        ("", "git -c index.skipHash=true add -f out/deep/new"),
        ("", "git config splitIndex.maxPercentChange 100; git update-index --split-index"),
        ("--object-format=sha256", "git update-index --index-version 4 --split-index"),
    ];
    let long = "l".repeat(200);
    for (init, convert) in kinds {
        s.sh(&format!(
            "rm -rf p; git init -q {init} p; cd p; mkdir -p out/deep out.d; printf '*.o\nout*\n' > .gitignore
             touch {{a,b,dropped,{long}}}.o out/junk out/deep/{{kept,new,junk}} out.d/junk
             git add -f a.o dropped.o {long}.o out/deep/kept; {convert}
             echo more > a.o; git rm -q --cached dropped.o; git add -f a.o out/deep/new"
        ));
        let expected = format!("p/a.o p/{long}.o p/out/deep/kept p/out/deep/new");
        assert_eq!(work_files(&s, "p"), expected, "{init} {convert}");
    }
}

#[test]
fn where_git_ignores_case_a_tracked_file_is_saved_in_any_case() {
    let s = with_git();
    s.sh("git init -q p; cd p; git config core.ignorecase true; echo '*.PDF' > .gitignore; touch Thesis.pdf other.pdf
          git add -f Thesis.pdf; mv Thesis.pdf thesis.PDF");
    assert_eq!(work_files(&s, "p"), "p/thesis.PDF");
}

#[test]
fn a_sparse_checkout_hides_nothing_tracked() {
    let s = with_git();
    s.sh("git init -q p; cd p; mkdir in out; echo '*.o' > .gitignore; echo '!keep.o' > out/.gitignore; touch {in,out}/a.o
          git add -f .; git commit -qm a; git sparse-checkout set --sparse-index in; mkdir out; touch {in,out}/{a,keep}.o");
    assert_eq!(work_files(&s, "p"), "p/in/a.o p/out/a.o p/out/keep.o");
    s.sh("cd p; rm -r out; git sparse-checkout set --no-sparse-index in; mkdir out; touch out/keep.o");
    let (files, warnings) = saved(&s, "p --gitignore");
    has(&files, "out/keep.o");
    has(&warnings, "out/.gitignore is not checked out");
}

#[test]
fn each_repository_has_only_its_own_rules() {
    let s = with_git();
    s.sh("git init -q lib; (cd lib; echo '*.a' > .gitignore; touch t.a; git add -f .; git commit -qm a)
          git init -q p; cd p; printf '*.pdf\nmodule\n' > .gitignore; touch t.pdf; git add -f .; git commit -qm a
          git submodule -q add -f ../lib module; git worktree add -q linked; git init -q inner
          touch {.,module,linked,inner}/{u.pdf,u.a}");
    let expected = "p/inner/u.a p/inner/u.pdf p/linked/t.pdf p/linked/u.a p/module/t.a p/module/u.pdf p/t.pdf p/u.a";
    assert_eq!(work_files(&s, "p"), expected);
}

#[test]
fn a_repository_that_another_ignores_is_saved() {
    let s = with_git();
    s.sh("git init -q p; cd p; printf 'inner\nplain\n*.o' > .gitignore; git init -q inner; mkdir plain
          touch {inner,plain}/a.o");
    assert_eq!(work_files(&s, "p"), "p/inner/a.o");
    has(&saved(&s, "p --gitignore").0, "p/inner/.git/HEAD");
    s.write("p/.cdcbakignore", "inner");
    assert_eq!(work_files(&s, "p"), "p/.cdcbakignore");
}

#[test]
fn a_source_inside_a_repository_keeps_what_that_tracks() {
    let s = with_git();
    s.sh("git init -q p; cd p; mkdir sub out; printf '\\xef\\xbb\\xbf*.o' > sub/.gitignore; echo out > .gitignore
          touch sub/{t,u}.o out/{t,u}; git add -f sub/t.o out/t; ln -s p/sub ../link");
    assert_eq!(work_files(&s, "p/sub"), "p/sub/t.o");
    assert_eq!(work_files(&s, "link"), "link/t.o");
    assert_eq!(work_files(&s, "p p/out"), "p/out/t p/out/u p/sub/t.o");
    assert_eq!(work_files(&s, "p --exclude t.o --exclude '!u'"), "p/out/t p/out/u");
}

#[test]
fn in_doubt_more_is_saved_with_a_warning() {
    let s = with_git();
    let harms = [
        ("printf X | dd of=.git/index bs=1 seek=75 conv=notrunc", "is damaged"),
        ("rm .git/index; mkfifo .git/index", "not a regular file"),
        ("git update-index --split-index; rm .git/sharedindex.*", "is missing"),
        ("rm -rf .git; echo 'gitdir: ../gone' > .git", "which is not there"),
        ("echo '*.o' | iconv -t UTF-16 > .gitignore", "UTF-16"),
        (r"printf '*.a\r*.o\r' > .gitignore", "end in CR"),
    ];
    for (harm, words) in harms {
        s.sh(&format!("rm -rf p; git init -q p; cd p; echo '*.o' > .gitignore; touch t.o u.o; git add -f t.o; {harm}"));
        let (files, warnings) = saved(&s, "p --gitignore");
        has(&files, "p/t.o p/u.o");
        has(&warnings, "--gitignore leaves nothing out of");
        has(&warnings, words);
    }
}

/// Few enough that random patterns often match random names.
const NAME_PIECES: [&[u8]; 16] =
    [b"a", b"a", b"a", b"b", b"b", b"A", b"1", b".o", b"-", b"]", b"[", b" ", b"!", b"\r", b"\xe9", "é".as_bytes()];
const WILDCARDS: &str = r"* * * * * ? ? [ab] [!a] [^b] [a-c] [A-C] [A] [c-a] []a] [a-] [\-_] [a\]] [a/] [[:alpha:]]
    [[:upper:]1] [[:space:]] [[:nope:]] [[:a] [ \ \a \A \[ \! \# # {a,b} . ~";

fn name() -> impl Strategy<Value = Vec<u8>> {
    vec(select(&NAME_PIECES[..]), 1..3).prop_map(|pieces| pieces.concat())
}

fn line() -> impl Strategy<Value = Vec<u8>> {
    let pieces: Vec<&[u8]> = WILDCARDS.split_whitespace().map(str::as_bytes).chain(NAME_PIECES).collect();
    let part = vec(select(pieces), 1..3).prop_map(|pieces| pieces.concat());
    let part = prop_oneof![4 => part, 2 => Just(b"*".to_vec()), 1 => Just(b"**".to_vec())];
    let glob = prop_oneof![vec(part.clone(), 1), vec(part, 1..4)].prop_map(|parts| parts.join(&b'/'));
    let start = select(&["", "", "", "", "/", "!", "!", "!/"][..]);
    let end = select(&["\n", "\n", "\n", "\n", "/\n", "  \n", "\\ \n", "\r\n"][..]);
    (start, glob, end).prop_map(|(start, glob, end)| [start.as_bytes(), &glob, end.as_bytes()].concat())
}

/// Fills `dir` with random files, and `.gitignore` files at two depths.
fn make_random_tree(s: &Sandbox, dir: &str, runner: &mut TestRunner) {
    let paths = vec(vec(name(), 1..4), 12).new_tree(runner).unwrap().current();
    let write = |names: &[Vec<u8>], content: &[u8]| {
        let path = s.path(dir).join(OsStr::from_bytes(&names.join(&b'/')));
        // A name may be taken already, by a file or a directory.
        let _ = std::fs::create_dir_all(path.parent().unwrap()).and_then(|()| std::fs::write(path, content));
    };
    for names in &paths {
        write(names, b"");
    }
    for above in [&[][..], &paths[0][..1]] {
        let lines = vec(line(), 1..5).new_tree(runner).unwrap().current();
        write(&[above, &[b".gitignore".to_vec()]].concat(), &lines.concat());
    }
}

#[test]
fn exactly_what_git_ignores_is_left_out() {
    let trees = std::env::var("GITIGNORE_TREES").map_or(150, |trees| trees.parse().unwrap());
    let mut runner = TestRunner::deterministic();
    for ignores_case in [false, true] {
        let s = with_git();
        for tree in 0..trees {
            make_random_tree(&s, &format!("p/{tree}"), &mut runner);
        }
        let paths_from = |script: &str| -> BTreeSet<String> {
            let run = finish(s.command("bash").args(["-ec", script]).spawn().unwrap());
            assert_eq!((run.code, run.stderr.as_str()), (0, ""));
            run.bytes.split(|&byte| byte == 0).map(|path| path.escape_ascii().to_string()).collect()
        };
        s.sh(&format!("git init -q p; git -C p config core.ignorecase {ignores_case}"));
        let all = paths_from("git -C p ls-files -zo");
        // Git would take names that differ only in case for the same tracked file.
        if !ignores_case {
            s.sh("cd p; git ls-files -zo | sed -zn '1~15p' | git update-index -z --add --stdin");
        }
        let git_keeps = paths_from("git -C p ls-files -zco --exclude-standard");
        s.sh("cdcbak snapshot p --gitignore; cdcbak restore latest --to out");
        let ours = paths_from("cd out/p; find . -name .git -prune -o -type f -printf '%P\\0'");

        let percent_kept = git_keeps.len() * 100 / all.len();
        assert!((25..75).contains(&percent_kept), "with {percent_kept}% kept, the trees test too little");
        if let Some(path) = git_keeps.symmetric_difference(&ours).next() {
            let tree = path.split('/').next().unwrap();
            let rules = s.sh(&format!("cd p; find {tree} -name .gitignore -print -exec cat -A {{}} \\;"));
            let verb = if git_keeps.contains(path) { "keeps" } else { "ignores" };
            panic!("with core.ignorecase {ignores_case}, only git {verb} {path}:\n{rules}");
        }
    }
}
