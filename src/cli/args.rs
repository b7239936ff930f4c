//! The list of commands. A new one gets a line here, and a file in `commands/`.

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

use super::commands::*;
use super::global::Global;
use super::signals::Haste;
use super::{Exit, Session};

const AFTER_HELP: &str = "Examples:
  cdcbak snapshot ~/docs
  cdcbak restore latest --to out
  cdcbak stats
  cdcbak setup

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 done but some files were not read or restored,
10 no repository, 11 locked, 12 wrong password, 130 interrupted.";

/// Deduplicating backups that store only what changed, and heal themselves
#[derive(Parser)]
#[command(name = "cdcbak", version, after_help = AFTER_HELP, max_term_width = 110)]
pub struct Cli {
    #[command(flatten)]
    pub global: Global,
    #[command(subcommand)]
    pub command: Command,
}

macro_rules! commands {
    ($($name:ident($args:ty),)+) => {
        #[derive(Subcommand)]
        pub enum Command {
            $($name(Box<$args>),)+
            Completions(completions::Completions),
        }

        impl Command {
            pub(super) fn run(self, session: &mut Session) -> Result<Exit> {
                match self {
                    $(Command::$name(args) => args.run(session),)+
                    // This one describes all the commands, itself included.
                    Command::Completions(args) => args.run(session, Cli::command()),
                }
            }
        }
    };
}

commands! {
    Setup(setup::Setup),
    Run(run::Run),
    Status(status::Status),
    Schedule(schedule::Schedule),
    Init(init::Init),
    Snapshot(snapshot::Snapshot),
    Restore(restore::Restore),
    List(list::List),
    Stats(stats::Stats),
    Ls(browse::Ls),
    Cat(browse::Cat),
    Diff(diff::Diff),
    Find(search::Find),
    History(search::History),
    Check(check::Check),
    Repair(repair::Repair),
    Forget(forget::Forget),
    Unforget(unforget::Unforget),
    Prune(prune::Prune),
    Rewrite(rewrite::Rewrite),
    Tag(tag::Tag),
    Copy(copy::Copy),
    Key(key::Key),
    Upgrade(upgrade::Upgrade),
    Migrate(migrate::Migrate),
    Import(archive::Import),
    Export(archive::Export),
    Mount(views::Mount),
    Serve(views::Serve),
    StoreServer(store_server::StoreServer),
    Lab(lab::Lab),
}

impl Command {
    /// A broken config file must not stop the commands that have no use for it.
    pub fn needs_config(&self) -> bool {
        match self {
            Command::StoreServer(_) | Command::Lab(_) | Command::Completions(_) => false,
            Command::Setup(setup) => setup.needs_config(),
            Command::Schedule(schedule) => schedule.needs_config(),
            _ => true,
        }
    }

    pub fn haste(&self) -> Haste {
        if matches!(self, Command::Run(_)) { Haste::AfterLastDuty } else { Haste::AtSecondSignal }
    }
}
