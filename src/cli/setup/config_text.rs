//! The config file that `setup` writes, with a comment on each part and the other keys as examples.

use toml::Value;

use super::{Answers, Prepared};
use crate::cli::password::PasswordSource;
use crate::format::config::Format;

/// Whether the keep rules apply at once.
#[derive(Clone, Copy, PartialEq)]
pub enum Thinning {
    On,
    /// They are written as comments.
    Off,
}

pub fn config_text(answers: &Answers, prepared: &Prepared, thinning: Thinning, ssh_command: Option<&str>) -> String {
    let repo = key("repo", answers.repo.as_str());
    let password = match &prepared.password {
        // The file lies beside this one, and relative paths count from here.
        Some(PasswordSource::File(path)) => {
            key("password-file", &*path.file_name().unwrap_or_default().to_string_lossy())
        }
        Some(PasswordSource::Command(command)) => key("password-command", command.as_str()),
        Some(PasswordSource::Variable(_)) | None => String::new(),
    };
    let ssh_command = ssh_command.map(|command| key("ssh-command", command)).unwrap_or_default();
    let sources = key("sources", answers.sources.clone());
    let excludes = key("exclude", answers.excludes.clone()) + &key("exclude-caches", answers.excludes_caches);
    let every = key("every", answers.every.as_str());
    let at = key_or_example("at", answers.at.as_deref(), "02:30");
    let mark = if thinning == Thinning::On { "" } else { "# " };
    let slots: String =
        answers.slots.iter().map(|&(period, number)| mark.to_owned() + &slots_key(period, number)).collect();
    let way_back = match prepared.repo.format() {
        Format::One => "cannot come back unless you run `cdcbak upgrade` first",
        _ => "can come back for 7 days",
    };
    let ping = key_or_example("ping", answers.ping.as_deref(), "https://example.org/ping/1234");
    let on_failure =
        key_or_example("on-failure", answers.on_failure.as_deref(), r#"echo "$CDCBAK_SUMMARY" | mail -s backup root"#);
    format!(
        r#"# `cdcbak run` does this job, and `cdcbak status` says how it has gone.

# Where the backups go. Relative paths count from this file.
{repo}{password}{ssh_command}
# What to save, and what to leave out of it. The patterns are those of .gitignore.
# exclude-caches leaves out the directories that programs have marked as caches.
{sources}{excludes}
# How often. After a change here, run `cdcbak schedule install`.
{every}{at}
# Which snapshots stay. The others are forgotten, and {way_back}.
{slots}
# How you hear of a failure. Only a service that expects pings can tell that runs have stopped altogether.
{ping}{on_failure}
# Commands to run around the saving. `after` always runs.
# before = "zfs snapshot tank/data@night"
# after = "zfs destroy tank/data@night"

# A second repository, which also heals this one. Create it with `cdcbak -r @offsite init --encrypt`.
# copy-to = ["offsite"]

# Sections come last, since each goes on until the next.
# [repos.offsite]
# repo = "ssh://nas/srv/backup"

# The output of commands, each saved as a file.
# [streams]
# "shop.sql.gz" = "pg_dump shop | gzip"
"#
    )
}

fn key(name: &str, value: impl Into<Value>) -> String {
    format!("{name} = {}\n", value.into())
}

fn key_or_example(name: &str, value: Option<&str>, example: &str) -> String {
    value.map_or_else(|| format!("# {}", key(name, example)), |value| key(name, value))
}

fn slots_key(period: &str, number: u32) -> String {
    let name = format!("keep-{period}");
    if number == u32::MAX { key(&name, "unlimited") } else { key(&name, number) }
}
