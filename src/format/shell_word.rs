//! Writing a name so that a person can paste it into a shell.

use std::ffi::OsStr;
use std::fmt::Write;
use std::os::unix::ffi::OsStrExt;

use super::raw_path::escaped;

/// One word that gives back just these bytes. What would not survive a screen or a clipboard takes the form `$'…'`,
/// which bash and zsh read. That holds no quote inside, so a shell that lacks the form runs none of it either.
pub fn shell_word(text: impl AsRef<OsStr>) -> String {
    let text = text.as_ref();
    let shown = escaped(text);
    let has_odd_space = shown.contains(|c: char| c.is_whitespace() && c != ' ');
    if shown.as_bytes() != text.as_bytes() || has_odd_space {
        return with_octal_escapes(text.as_bytes());
    }
    let is_plain = |c: char| c.is_alphanumeric() || "/._-+,:@".contains(c);
    if !shown.is_empty() && shown.chars().all(is_plain) { shown } else { format!("'{}'", shown.replace('\'', r"'\''")) }
}

fn with_octal_escapes(bytes: &[u8]) -> String {
    let mut word = String::from("$'");
    for &byte in bytes {
        if matches!(byte, b' '..=b'~') && !matches!(byte, b'\'' | b'\\') {
            word.push(byte.into());
        } else {
            let _ = write!(word, "\\{byte:03o}");
        }
    }
    word + "'"
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    #[test]
    fn bash_reads_every_byte_back() {
        let mut names: Vec<Vec<u8>> = (1..=255).flat_map(|byte| [vec![byte], vec![b'a', byte, b'7']]).collect();
        names.extend(["", "{a,b}", "$(false)", "it's \\", "\u{a0}é", "a\u{202e}b", "Élan  Ü"].map(Vec::from));
        let words: Vec<String> = names.iter().map(|name| shell_word(OsStr::from_bytes(name))).collect();
        let printed = Command::new("bash").args(["-c", &format!("printf '%s\\0' {}", words.join(" "))]).output();
        assert_eq!(printed.unwrap().stdout, [names.join(&0), vec![0]].concat());
        assert_eq!(shell_word("/home/ann/Élan.txt"), "/home/ann/Élan.txt");
    }
}
