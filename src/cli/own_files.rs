//! The files and directories that it takes to run cdcbak again, wherever they were named.

use std::path::{Path, PathBuf};

use super::Session;
use crate::fs::system::{variable, xdg_dir};
use crate::fs::text::expand_home;

/// What may stand between a path and its neighbours in a command, beside white space.
const SEPARATORS: [char; 9] = [';', '|', '&', '<', '>', '(', ')', '`', '='];

/// Some of them may not exist. The open repository and its index are not among them.
pub fn own_files(session: &Session) -> Vec<PathBuf> {
    let mut files = session.config.named_files.clone();
    files.extend(session.global.password_file.clone());
    files.extend(variable("CDCBAK_PASSWORD_FILE").map(PathBuf::from));
    let config_dir = xdg_dir("XDG_CONFIG_HOME", ".config").and_then(|dir| dir.read_dir().ok());
    let beside_config = config_dir.into_iter().flatten().flatten().map(|entry| entry.path());
    // A shortcut to a directory elsewhere does not make all of that directory ours.
    files.extend(beside_config.filter(|path| !(path.is_symlink() && path.is_dir())));
    files.extend(xdg_dir("XDG_DATA_HOME", ".local/share").map(|dir| dir.join("repo")));
    files.extend(std::env::current_exe());

    let commands = [
        session.global.password_command.clone(),
        variable("CDCBAK_PASSWORD_COMMAND").and_then(|command| command.into_string().ok()),
        session.global.ssh_command.clone(),
    ];
    for command in commands.iter().flatten().chain(&session.config.named_commands) {
        files.extend(files_named_in(command));
    }
    files.iter().map(|path| expand_home(path)).collect()
}

/// As the password's file in `gpg -d ~/password.gpg`, or the key in `ssh -i key` and `ssh -ikey`. A file too many only stays, so
/// whatever could be a path is tried.
fn files_named_in(command: &str) -> Vec<PathBuf> {
    let mut words = words_of(command);
    // A word may be a command itself, as after `sh -c`.
    words.extend(words.iter().flat_map(|word| words_of(word)).collect::<Vec<_>>());
    let joined_to_flags = words.iter().filter_map(|word| word.strip_prefix('-')?.get(1..));
    words.extend(joined_to_flags.map(String::from).collect::<Vec<_>>());
    let paths = words.iter().map(|word| expand_home(Path::new(&with_variables_expanded(word))));
    paths.filter(|path| path.is_file()).collect()
}

/// Each word, and each part of one between separators.
fn words_of(command: &str) -> Vec<String> {
    let words = shell_words::split(command).unwrap_or_default();
    words.iter().flat_map(|word| word.split(SEPARATORS).chain([word.as_str()])).map(String::from).collect()
}

fn with_variables_expanded(word: &str) -> String {
    // With a slash after every name, `$HOME` is not found in `$HOMEDIR`.
    let mut expanded = format!("{word}/");
    for (name, value) in std::env::vars_os() {
        let (name, value) = (name.to_string_lossy(), value.to_string_lossy());
        expanded =
            expanded.replace(&format!("${{{name}}}"), &value).replace(&format!("${name}/"), &format!("{value}/"));
    }
    expanded.pop();
    expanded
}
