//! The passwords of other tools' repositories, found as those tools find them.

use std::os::unix::ffi::OsStringExt;

use anyhow::Result;

use super::password::PasswordSource;
use crate::error::Failure;
use crate::fs::system::variable;
use crate::repo::Password;

/// `given` comes from our own flags and variables, and wins.
pub fn of_restic(given: Option<PasswordSource>) -> Result<Option<Password>> {
    let source = match (given, variable("RESTIC_PASSWORD_FILE"), command_in("RESTIC_PASSWORD_COMMAND")?) {
        (Some(given), ..) => given,
        (None, Some(_), Some(_)) => {
            return Err(Failure::usage("RESTIC_PASSWORD_FILE and RESTIC_PASSWORD_COMMAND are both set; unset one"));
        }
        (None, Some(file), None) => PasswordSource::File(file.into()),
        (None, None, Some(command)) => command,
        (None, None, None) => return Ok(in_variable("RESTIC_PASSWORD")),
    };
    let password = source.read()?;
    if matches!(source, PasswordSource::Variable(_)) {
        return Ok(Some(password));
    }
    // restic takes all white space off both ends of what a file or a command gives.
    let bytes = password.as_bytes();
    Ok(Some(Password::new(str::from_utf8(bytes).map_or(bytes.trim_ascii(), |text| text.trim().as_bytes()))))
}

/// borg is run many times, so the passphrase is fetched once for all of them.
pub fn of_borg(given: Option<PasswordSource>) -> Result<Option<Password>> {
    if let Some(source) = given.or_else(|| in_variable("BORG_PASSPHRASE").map(PasswordSource::Variable)) {
        return source.read().map(Some);
    }
    // Only borg can fill in its placeholders.
    if variable("BORG_PASSCOMMAND").is_some_and(|command| command.as_encoded_bytes().contains(&b'{')) {
        return Ok(None);
    }
    let descriptor = variable("BORG_PASSPHRASE_FD").map(|number| std::path::Path::new("/dev/fd").join(number));
    command_in("BORG_PASSCOMMAND")?.or(descriptor.map(PasswordSource::File)).map(|source| source.read()).transpose()
}

fn in_variable(name: &str) -> Option<Password> {
    variable(name).map(|password| Password::new(password.into_vec()))
}

/// Both tools split a command into words, and use no shell.
fn command_in(name: &str) -> Result<Option<PasswordSource>> {
    let Some(command) = variable(name) else { return Ok(None) };
    let words = command.to_str().and_then(|command| shell_words::split(command).ok());
    let words =
        words.ok_or_else(|| Failure::usage(format!("{name} is not UTF-8, or has a quote that is not closed")))?;
    Ok(Some(PasswordSource::Command(shell_words::join(words))))
}
