//! The syntax of the AWS tools' files, which is that of Python's `configparser` with one level of nesting.

use std::collections::HashMap;

/// Keys are in lower case. One that is indented under an empty `s3 =` is named `s3.key`. No value is empty.
pub type Section = HashMap<String, String>;

/// Its keys hold for every section that lacks them.
const DEFAULTS: &str = "DEFAULT";
/// The one key whose value is long enough to be continued on the next line.
const COMMAND_KEY: &str = "credential_process";

/// The last key that was not nested. What is indented further than it belongs to it.
struct Parent {
    key: String,
    indent: usize,
    has_value: bool,
}

/// Each section with its name, in order. A line that makes no sense is skipped, since it may be another tool's.
pub fn parse(text: &str) -> Vec<(String, Section)> {
    let mut sections: Vec<(String, Section)> = Vec::new();
    let mut parent: Option<Parent> = None;
    for raw_line in text.trim_start_matches('\u{feff}').split(['\n', '\r']) {
        let line = raw_line.trim();
        if line.is_empty() || line.starts_with(['#', ';']) {
            continue;
        }
        if let Some((name, _)) = line.strip_prefix('[').and_then(|line| line.split_once(']')) {
            sections.push((name.trim().into(), Section::new()));
            parent = None;
            continue;
        }
        let Some((_, section)) = sections.last_mut() else { continue };
        let indent = raw_line.len() - raw_line.trim_start().len();
        match (&parent, split_key(line)) {
            (Some(parent), key_and_value) if indent > parent.indent && continues_command(parent, &key_and_value) => {
                let command = section.entry(COMMAND_KEY.into()).or_default();
                command.push(' ');
                command.push_str(line);
            }
            (Some(parent), Some((key, value))) if indent > parent.indent && !parent.has_value => {
                section.insert(format!("{}.{key}", parent.key), value.into());
            }
            (_, Some((key, value))) => {
                section.insert(key.clone(), value.into());
                parent = Some(Parent { key, indent, has_value: !value.is_empty() });
            }
            // A value may stand on the line after its key.
            (Some(parent), None) if indent > parent.indent && !parent.has_value => {
                section.insert(parent.key.clone(), line.into());
            }
            (_, None) => {}
        }
    }
    for (_, section) in &mut sections {
        section.retain(|_, value| !value.is_empty());
    }
    sections
}

/// An indented line that plainly sets a key is taken for one.
fn continues_command(parent: &Parent, key_and_value: &Option<(String, &str)>) -> bool {
    let is_key = |key: &str| key.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    parent.key == COMMAND_KEY && !key_and_value.as_ref().is_some_and(|(key, _)| is_key(key))
}

fn split_key(line: &str) -> Option<(String, &str)> {
    let (key, value) = line.split_once(['=', ':'])?;
    Some((key.trim().to_ascii_lowercase(), value.trim()))
}

/// The keys of the section `[kind name]`, or of a plain `[name]`. The name may be quoted as in a shell.
pub fn find(sections: &[(String, Section)], kind: &str, name: &str) -> Section {
    let is_wanted = |header: &str| match header.strip_prefix(kind).filter(|rest| rest.starts_with([' ', '\t'])) {
        Some(rest) => rest.trim() == name || shell_words::split(rest).is_ok_and(|words| words == [name]),
        None => header == name,
    };
    let own: Vec<_> = sections.iter().filter(|(header, _)| is_wanted(header)).collect();
    if own.is_empty() {
        return Section::new();
    }
    let defaults = sections.iter().filter(|(header, _)| header == DEFAULTS);
    defaults.chain(own).flat_map(|(_, section)| section.clone()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn value(text: &str, profile: &str, key: &str) -> Option<String> {
        find(&parse(text), "profile", profile).remove(key)
    }

    #[test]
    fn every_spelling_of_a_key_gives_its_value() {
        let texts = [
            "[profile a b]\nregion=x:y=z",
            "\u{feff}[profile \"a b\"] # note\r\nREGION: x:y=z\r\n",
            "[profile  'a b']\n; region = no\n  # region = no\nregion =\n\tx:y=z\nregion = x:y=z",
            "[DEFAULT]\nregion = x:y=z\n[a b]\noutput = json",
            "[a b]\ns3 =\n  region = no\nregion = x:y=z\n[other]\nregion = no",
            "[a b]\ncredential_process = p\n  region = x:y=z",
        ];
        for text in texts {
            assert_eq!(value(text, "a b", "region").as_deref(), Some("x:y=z"), "{text}");
        }
    }

    #[test]
    fn indented_lines_belong_to_the_key_above() {
        let text = "[p]\ns3 =\n  addressing_style = path\nregion =\n  x\ncredential_process = run\n  --role=a b";
        let values = ["s3.addressing_style", "region", "credential_process"].map(|key| value(text, "p", key).unwrap());
        assert_eq!(values, ["path", "x", "run --role=a b"]);
        assert_eq!((value(text, "p", "addressing_style"), value("[DEFAULT]\nregion = x", "p", "region")), (None, None));
    }
}
