//! What this host can add to the repository's own account: its config file, and its jobs' last runs.

use std::ffi::OsStr;
use std::path::absolute;

use anyhow::Result;

use crate::cli::Session;
use crate::cli::global::Global;
use crate::cli::job::{Job, State};
use crate::format::shell_word;
use crate::fs::system::variable;
use crate::ops::status::{ExpectedJob, StatusOptions};
use crate::repo::Location;

pub struct OwnHost {
    options: StatusOptions,
    states: Vec<State>,
}

impl OwnHost {
    pub fn without_jobs(session: &Session) -> OwnHost {
        let program = program_with_flags(&session.global);
        let options = StatusOptions { program, usual_every: session.config.every, ..StatusOptions::default() };
        OwnHost { options, states: Vec::new() }
    }

    /// Returns the jobs that save to other repositories.
    pub fn add_jobs(&mut self, session: &Session) -> Result<Vec<Job>> {
        let identity = session.identity()?;
        let mut elsewhere = Vec::new();
        for job in Job::all(session)? {
            self.states.extend(State::of(&job.name, &identity).ok());
            if job.session.configured_identity().is_ok_and(|own| own == identity) {
                let copies = job.session.config.copy_names().map(String::from).collect();
                let every = job.session.config.every;
                self.options.expected.push(ExpectedJob { name: job.name, every, histories: job.histories, copies });
            } else if job.session.identity().is_ok_and(|own| own != identity) {
                elsewhere.push(job);
            }
        }
        Ok(elsewhere)
    }

    /// For commands that are pasted into another terminal, which lacks this one's variables.
    pub fn spell_out_variables(&mut self) {
        let variables = [
            ("CDCBAK_CONFIG", path_word as fn(&OsStr) -> String),
            ("CDCBAK_PROFILE", |name| shell_word(name)),
            ("CDCBAK_REPO", repo_word),
            ("CDCBAK_PASSWORD_FILE", path_word),
        ];
        for (name, word_of) in variables {
            if let Some(value) = variable(name) {
                self.options.program.insert_str(0, &format!("{name}={} ", word_of(&value)));
            }
        }
    }

    /// With the last runs as they are now.
    pub fn options(&self) -> StatusOptions {
        let last_runs = self.states.iter().filter_map(State::last_run);
        let unsent = last_runs.filter(|run| !run.is_reported && !run.is_running()).map(|run| run.report).collect();
        StatusOptions { unsent, ..self.options.clone() }
    }
}

/// So that a command from the advice reaches the same repository, in whichever directory it is pasted. A password
/// command is left out, since it may hold the password.
fn program_with_flags(global: &Global) -> String {
    let flags = [
        ("--config", global.config.as_ref().map(|path| path_word(path.as_ref()))),
        ("-P", global.profile.as_ref().map(shell_word)),
        ("-r", global.repo.as_deref().map(repo_word)),
        ("--password-file", global.password_file.as_ref().map(|path| path_word(path.as_ref()))),
        ("--ssh-command", global.ssh_command.as_ref().map(shell_word)),
    ];
    let given: String = flags.into_iter().filter_map(|(flag, word)| Some(format!(" {flag} {}", word?))).collect();
    format!("cdcbak{given}")
}

fn path_word(path: &OsStr) -> String {
    shell_word(absolute(path).unwrap_or_else(|_| path.into()))
}

fn repo_word(repo: &OsStr) -> String {
    let is_path = Location::parse(repo).is_ok_and(|location| !location.is_remote());
    let may_be_expanded = matches!(repo.as_encoded_bytes(), [b'@' | b'~', ..]);
    if is_path && !may_be_expanded { path_word(repo) } else { shell_word(repo) }
}
