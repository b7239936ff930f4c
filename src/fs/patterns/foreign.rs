//! Signs that a pattern was written for a shell or another tool, and means something else in gitignore syntax.

use super::glob::Part;
use super::pattern::{Pattern, Start};
use super::wildcards::Token;

const BORG_STYLES: [&str; 5] = ["fm:", "sh:", "re:", "pp:", "pf:"];
const EXCLUDING_RULES: [&str; 5] = ["- ", "-/ ", "exclude ", "hide ", "H "];
const INCLUDING_RULES: [&str; 5] = ["+ ", "+/ ", "include ", "show ", "S "];
const OTHER_RULES: [&str; 11] =
    ["-! ", "-p ", "-r ", "-s ", "R ", "P ", ". ", ": ", "merge ", "dir-merge ", "protect "];

/// What is doubtful and what to write instead, in words that follow the pattern.
pub fn doubt(pattern: &Pattern) -> Option<&'static str> {
    let text = String::from_utf8_lossy(&pattern.text);
    // These are comments to other tools, and match nothing here.
    if text.trim_start().starts_with("# ") || text.starts_with("; ") || text.trim().is_empty() {
        return None;
    }
    let glob = text.strip_prefix('!').unwrap_or(&text);
    of_another_tool(&text, glob).or_else(|| for_a_shell(glob)).or_else(|| slip(pattern, glob))
}

fn of_another_tool(text: &str, glob: &str) -> Option<&'static str> {
    let starts_with_any = |prefixes: &[&str]| prefixes.iter().any(|prefix| text.starts_with(prefix));
    Some(if text.starts_with("re:") || glob.starts_with('^') || (glob.ends_with('$') && glob.contains(r"\.")) {
        "looks like a regular expression, but is read as a glob; write one such as *.iso"
    } else if starts_with_any(&BORG_STYLES) {
        "starts with one of borg's styles, which is taken as part of the name; leave that off"
    } else if starts_with_any(&EXCLUDING_RULES) || text.starts_with("! ") {
        "looks like a rule of rsync or borg, whose first word is taken as part of the name; leave that off"
    } else if starts_with_any(&INCLUDING_RULES) {
        "looks like a rule of rsync or borg, and keeps nothing; write !PATTERN, after the pattern that it overrides"
    } else if starts_with_any(&OTHER_RULES) {
        "looks like a rule of rsync or borg, but is taken as a name; write only patterns, in gitignore syntax"
    } else if starts_with_any(&["--exclude", "--include", "--iexclude"]) {
        "starts with a flag, which is taken as part of the name; leave that off"
    } else {
        return None;
    })
}

fn for_a_shell(glob: &str) -> Option<&'static str> {
    let is_quoted = ['"', '\''].iter().any(|&quote| glob.starts_with(quote) && glob.ends_with(quote));
    let has_alternatives =
        glob.split('{').skip(1).any(|rest| rest.split_once('}').is_some_and(|(inside, _)| inside.contains(',')));
    let starts_with_other_home =
        glob.strip_prefix('~').and_then(|rest| rest.split_once('/')).is_some_and(|(user, _)| {
            !user.is_empty() && user.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        });
    Some(if has_variable(glob) {
        r"has a variable, which is not expanded; write ~ or the path itself, or \$ for a dollar sign"
    } else if glob.starts_with("$$") || glob.contains("/$$") {
        r"matches two dollar signs, where restic reads one; write \$ for each that you mean"
    } else if is_quoted {
        "is in quotes, which are taken as part of the name; leave them off"
    } else if has_alternatives && !glob.contains(r"\{") {
        r"has braces, which stand for themselves; write one pattern for each choice, or \{ for a brace"
    } else if starts_with_other_home {
        "starts with a user's home, but only ~/ is expanded; write the path itself"
    } else {
        return None;
    })
}

/// Names such as `$RECYCLE.BIN` are not variables.
fn has_variable(glob: &str) -> bool {
    glob.match_indices('$').any(|(position, _)| {
        let (before, after) = (&glob[..position], &glob[position + 1..]);
        let rest = after.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || c == '_');
        let name = &after[..after.len() - rest.len()];
        let is_in_capitals = name.len() > 1 && name.chars().all(|c| c.is_ascii_uppercase() || c == '_');
        let is_whole_name = rest.is_empty() || rest.starts_with('/');
        let is_set = !name.is_empty() && std::env::var_os(name).is_some();
        !before.ends_with(['\\', '[']) && (after.starts_with('{') || (is_in_capitals && is_whole_name) || is_set)
    })
}

fn slip(pattern: &Pattern, glob: &str) -> Option<&'static str> {
    let has_no_such_name = pattern.parts_after_start().iter().any(|part| match part {
        Part::Plain(name) => matches!(&name[..], b"" | b"." | b".."),
        _ => false,
    });
    let is_several =
        glob.starts_with("*.") && [",*.", " *.", ";*.", "|*.", "\t*."].iter().any(|gap| glob.contains(gap));
    let escapes_a_letter =
        glob.replace(r"\\", "").split('\\').skip(1).any(|rest| rest.starts_with(char::is_alphanumeric));
    Some(if has_no_such_name {
        "matches nothing, since no path has //, . or .. in it; write the path without them"
    } else if glob.starts_with(char::is_whitespace) || glob.ends_with(|c: char| c.is_whitespace() && c != ' ') {
        "starts or ends with white space, which is taken as part of the name; take it off, or put it in brackets"
    } else if glob.contains(" # ") || glob.contains("\t#") {
        r"seems to end in a comment, which is taken as part of the name; give that its own line, or write \#"
    } else if is_several && pattern.start == Start::Anywhere {
        "looks like several patterns, but is read as one; give each by itself"
    } else if escapes_a_letter {
        r"has a backslash, which only escapes what follows; write / between names, or \\ for a backslash"
    } else if !glob.is_ascii() && pattern.parts.iter().any(has_wide_character_in_brackets) {
        "has a letter of several bytes in brackets, which match one byte; write one pattern for each letter"
    } else {
        return None;
    })
}

fn has_wide_character_in_brackets(part: &Part) -> bool {
    let Part::Wild { tokens, .. } = part else { return false };
    // Without such a character, a set has all the bytes beyond ASCII or none.
    let has_some = |set: &[bool; 256]| set[128..].contains(&true) && set[128..].contains(&false);
    tokens.iter().any(|token| matches!(token, Token::OneOf(set) if has_some(set)))
}
