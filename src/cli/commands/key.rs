//! `key` and its actions.

use anyhow::Result;
use serde_json::json;

use crate::cli::password::password_flags;
use crate::cli::values::parse_kdf_memory;
use crate::cli::{Exit, Session};
use crate::ops::KeyInfo;
use crate::repo::Password;
use crate::units::Size;

password_flags!(NewPassword, "new-", "the new", "CDCBAK_NEW_PASSWORD");

/// List, add, remove and change the passwords of an encrypted repository
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cdcbak key passwd")]
pub struct Key {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the keys, one for each password
    #[command(after_help = "Example:\n  cdcbak key list")]
    List,
    /// Let another password open the repository
    #[command(after_help = "Example:\n  cdcbak key add --new-password-file spare.txt")]
    Add(NewKey),
    /// Remove a key other than the one in use
    #[command(after_help = "Example:\n  cdcbak key remove 1a2b3c4d")]
    Remove {
        /// A unique prefix of the key's id
        id: String,
    },
    /// Change the password in use
    #[command(after_help = "Example:\n  cdcbak key passwd")]
    Passwd(NewKey),
}

#[derive(clap::Args)]
struct NewKey {
    #[command(flatten)]
    password: NewPassword,
    /// Memory that each guess at the new password must spend [default: as for the current one]
    #[arg(long, value_name = "SIZE", value_parser = parse_kdf_memory)]
    kdf_memory: Option<u64>,
}

impl NewPassword {
    fn read(self) -> Result<Password> {
        let (role, source) = self.source();
        match source {
            Some(source) => source.read(),
            None => role.prompt_for_new(),
        }
    }
}

impl Key {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let mut repo = session.open()?;
        let keys = repo.keys()?;
        let (id, done) = match self.action {
            Action::Add(new) => (repo.add_key(&new.password.read()?, new.kdf_memory)?, "added key"),
            Action::Remove { id } => (repo.remove_key(&id)?, "removed key"),
            Action::Passwd(new) => {
                let id = repo.change_password(&new.password.read()?, new.kdf_memory)?;
                session.terminal.say("update each password file and command that gives the old password");
                (id, "changed the password; its key is")
            }
            Action::List => {
                session
                    .out
                    .result(&keys, |text| text.table(["id", ">Argon2id memory", ""], keys.iter().map(key_row)))?;
                return Ok(Exit::Done);
            }
        };
        session.out.summary(&json!({ "id": id }), |text| text.line(format!("{done} {}", id.short())))?;
        Ok(Exit::Done)
    }
}

fn key_row(key: &KeyInfo) -> [String; 3] {
    let memory = key.kdf_memory_bytes.map_or("damaged".into(), |bytes| Size(bytes).to_string());
    let mark = if key.current { "in use" } else { "" };
    [key.id.short(), memory, mark.into()]
}
