//! What to save, where and how often: from the flags, else from the user, else by default.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::Dialogue;
use crate::cli::config::is_path;
use crate::cli::values::{parse_interval, parse_time_of_day, parse_web_address};
use crate::error::Failure;
use crate::format::escaped;
use crate::fs::disks::share_a_disk;
use crate::fs::exclude::Excludes;
use crate::fs::system::variable;
use crate::fs::text::expand_home;
use crate::monitor::Monitor;
use crate::ops::parse_slots;
use crate::repo::Location;

/// Only what comes back by itself, or has been thrown away already.
const USUAL_EXCLUDES: [&str; 5] = [".cache/", "**/.local/share/Trash/", ".Trash-*/", "node_modules/", "__pycache__/"];
const USUAL_EVERY: &str = "1d";
const USUAL_SLOTS: [(&str, u32); 4] = [("daily", 7), ("weekly", 5), ("monthly", 12), ("yearly", 3)];
/// For a job that runs more often than daily.
const USUAL_HOURLY_SLOTS: u32 = 24;

/// The answers that flags give.
#[derive(clap::Args)]
pub struct Given {
    /// What to save
    #[arg(value_name = "PATH")]
    sources: Vec<PathBuf>,
    /// How often, such as 1h, 1d or 7d [default: 1d]
    #[arg(long, value_name = "DURATION")]
    every: Option<String>,
    /// At which time of day, such as 02:30 [default: soon after midnight]
    #[arg(long, value_name = "TIME")]
    at: Option<String>,
    /// Also leave out what matches this pattern, in gitignore syntax
    #[arg(long, value_name = "PATTERN")]
    exclude: Vec<String>,
    /// Save caches, the trash, node_modules and __pycache__ too
    #[arg(long)]
    no_default_excludes: bool,
    /// Tell this URL of each run, as Healthchecks expects
    #[arg(long, value_name = "URL")]
    ping: Option<String>,
    /// Run this shell command when a run fails
    #[arg(long, value_name = "COMMAND")]
    on_failure: Option<String>,
    #[command(flatten)]
    slots: Slots,
}

#[derive(clap::Args)]
#[command(next_help_heading = "What to keep (any of these replaces 7 daily, 5 weekly, 12 monthly and 3 yearly)")]
struct Slots {
    /// Keep the newest N snapshots; each N may be `unlimited`
    #[arg(long, value_name = "N", value_parser = parse_slots)]
    keep_last: Option<u32>,
    /// Keep one for each of the last N hours
    #[arg(long, value_name = "N", value_parser = parse_slots)]
    keep_hourly: Option<u32>,
    /// Keep one for each of the last N days
    #[arg(long, value_name = "N", value_parser = parse_slots)]
    keep_daily: Option<u32>,
    /// Keep one for each of the last N weeks
    #[arg(long, value_name = "N", value_parser = parse_slots)]
    keep_weekly: Option<u32>,
    /// Keep one for each of the last N months
    #[arg(long, value_name = "N", value_parser = parse_slots)]
    keep_monthly: Option<u32>,
    /// Keep one for each of the last N years
    #[arg(long, value_name = "N", value_parser = parse_slots)]
    keep_yearly: Option<u32>,
}

/// All have been checked, and are as the config file is to have them.
pub struct Answers {
    pub sources: Vec<String>,
    pub repo: String,
    pub every: String,
    pub at: Option<String>,
    pub excludes: Vec<String>,
    pub excludes_caches: bool,
    /// Each period, such as `daily`, and how many of it to keep.
    pub slots: Vec<(&'static str, u32)>,
    /// Flags gave them.
    pub are_slots_given: bool,
    pub ping: Option<String>,
    pub on_failure: Option<String>,
}

impl Answers {
    /// `repo` is that of `-r`.
    pub fn gather(
        given: Given,
        repo: Option<OsString>,
        dialogue: Option<&Dialogue>,
        monitor: &dyn Monitor,
    ) -> Result<Answers> {
        let refuse = |error: anyhow::Error| Failure::usage(format!("{error:#}"));
        given.check().map_err(refuse)?;
        let sources = match dialogue {
            Some(dialogue) if given.sources.is_empty() => ask_for_sources(dialogue)?,
            _ if given.sources.is_empty() => {
                return Err(Failure::usage("name what to save, as in `cdcbak setup ~/docs -r /mnt/backup`"));
            }
            _ => given.sources.iter().map(|path| source_text(path)).collect::<Result<_>>().map_err(refuse)?,
        };
        let repo = match (repo.or_else(|| variable("CDCBAK_REPO")), dialogue) {
            (Some(repo), _) => {
                let repo = location_text(repo.as_ref()).map_err(refuse)?;
                warn_if_on_same_disk(&repo, &sources, monitor);
                repo
            }
            (None, Some(dialogue)) => ask_for_repo(dialogue, &sources, monitor)?,
            (None, None) => return Err(Failure::usage("say where to save it, with -r")),
        };
        let every = match (given.every, dialogue) {
            (None, Some(dialogue)) => dialogue.ask("How often, such as 1h, 1d or 7d", USUAL_EVERY, interval_text)?,
            (every, _) => every.unwrap_or(USUAL_EVERY.into()),
        };
        let has_usual_excludes = !given.no_default_excludes
            && dialogue.map_or(Ok(true), |dialogue| {
                dialogue.confirm("Leave out caches, the trash, node_modules and __pycache__", "yes")
            })?;
        let mut excludes = if has_usual_excludes { USUAL_EXCLUDES.map(String::from).into() } else { Vec::new() };
        excludes.extend(given.exclude);
        let given_slots = given.slots.list();
        let are_slots_given = !given_slots.is_empty();
        let slots = if are_slots_given { given_slots } else { usual_slots(&every, dialogue)? };
        let ping = match dialogue {
            Some(dialogue) if given.ping.is_none() && given.on_failure.is_none() => ask_for_ping(dialogue)?,
            _ => given.ping,
        };
        let (at, on_failure) = (given.at, given.on_failure);
        Ok(Answers {
            sources,
            repo,
            every,
            at,
            excludes,
            excludes_caches: has_usual_excludes,
            slots,
            are_slots_given,
            ping,
            on_failure,
        })
    }
}

impl Given {
    fn check(&self) -> Result<()> {
        self.every.as_deref().map(interval_text).transpose().context("--every")?;
        self.at.as_deref().map(parse_time_of_day).transpose().map_err(|why| anyhow!("--at: {why}"))?;
        self.ping.as_deref().map(parse_web_address).transpose().map_err(|why| anyhow!("--ping: {why}"))?;
        self.exclude.iter().try_for_each(|pattern| Excludes::default().add_pattern(pattern))
    }
}

impl Slots {
    fn list(&self) -> Vec<(&'static str, u32)> {
        let all = [
            ("last", self.keep_last),
            ("hourly", self.keep_hourly),
            ("daily", self.keep_daily),
            ("weekly", self.keep_weekly),
            ("monthly", self.keep_monthly),
            ("yearly", self.keep_yearly),
        ];
        all.into_iter().filter_map(|(period, number)| Some((period, number?))).collect()
    }
}

fn usual_slots(every: &str, dialogue: Option<&Dialogue>) -> Result<Vec<(&'static str, u32)>> {
    let mut slots = Vec::from(USUAL_SLOTS);
    if parse_interval(every).is_ok_and(|every| every < std::time::Duration::from_hours(24)) {
        slots.insert(0, ("hourly", USUAL_HOURLY_SLOTS));
    }
    let offer: Vec<String> = slots.iter().map(|(period, number)| format!("{number} {period}")).collect();
    if let Some(dialogue) = dialogue
        && !dialogue.confirm(&format!("Keep {} snapshots", offer.join(", ")), "yes")?
    {
        for (period, number) in &mut slots {
            let read = |answer: &str| parse_slots(answer).map_err(|why| anyhow!(why));
            *number = dialogue.ask(&format!("  How many {period} ones, or `unlimited`"), &number.to_string(), read)?;
        }
    }
    Ok(slots)
}

fn ask_for_sources(dialogue: &Dialogue) -> Result<Vec<String>> {
    let mut sources = vec![dialogue.ask("What to save", "~", |answer| source_text(typed_path(answer)))?];
    let read_another = |answer: &str| (!answer.is_empty()).then(|| source_text(typed_path(answer))).transpose();
    while let Some(source) = dialogue.ask("What else to save, or Enter for no more", "", read_another)? {
        sources.push(source);
    }
    Ok(sources)
}

fn ask_for_repo(dialogue: &Dialogue, sources: &[String], monitor: &dyn Monitor) -> Result<String> {
    dialogue.say("The backups can go to a directory on another disk, ssh://user@host/path, sftp://user@host/path,");
    dialogue.say("s3://bucket/prefix or rclone:REMOTE:path.");
    loop {
        let repo = dialogue.ask("Where to", "", |answer| location_text(typed_path(answer)))?;
        if !warn_if_on_same_disk(&repo, sources, monitor) || dialogue.confirm("Use it all the same", "no")? {
            return Ok(repo);
        }
    }
}

fn ask_for_ping(dialogue: &Dialogue) -> Result<Option<String>> {
    dialogue.say("A service such as Healthchecks can tell you when backups fail or stop.");
    dialogue.ask("Its URL to ping, or Enter for none", "", |answer| match answer {
        "" => Ok(None),
        _ => parse_web_address(answer).map(|_| Some(answer.into())).map_err(|why| anyhow!(why)),
    })
}

/// A file manager puts quotes around a path that is dragged to the terminal.
fn typed_path(answer: &str) -> &Path {
    let unquoted = ['\'', '"'].into_iter().find_map(|quote| answer.strip_prefix(quote)?.strip_suffix(quote));
    Path::new(unquoted.unwrap_or(answer))
}

fn source_text(path: &Path) -> Result<String> {
    let path = expand_home(path);
    path.metadata().with_context(|| format!("cannot save {}", escaped(&path)))?;
    absolute_text(&path)
}

fn location_text(location: &Path) -> Result<String> {
    ensure!(!location.as_os_str().is_empty(), "the backups need a place");
    Location::parse(location.as_os_str())?;
    match location.to_str() {
        Some(url) if !is_path(url) => Ok(url.into()),
        _ => absolute_text(&expand_home(location)),
    }
}

fn absolute_text(path: &Path) -> Result<String> {
    let absolute: PathBuf = std::path::absolute(path)?.components().collect();
    match absolute.to_str() {
        Some(text) => Ok(text.into()),
        None => bail!("a config file cannot hold {}, which is not UTF-8; name a symlink to it", escaped(path)),
    }
}

fn interval_text(text: &str) -> Result<String> {
    let every = parse_interval(text).map_err(|why| anyhow!(why))?;
    // A bare 1 is more likely a day than a second.
    ensure!(
        every.as_secs() >= 60 && text.parse::<u64>().is_err(),
        "give at least a minute, with its unit, like 1h or 1d"
    );
    Ok(text.into())
}

/// Returns whether it has warned.
fn warn_if_on_same_disk(repo: &str, sources: &[String], monitor: &dyn Monitor) -> bool {
    let Some(source) = sources.iter().find(|source| is_path(repo) && share_a_disk(repo.as_ref(), source.as_ref()))
    else {
        return false;
    };
    let (repo, source) = (escaped(repo), escaped(source));
    monitor.warn(&format!(
        "{repo} is on the same disk as {source}, so one failure would take both. Is the backup disk mounted?"
    ));
    true
}
