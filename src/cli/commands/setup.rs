//! `setup`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use crate::cli::job::Job;
use crate::cli::schedule::{Installed, SchedulerFlags, Timer};
use crate::cli::setup::{Answers, Dialogue, Given, Prepared, Sheet, Thinning, config_text, prepare_repository};
use crate::cli::{Exit, Session};
use crate::error::Failure;
use crate::format::{RawPath, escaped};
use crate::fs::{Source, small_file, system};
use crate::monitor::Monitor;
use crate::select::Filter;
use crate::units::count;

/// Set up regular backups: the repository, the config file, the password and the timer
#[derive(clap::Args)]
#[command(
    after_help = "At a terminal it asks whatever the flags leave open. Unless a password is given, it makes one up.
A repository that is there already is used as it is. A config file is never overwritten.

Examples:
  cdcbak setup
  cdcbak setup ~/docs ~/photos -r /mnt/backup --every 1d --yes
  cdcbak setup --sheet"
)]
pub struct Setup {
    /// Ask nothing, and take the defaults
    #[arg(short, long)]
    yes: bool,
    /// Do not encrypt the repository
    #[arg(long, conflicts_with_all = ["password_file", "password_command"])]
    no_encrypt: bool,
    /// Install no timer
    #[arg(long, conflicts_with_all = ["system", "user", "cron"])]
    no_schedule: bool,
    /// Only print the recovery sheet, by the config file as it is now
    #[arg(long, conflicts_with = "sources")]
    sheet: bool,
    #[command(flatten)]
    given: Given,
    #[command(flatten)]
    scheduler: SchedulerFlags,
}

#[derive(Serialize)]
struct Report {
    config: RawPath,
    repository_is_new: bool,
    timer: Option<Installed>,
    sheet: Sheet,
}

impl Setup {
    pub fn needs_config(&self) -> bool {
        self.sheet
    }

    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        if self.sheet {
            Job::chosen(session)?;
            let sheet = Sheet::of(session, session.given_password())?;
            session.out.result(&serde_json::json!({ "sheet": sheet }), |text| sheet.show(text))?;
            return Ok(Exit::Done);
        }
        if session.profile().is_some() {
            return Err(Failure::usage(
                "setup writes a new config file, which has no profiles; add them to it by hand",
            ));
        }
        let path = session.config_path()?;
        ensure!(
            path.symlink_metadata().is_err(),
            "{} is there already, and stays as it is. Edit it and run `cdcbak schedule install`, or name another with --config",
            escaped(&path)
        );
        let terminal = session.terminal.clone();
        let dialogue = Dialogue::start(&*terminal).filter(|_| !self.yes);
        let answers = Answers::gather(self.given, session.global.repo.clone(), dialogue.as_ref(), &*terminal)?;
        let wants_timer = !self.no_schedule
            && dialogue
                .as_ref()
                .map_or(Ok(true), |dialogue| dialogue.confirm("Install a timer that does this", "yes"))?;

        let prepared = write_config(session, &path, &answers, !self.no_encrypt, dialogue.as_ref())?;
        session.global.repo = Some(answers.repo.into());
        session.load_config_from(&path, None)?;
        let sheet = Sheet::of(session, prepared.password.clone())?;
        let (timer, failure) = match wants_timer.then(|| install_timer(session, self.scheduler)).transpose() {
            Ok(timer) => (timer, None),
            Err(error) => (None, Some(error)),
        };
        let report = Report { config: RawPath::of(&path), repository_is_new: prepared.is_new, timer, sheet };
        session.out.result(&report, |text| {
            let verb = if prepared.is_new { "created the" } else { "using the existing" };
            text.line(format!("{verb} repository {}\nwrote {}", prepared.repo.location(), report.config));
            if let Some(timer) = &report.timer {
                text.line(format!("installed the timer {} in {}", timer.name, timer.scheduler));
            }
            text.line("\n`cdcbak run` makes a backup now, and `cdcbak status` shows how things are.\n");
            report.sheet.show(text);
        })?;
        match failure {
            Some(error) => {
                Err(error.context("all is set up but the timer; mend this, and run `cdcbak schedule install`"))
            }
            None => Ok(Exit::Done),
        }
    }
}

/// The config file comes last, so that a setup which has failed can be run again.
fn write_config(
    session: &Session,
    path: &Path,
    answers: &Answers,
    encrypt: bool,
    dialogue: Option<&Dialogue>,
) -> Result<Prepared> {
    let dir = path.parent().unwrap_or(path);
    system::make_dir_for_owner(dir).with_context(|| format!("cannot make {}", escaped(dir)))?;
    let prepared = prepare_repository(session, &answers.repo, dir, encrypt, dialogue)?;
    let thinning = choose_thinning(session, answers, &prepared)?;
    let text = config_text(answers, &prepared, thinning, session.global.ssh_command.as_deref());
    small_file::create(path, text.as_bytes(), small_file::PRIVATE)?;
    Ok(prepared)
}

/// The first run would apply the rules to the snapshots that are there already, which a default must not decide.
fn choose_thinning(session: &Session, answers: &Answers, prepared: &Prepared) -> Result<Thinning> {
    let sources: Vec<PathBuf> = answers.sources.iter().map(PathBuf::from).collect();
    let filter = Filter {
        hosts: vec![system::host_name()],
        histories: vec![Source::recorded_paths(&sources)],
        ..Filter::default()
    };
    let snapshots = prepared.repo.list(&filter)?.len() as u64;
    if snapshots == 0 || answers.are_slots_given {
        return Ok(Thinning::On);
    }
    session.terminal.warn(&format!(
        "the repository has {} of these sources already, so nothing will be thinned out until you take the # from the \
         config file's keep rules. `cdcbak forget --dry-run` then shows what would go",
        count(snapshots, "snapshot")
    ));
    Ok(Thinning::Off)
}

fn install_timer(session: &Session, flags: SchedulerFlags) -> Result<Installed> {
    let job = Job::chosen(session)?;
    Timer::warn_of_what_it_will_lack(&job);
    flags.choose()?.install(&Timer::of(&job)?, &*session.terminal)
}
