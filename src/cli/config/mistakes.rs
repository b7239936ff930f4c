//! Saying what is wrong with a config file.

use anyhow::{Result, anyhow, bail};
use toml::de::{DeTable, DeValue};

/// How alike, from 0 to 1, a known key must be to an unknown one to be suggested for it.
const NEAR_ENOUGH: f64 = 0.75;

/// To TOML, `1.000` is one, though it may have been meant as a thousand.
pub fn refuse_dotted_thousands(table: &DeTable) -> Result<()> {
    for (key, value) in table {
        match value.get_ref() {
            DeValue::Table(inner) => refuse_dotted_thousands(inner)?,
            DeValue::Float(number) if number.as_str().ends_with(".000") && !number.as_str().starts_with('0') => {
                let (key, number) = (key.get_ref(), number.as_str());
                bail!("{key} = {number} is ambiguous: the dot could mark thousands or a fraction; leave it out");
            }
            _ => {}
        }
    }
    Ok(())
}

/// Names the line without quoting it, since it may hold a secret.
pub fn explain(error: &toml::de::Error, text: &str) -> anyhow::Error {
    let before = text.get(..error.span().map_or(0, |span| span.start)).unwrap_or_default();
    let number = before.matches('\n').count() + 1;
    let message = error.message();
    let line = text.lines().nth(number - 1).unwrap_or_default();
    if let Some(rest) = message.strip_prefix("unknown field `")
        && let Some((key, expected)) = rest.split_once("`, expected")
    {
        let advice = match nearest_key(key, expected) {
            Some(nearest) => format!("the nearest is {nearest:?}"),
            None => "keys are named after flags, such as repo, exclude and keep-daily".into(),
        };
        let hint = if line.trim_start().starts_with('[') {
            ". The sections are [profiles.NAME], [repos.NAME] and [streams]"
        } else {
            ""
        };
        return anyhow!("line {number}: unknown key {key:?}; {advice}{hint}");
    }
    let hint = match line.chars().find(|c| "“”‘’\u{a0}\u{200b}\u{feff}".contains(*c)) {
        Some('“' | '”' | '‘' | '’') => ". It has curly quotes; use straight ones",
        Some(_) => ". It has an invisible or non-breaking space; type the line again",
        None => "",
    };
    anyhow!("line {number}: {}{hint}", message.replace(char::is_control, " "))
}

/// `expected` is serde's list of the known keys, each between backticks.
fn nearest_key<'a>(unknown: &str, expected: &'a str) -> Option<&'a str> {
    let unknown = unknown.to_lowercase().replace(['_', ' '], "-");
    let known_keys = expected.split('`').skip(1).step_by(2);
    let near_keys = known_keys.filter(|known| is_near(&unknown, known));
    near_keys.max_by(|a, b| strsim::jaro_winkler(&unknown, a).total_cmp(&strsim::jaro_winkler(&unknown, b)))
}

/// A slip of the finger, or a key cut short.
fn is_near(unknown: &str, known: &str) -> bool {
    let is_its_start = unknown.len() >= 4 && known.starts_with(unknown);
    is_its_start || strsim::normalized_damerau_levenshtein(unknown, known) >= NEAR_ENOUGH
}
