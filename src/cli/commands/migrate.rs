//! The `migrate` command.

use std::cell::Cell;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use jiff::Timestamp;

use crate::cli::output::Text;
use crate::cli::password::{Role, password_flags};
use crate::cli::shared_flags::WriteFlags;
use crate::cli::{Exit, Session, old_passwords};
use crate::error::Failure;
use crate::foreign::borg::Borg;
use crate::foreign::restic::{Address, Restic};
use crate::format::escaped;
use crate::fs::system::variable;
use crate::monitor::Monitor;
use crate::ops::migrate::{FromBorg, FromRestic, MigrateOptions, MigrateReport, Migrated, OldTool};
use crate::ops::{InitOptions, sources_text};
use crate::repo::{OpenOptions, Password, Repository, exists_at_path};
use crate::save::UnpackMode;
use crate::select::Filter;
use crate::units::{Size, count, local_time, parse_time};

const LACKING_FROM_RESTIC: &str = "not kept: access and change times, sockets, and Windows' own attributes";
const LACKING_FROM_BORG: &str =
    "not kept: access, change and birth times, file flags, macOS and NFSv4 ACLs, and comments";

password_flags!(FromPassword, "from-", "the old repository's", "CDCBAK_FROM_PASSWORD");

/// Bring the snapshots of a restic or borg repository here, with their times, hosts and tags
#[derive(clap::Args)]
#[command(after_help = "Run it again to go on after an interruption, or to bring what is new there.

Examples:
  cdcbak migrate restic /mnt/restic-repo --dry-run
  cdcbak migrate restic sftp:me@nas:/srv/restic --host laptop
  cdcbak migrate borg ssh://me@nas/./borg 'laptop-*'")]
pub struct Migrate {
    #[command(subcommand)]
    tool: Tool,
}

#[derive(clap::Subcommand)]
enum Tool {
    /// Read a restic repository; nothing is written there, and restic itself is not needed
    #[command(
        after_help = "The password may also come from RESTIC_PASSWORD, RESTIC_PASSWORD_FILE or RESTIC_PASSWORD_COMMAND.

Example:
  cdcbak migrate restic /mnt/restic-repo"
    )]
    Restic {
        /// As restic or cdcbak would spell it [default: $RESTIC_REPOSITORY]
        #[arg(value_name = "REPO")]
        old_repo: Option<OsString>,
        /// Only these snapshots, each by the start of restic's id
        #[arg(value_name = "ID")]
        names: Vec<String>,
        #[command(flatten)]
        flags: Flags,
    },
    /// Read a borg repository, through your own borg 1.2 or 1.4
    #[command(
        after_help = "The passphrase may also come from BORG_PASSPHRASE or BORG_PASSCOMMAND. Each archive's name becomes its tag.

Example:
  cdcbak migrate borg /mnt/borg-repo"
    )]
    Borg {
        /// As borg would spell it [default: $BORG_REPO]
        #[arg(value_name = "REPO")]
        old_repo: Option<OsString>,
        /// Only these archives, each by its name or a glob
        #[arg(value_name = "ARCHIVE")]
        names: Vec<String>,
        /// Run this in place of borg, such as "borg --remote-path borg14"
        #[arg(long, value_name = "COMMAND", default_value = "borg")]
        borg_command: String,
        /// The directory in which borg was run, if it was given relative paths
        #[arg(long, value_name = "DIR")]
        relative_to: Option<PathBuf>,
        #[command(flatten)]
        flags: Flags,
    },
}

#[derive(clap::Args)]
struct Flags {
    /// Change nothing, and list what would be migrated
    #[arg(short = 'n', long)]
    dry_run: bool,
    #[command(flatten)]
    from_password: FromPassword,
    #[command(flatten)]
    filter: Filter,
    /// Only snapshots of this time or later, such as 2025-01-31 or "1 year ago"
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<Timestamp>,
    #[command(flatten)]
    write: WriteFlags,
    /// Which compressed files to store as what they hold [default: auto]
    #[arg(long, value_name = "WHEN")]
    unpack: Option<UnpackMode>,
}

impl Migrate {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        match self.tool {
            Tool::Restic { old_repo, names, flags } => {
                let options = flags.options(session, names);
                let address = Address::of(&location_or(old_repo, "RESTIC_REPOSITORY")?)?;
                let (role, given) = flags.from_password.source();
                let mut reaching = options_for_old(session, role, old_passwords::of_restic(given)?, "RESTIC_PASSWORD")?;
                reaching.s3.endpoint = address.s3_endpoint.or(reaching.s3.endpoint);
                let (restic, listing) = Restic::open(&address.location, &reaching)?;
                migrate(session, &FromRestic::new(restic, listing), &options, LACKING_FROM_RESTIC)
            }
            Tool::Borg { old_repo, names, borg_command, relative_to, flags } => {
                let options = flags.options(session, names);
                let command = shell_words::split(&borg_command);
                let command = command.map_err(|_| Failure::usage("--borg-command has a quote that is not closed"))?;
                let location = location_or(old_repo, "BORG_REPO")?;
                refuse_archive_in(&location)?;
                let (role, given) = flags.from_password.source();
                let reaching = options_for_old(session, role, old_passwords::of_borg(given)?, "BORG_PASSPHRASE")?;
                let mut borg = Borg::new(&command, &location, &reaching)?;
                let listing = borg.list(&reaching)?;
                migrate(session, &FromBorg { borg, listing, working_dir: relative_to }, &options, LACKING_FROM_BORG)
            }
        }
    }
}

impl Flags {
    fn options(&self, session: &Session, names: Vec<String>) -> MigrateOptions {
        MigrateOptions {
            names,
            filter: self.filter.clone(),
            since: self.since,
            dry_run: self.dry_run,
            write: self.write.options(&session.config),
            unpack: self.unpack.or(session.config.unpack).unwrap_or_default(),
        }
    }
}

fn location_or(typed: Option<OsString>, name: &str) -> Result<OsString> {
    typed.or_else(|| variable(name)).ok_or_else(|| Failure::usage(format!("name the old repository, or set {name}")))
}

fn refuse_archive_in(location: &OsStr) -> Result<()> {
    // An IPv6 address has two colons too, but in brackets.
    if location.to_string_lossy().rsplit(']').next().is_some_and(|end| end.contains("::")) {
        return Err(Failure::usage("give the archive as a word of its own: `cdcbak migrate borg REPO ARCHIVE`"));
    }
    Ok(())
}

fn options_for_old(
    session: &Session,
    role: Role,
    password: Option<Password>,
    name: &'static str,
) -> Result<OpenOptions> {
    let prompt = move || role.prompt("Password of the old repository").with_context(|| format!("{name} is not set"));
    Ok(OpenOptions { password, password_prompt: Some(Arc::new(prompt)), ..session.options_to_reach(None)? })
}

fn migrate<T: OldTool>(session: &mut Session, old: &T, options: &MigrateOptions, lacking: &str) -> Result<Exit> {
    // A dry run must not create the default repository, so an empty one stands in for it.
    let stand_in;
    let is_uncreated = session.uses_default_repo() && !exists_at_path(Path::new(&session.location()?));
    let repo = if options.dry_run && is_uncreated {
        stand_in = tempfile::tempdir()?;
        let reaching = OpenOptions { cache_dir: None, ..session.base_options()? };
        Repository::init(stand_in.path(), &InitOptions::default(), &reaching)?
    } else {
        session.open_or_create()?
    };
    let terminal = &session.terminal;
    if !repo.is_encrypted() && !options.dry_run {
        terminal.warn(&format!("{} is not encrypted, so anyone who has it can read these snapshots", repo.location()));
    }
    let is_quiet = session.global.quiet;
    if !is_quiet {
        terminal.say(lacking);
    }
    let done = Cell::new(0);
    let report = repo.migrate(old, options, &|one, total| {
        done.set(done.get() + 1);
        if !is_quiet {
            terminal.say(&format!("{} of {total}: {}", done.get(), describe::<T>(one)));
        }
    })?;
    session.out.summary(&report, |text| {
        if options.dry_run {
            report.migrated.iter().for_each(|one| text.line(describe::<T>(one)));
        }
        show_totals(text, &report, options);
    })?;
    Ok(Exit::done_unless(report.snapshots_failed + report.snapshots_partial > 0))
}

fn describe<T: OldTool>(one: &Migrated) -> String {
    let name = escaped(T::shown(&one.old_name));
    let new_name = one.id.map(|id| format!(" is now {}", id.short())).unwrap_or_default();
    let mark = if one.partial { " (partial)" } else { "" };
    format!("{name}{new_name}  {}  {}  {}{mark}", local_time(one.time), escaped(&one.host), sources_text(&one.sources))
}

fn show_totals(text: &mut Text, report: &MigrateReport, options: &MigrateOptions) {
    for (number, what) in [
        (report.snapshots_skipped, "here already"),
        (
            report.snapshots_held_back,
            "migrated before, and since forgotten here or changed there; name one to bring it again",
        ),
        (report.snapshots_partial, "partial: see the warnings, or if it was rewritten here, name it to try it again"),
        (report.snapshots_failed, "not migrated: see the warnings"),
    ] {
        if number > 0 {
            text.line(format!("{} {what}", count(number, "snapshot")));
        }
    }
    let snapshots = count(report.migrated.len() as u64, "snapshot");
    let there = report.old_repository_bytes.map_or("an unknown size".into(), |bytes| Size(bytes).to_string());
    if options.dry_run {
        text.line(format!("would migrate {snapshots}: {there} there"));
    } else {
        text.line(format!("migrated {snapshots}: {there} there, {} here", Size(report.repository_bytes)));
    }
}
