//! The flags that name several chunkers at once, for the lab.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Arg, ArgAction, ArgMatches, Args, FromArgMatches, Parser};

use crate::chunker::{Rule, Settings};
use crate::error::Failure;

/// Every value of `--chunker`, where it may be repeated.
struct Rules(Vec<Rule>);

impl FromArgMatches for Rules {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Rules, clap::Error> {
        Ok(Rules(matches.get_many("rule").into_iter().flatten().copied().collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Rules::from_arg_matches(matches)?;
        Ok(())
    }
}

impl Args for Rules {
    fn augment_args(command: clap::Command) -> clap::Command {
        command
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        command
    }
}

fn allow_several_rules(rule: Arg) -> Arg {
    rule.action(ArgAction::Append).value_delimiter(',').help("Cut rules to try; repeat, or join with commas")
}

/// The chunkers that an experiment sets side by side.
#[derive(Args)]
#[command(mut_arg("rule", allow_several_rules))]
pub struct ChunkersToTry {
    /// Try the chunker with these flags of its own, such as "--min 16K --hash buzhash"; repeat for more
    #[arg(long, value_name = "FLAGS", allow_hyphen_values = true)]
    with: Vec<String>,
    /// Draw a plot
    #[arg(long, value_name = "FILE")]
    pub svg: Option<PathBuf>,
    #[command(flatten)]
    rules: Rules,
    #[command(flatten)]
    pub common: Settings,
}

#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
struct OwnFlags {
    #[command(flatten)]
    settings: Settings,
}

impl ChunkersToTry {
    /// One chunker for each `--chunker`, and then one for each `--with`.
    pub fn named(&self) -> Result<Vec<Settings>> {
        let has_several_rules = self.rules.0.len() > 1;
        let mut named = Vec::new();
        for &rule in &self.rules.0 {
            named.push(if has_several_rules { self.common.for_rule(rule) } else { self.common.clone() });
        }
        for flags in &self.with {
            let own = parse_own_flags(flags)?;
            named.push(Settings { avg: own.avg.or(self.common.avg), ..own });
        }
        Ok(named)
    }
}

fn parse_own_flags(flags: &str) -> Result<Settings> {
    let invalid =
        |error: String| Failure::usage(format!("--with {flags:?}: {}", error.lines().next().unwrap_or_default()));
    let words = shell_words::split(flags).map_err(|error| invalid(error.to_string()))?;
    Ok(OwnFlags::try_parse_from(words).map_err(|error| invalid(error.to_string()))?.settings)
}
