//! Leads from restic's words to ours. One that means the same is an alias, and any other is an error with our way.

use std::ffi::OsString;

use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{Arg, ArgMatches, Command, Error};

use crate::fs::system::variable;

enum Ours {
    /// The command, or the long flag, that means the same.
    Same(&'static str),
    /// What to do instead.
    Way(&'static str),
}
use Ours::{Same, Way};

/// In place of a command: the word is itself one.
const TOP: &str = "cdcbak";
/// In place of a command: it holds for all, unless an earlier row has the same word.
const ANY: &str = "*";

/// Our command, restic's words in it, and what they are here.
#[rustfmt::skip]
const WORDS: &[(&str, &str, Ours)] = &[
    (TOP, "backup", Same("snapshot")),
    (TOP, "snapshots", Same("list")),
    (TOP, "dump", Way("`cdcbak cat ID PATH` writes a file, and `cdcbak export ID PATH` a directory as a tar file")),
    (TOP, "unlock", Way("a lock whose process has ended lapses by itself; `--wait 10m` waits for a live one")),
    (TOP, "version", Way("use `cdcbak --version`")),
    (TOP, "generate", Way("use `cdcbak completions SHELL`")),
    (TOP, "migrate", Way("use `cdcbak upgrade`")),
    (TOP, "recover", Way("`cdcbak list --forgotten` and `cdcbak unforget ID` bring snapshots back")),
    (TOP, "rebuild-index", Way("the index is brought up to date on every run; `cdcbak repair` mends damage")),
    (TOP, "cache", Way("the cache is in ~/.cache/cdcbak, and may be deleted; --cache-size bounds it")),

    ("snapshot", "--force -f", Same("reread")),
    ("snapshot", "--stdin --stdin-filename", Way("name the stream with `--stdin NAME`")),
    ("snapshot", "--stdin-from-command", Way("use `--stdin NAME --command -- PROGRAM ARGUMENTS`")),
    ("snapshot", "--files-from-verbatim", Way("use --files-from, which takes a line as it stands if that names a file")),
    ("snapshot", "--files-from-raw", Way("use --files-from, which also reads paths that are separated by NULs")),
    ("snapshot", "--parent --group-by -g", Way("the parent is found by itself; `--as PATH` keeps one history for a source that moves")),
    ("snapshot", "--ignore-inode --ignore-ctime", Way("leave it out: such files are read again, but not stored again")),
    ("snapshot", "--no-scan", Way("with --quiet, or without a terminal, there is no scan")),
    ("snapshot", "--with-atime", Way("access times are not saved")),
    ("restore", "--target -t", Way("use `--to DIR`, which restores ~/docs as DIR/docs, without the directories above; for `--target /`, use --in-place")),
    ("restore", "--overwrite", Way(OVERWRITE)),
    ("restore", "-i", Same("include")),
    ("restore", "--include-file", Way("give --include for each pattern")),
    ("restore", "--sparse", Way("leave it out: holes are always restored")),
    ("list", "snapshots", Way("`cdcbak list` alone lists the snapshots")),
    ("list", "locks", Way("there is nothing to clear: a lock whose process has ended lapses by itself")),
    ("list", "keys", Way("use `cdcbak key list`")),
    ("list", "--latest --last", Way("the newest come last, so use `cdcbak list | tail`")),
    ("list", "--compact -c --group-by -g", Way("narrow the list with --host, --tag or --path, or use --json")),
    ("cat", "--target -t --archive -a", Way("redirect the output, or use `cdcbak export ID PATH -o FILE` for a tar file")),
    ("export", "--target -t", Way("use `-o FILE`")),
    ("find", "--snapshot -s", Way("narrow the search with --host, --tag or --path, or use `cdcbak ls -R ID`")),
    ("forget", "-l", Same("keep-last")),
    ("forget", "-H", Same("keep-hourly")),
    ("forget", "-d", Same("keep-daily")),
    ("forget", "-w", Same("keep-weekly")),
    ("forget", "-m", Same("keep-monthly")),
    ("forget", "-y", Same("keep-yearly")),
    ("forget", "-g", Same("group-by")),
    ("forget", "--unsafe-allow-remove-all", Way("name the snapshots: `cdcbak forget ID...`")),
    ("check", "--read-data-subset", Way("use `--read-data=10%`, which reads another part on each run")),
    ("repair", "index packs snapshots", Way("`cdcbak repair` alone mends all that it can")),
    ("copy", "--from-repo --from-repository-file --repo2", Way("-r is the source here: `cdcbak -r SOURCE copy --to DESTINATION`")),
    ("copy", "--from-password-file --from-password-command", Way("--password-file is for the source here, and --to-password-file for the destination")),
    ("init", "--from-repo --copy-chunker-params", Way("use `--like REPO`")),
    ("init", "--repository-version", Way("use `--format NUMBER`")),
    ("tag", "--set", Way("use --add and --remove")),
    ("stats", "--mode", Way("leave it out: `cdcbak stats` shows the sizes before and after each saving")),

    (ANY, "-H", Same("host")),
    (ANY, "-e", Same("exclude")),
    (ANY, "-p", Same("password-file")),
    (ANY, "--retry-lock", Same("wait")),
    (ANY, "--repository-file", Way("use `-r \"$(cat FILE)\"`, or set `repo` in the config file")),
    (ANY, "--iexclude --iexclude-file", Way("use --exclude or --exclude-file, and spell out both cases: '*.[jJ][pP][gG]'")),
    (ANY, "--iinclude --iinclude-file", Way("use --include, and spell out both cases: '*.[jJ][pP][gG]'")),
    (ANY, "--compression", Way("snapshot, import and copy take `--compression LEVEL`, a number as in zstd")),
    (ANY, "--insecure-no-password", Way("a repository made with `cdcbak init --no-encrypt` needs no password")),
    (ANY, "--cache-dir", Way("set XDG_CACHE_HOME")),
    (ANY, "--no-cache", Way("the index is always kept; `--cache-size 0` keeps no data beside it")),
    (ANY, "--no-lock", Way("leave it out: a repository that cannot be written to is read without a lock")),
    (ANY, "--option -o", Way("for SFTP use --ssh-command, and for S3 the AWS_ variables")),
    (ANY, "--verbose", Way("-v has only one level here")),
    (ANY, "--max-repack-size", Way("a larger --max-unused repacks less")),
];

const OVERWRITE: &str = "--overwrite takes no value here: with it, files that differ are replaced, and without it, \
                         they are left alone";
const OVERWRITE_VALUES: [&str; 4] = ["always", "if-changed", "if-newer", "never"];
/// The commands whose first argument restic reads as `ID:subfolder`.
const WITH_SUBFOLDER: [&str; 5] = ["restore", "ls", "cat", "export", "diff"];
/// In bytes a second.
const SLOW_RATE: u64 = 100_000;

/// Parses a command line, as clap would if it knew restic's words.
pub fn parse(command: Command, arguments: &[OsString]) -> Result<ArgMatches, Error> {
    let mut command = with_aliases(command);
    let matches = match command.try_get_matches_from_mut(arguments) {
        Ok(matches) => matches,
        Err(error) => return Err(with_our_way(error, command, arguments)),
    };
    match misreading(&command, &matches, arguments) {
        Some(message) => Err(Error::raw(ErrorKind::InvalidValue, message + "\n")),
        None => Ok(matches),
    }
}

/// For when no repository is named, and the default one is used.
pub fn note_on_repository() -> Option<String> {
    let name = ["RESTIC_REPOSITORY", "RESTIC_REPOSITORY_FILE"].into_iter().find(|name| variable(name).is_some())?;
    Some(format!("{name} is not read, so the default repository is used; name one with CDCBAK_REPO or -r"))
}

/// restic reads a bare rate as KiB a second, so one that was written for it is very slow here.
pub fn notes_on_rates(matches: &ArgMatches) -> Vec<String> {
    let mut notes = Vec::new();
    for (id, flag) in [("limit_upload", "--limit-upload"), ("limit_download", "--limit-download")] {
        let typed = matches.get_raw(id).and_then(|mut values| values.next()?.to_str());
        if let Some(Ok(rate @ 1..SLOW_RATE)) = typed.map(str::parse) {
            notes.push(format!("{flag} {rate} is in bytes a second; for KiB, as in restic, write {rate}K"));
        }
    }
    notes
}

fn ours_for(command: &str, word: &str) -> Option<&'static Ours> {
    let is_for_command = |own: &str| own == command || own == ANY;
    let row = WORDS.iter().find(|(own, words, _)| is_for_command(own) && words.split(' ').any(|own| own == word));
    row.map(|(_, _, ours)| ours)
}

/// Restic's words in `command` that mean just what `name` does.
fn aliases(command: &str, name: &str) -> Vec<&'static str> {
    let mut words: Vec<_> = WORDS.iter().flat_map(|(_, words, _)| words.split(' ')).collect();
    words.retain(|word| matches!(ours_for(command, word), Some(Same(ours)) if *ours == name));
    words.sort_unstable();
    words.dedup();
    words
}

fn with_aliases(top: Command) -> Command {
    top.mut_args(|flag| flag_with_aliases(TOP, flag)).mut_subcommands(|command| {
        let name = command.get_name().to_owned();
        command.aliases(aliases(TOP, &name)).mut_args(|flag| flag_with_aliases(&name, flag))
    })
}

fn flag_with_aliases(command: &str, mut flag: Arg) -> Arg {
    for word in aliases(command, flag.get_long().unwrap_or_default()) {
        if let Some(long) = word.strip_prefix("--") {
            flag = flag.alias(long);
        } else if let Some(short) = word.strip_prefix('-') {
            flag = flag.short_aliases(short.chars());
        }
    }
    flag
}

/// Puts our way in place of clap's guesses, if the error is about one of restic's words.
fn with_our_way(mut error: Error, command: Command, arguments: &[OsString]) -> Error {
    let culprit = match error.kind() {
        ErrorKind::InvalidSubcommand => error.get(ContextKind::InvalidSubcommand),
        ErrorKind::UnknownArgument
        | ErrorKind::InvalidValue
        | ErrorKind::ValueValidation
        | ErrorKind::TooManyValues => error.get(ContextKind::InvalidArg),
        _ => None,
    };
    let Some(ContextValue::String(culprit)) = culprit else { return error };
    // A flag of ours is given with its value's name.
    let word = culprit.split([' ', '=']).next().unwrap_or_default();
    let so_far = command.ignore_errors(true).try_get_matches_from(arguments).unwrap_or_default();
    let Some(Way(way)) = ours_for(so_far.subcommand_name().unwrap_or(TOP), word) else { return error };
    for guess in [ContextKind::SuggestedArg, ContextKind::SuggestedSubcommand, ContextKind::Usage] {
        error.remove(guess);
    }
    error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![(*way).into()]));
    error
}

/// Some of restic's command lines parse here too, but would mean something else.
fn misreading(top: &Command, matches: &ArgMatches, arguments: &[OsString]) -> Option<String> {
    let (name, matches) = matches.subcommand()?;
    if name == "restore"
        && let Some(value) = overwrite_value(arguments)
    {
        return Some(format!("{OVERWRITE}; to restore a path named {value}, put it before --overwrite"));
    }
    if !WITH_SUBFOLDER.contains(&name) {
        return None;
    }
    let first = top.find_subcommand(name)?.get_positionals().next()?;
    let value = matches.get_raw(first.get_id().as_str())?.next()?.to_string_lossy();
    let (id, subfolder) = value.split_once(':')?;
    // A time has colons too.
    let is_id = id.starts_with("latest") || id.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_id.then(|| format!("a path is an argument of its own here: write {id:?} and then {subfolder:?}, with no colon"))
}

fn overwrite_value(arguments: &[OsString]) -> Option<&'static str> {
    let next = arguments.iter().take_while(|word| *word != "--").skip_while(|word| *word != "--overwrite").nth(1)?;
    OVERWRITE_VALUES.into_iter().find(|value| next == value)
}
