//! Creating the repository, or joining one that is there, and keeping its password where a timer can read it.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};

use super::Dialogue;
use crate::cli::Session;
use crate::cli::password::{PasswordSource, Role};
use crate::error::Failure;
use crate::format::{escaped, random_bytes};
use crate::fs::small_file;
use crate::ops::InitOptions;
use crate::repo::{OpenOptions, Password, Repository};

/// It has no letter that could be taken for another on paper. 25 of these are 125 bits.
const ALPHABET: &[u8; 32] = b"0123456789abcdefghjkmnpqrstvwxyz";
const MAX_PASSWORD_FILES: u32 = 100;

pub struct Prepared {
    pub repo: Repository,
    pub is_new: bool,
    /// A file or a command. `None` for a repository that is not encrypted.
    pub password: Option<PasswordSource>,
}

#[derive(Debug, thiserror::Error)]
#[error("the repository is there already, and needs its password; give it with --password-file")]
struct NeedsPassword;

/// A password that is typed or made up gets a file in `dir`.
pub fn prepare_repository(
    session: &Session,
    location: &str,
    dir: &Path,
    encrypt: bool,
    dialogue: Option<&Dialogue>,
) -> Result<Prepared> {
    let options = OpenOptions {
        password_prompt: Some(std::sync::Arc::new(|| Err(NeedsPassword.into()))),
        ..session.base_options()?
    };
    let given = session.given_password();
    match Repository::open(location, &options) {
        Ok(repo) => {
            let is_meant = !encrypt
                || dialogue
                    .map_or(Ok(false), |dialogue| dialogue.confirm("That repository is not encrypted. Use it", "no"))?;
            ensure!(
                is_meant,
                "{} is there already, and is not encrypted; --no-encrypt uses it as it is",
                repo.location()
            );
            Ok(Prepared { repo, is_new: false, password: None })
        }
        Err(error) if error.is::<NeedsPassword>() => {
            let source = match (given, dialogue) {
                (Some(source), _) => source,
                (None, Some(_)) => {
                    PasswordSource::Variable(Role::MAIN.prompt("That repository is there already. Its password")?)
                }
                (None, None) => return Err(Failure::usage(NeedsPassword.to_string())),
            };
            let password = source.read()?;
            let repo = Repository::open(location, &OpenOptions { password: Some(password.clone()), ..options })?;
            Ok(Prepared { repo, is_new: false, password: Some(lasting(source, &password, dir)?) })
        }
        Err(error) if is_no_repository(&error) => {
            let source = if encrypt { Some(given.map_or_else(|| new_password(dialogue), Ok)?) } else { None };
            create(location, source, dir, options)
        }
        Err(error) => Err(error),
    }
}

/// The password is on disk before anything depends on it.
fn create(location: &str, source: Option<PasswordSource>, dir: &Path, mut options: OpenOptions) -> Result<Prepared> {
    let files_before = password_files(dir).filter(|path| path.symlink_metadata().is_ok()).collect::<Vec<_>>();
    let mut kept = None;
    if let Some(source) = source {
        let password = options.password.insert(source.read()?);
        kept = Some(lasting(source, password, dir)?);
    }
    let created =
        Repository::init(location, &InitOptions { encrypt: kept.is_some(), ..InitOptions::default() }, &options);
    if let (Err(_), Some(PasswordSource::File(file))) = (&created, &kept)
        && !files_before.contains(file)
        && Repository::open(location, &options).is_err_and(|error| is_no_repository(&error))
    {
        // It opens nothing, and would later pass for the real password.
        let _ = std::fs::remove_file(file);
    }
    Ok(Prepared { repo: created?, is_new: true, password: kept })
}

fn is_no_repository(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(Failure::NoRepository(_)))
}

/// The names that a password's file may get, in the order in which they are tried.
fn password_files(dir: &Path) -> impl Iterator<Item = PathBuf> {
    let numbered = (2..=MAX_PASSWORD_FILES).map(|number| dir.join(format!("password-{number}")));
    [dir.join("password")].into_iter().chain(numbered)
}

fn new_password(dialogue: Option<&Dialogue>) -> Result<PasswordSource> {
    if let Some(dialogue) = dialogue
        && !dialogue.confirm("The backups will be encrypted. Make up a strong password for you", "yes")?
    {
        loop {
            let password = Role::MAIN.prompt("Your password (without it, nothing can be restored)")?;
            if !password.as_bytes().is_empty() && Role::MAIN.prompt("The same again")? == password {
                return Ok(PasswordSource::Variable(password));
            }
            dialogue.say("  the two differ, or are empty");
        }
    }
    let letters = random_bytes::<25>()?.map(|byte| ALPHABET[usize::from(byte) % ALPHABET.len()]);
    Ok(PasswordSource::Variable(Password::new(letters.chunks(5).collect::<Vec<_>>().join(&b'-'))))
}

/// A source that a timer can use too. A file that the user named may be a temporary one, so it is copied.
fn lasting(source: PasswordSource, password: &Password, dir: &Path) -> Result<PasswordSource> {
    if let PasswordSource::Command(_) = source {
        return Ok(source);
    }
    for path in password_files(dir) {
        let file = PasswordSource::File(path.clone());
        if path.symlink_metadata().is_err() {
            small_file::create(&path, &[password.as_bytes(), b"\n"].concat(), small_file::PRIVATE)?;
            ensure!(file.read()? == *password, "this password does not come back from a file as it is; choose another");
        }
        // Another password may be all that opens an older repository, so its file is never replaced.
        if file.read().is_ok_and(|stored| stored == *password) {
            return Ok(file);
        }
    }
    bail!("{} has too many password files", escaped(dir))
}
