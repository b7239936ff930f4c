//! Patterns that spell out the way to a source. In gitignore syntax a pattern counts from the source itself, but
//! people also write the path that they would type in a shell.

use crate::format::RawPath;

/// Whether a glob may stand for a directory on the way to the source.
#[derive(Clone, Copy, PartialEq)]
enum Globs {
    Allowed,
    Refused,
}

/// What else `pattern` may mean, as patterns anchored in `source`. For the source `~/docs`, each of
/// `/home/*/docs/a`, `~/docs/a`, `**/me/docs/a`, `docs/a` and `./a` gives `/a`.
pub fn spellings_below(pattern: &str, source: &RawPath) -> Vec<String> {
    let pattern = with_home_expanded(pattern).unwrap_or_else(|| pattern.to_owned());
    let way: Vec<RawPath> = source.names().collect();
    match pattern.strip_prefix('/') {
        Some(from_root) => Vec::from_iter(rest_after(from_root, &way, Globs::Allowed)),
        None => spellings_of_relative(&pattern, &way),
    }
}

fn with_home_expanded(pattern: &str) -> Option<String> {
    let rest = pattern.strip_prefix("~/")?;
    let home = std::env::home_dir()?.canonicalize().ok()?;
    Some(format!("{}/{rest}", globset::escape(home.to_str()?)))
}

/// A relative pattern may start at any directory on the way.
fn spellings_of_relative(pattern: &str, way: &[RawPath]) -> Vec<String> {
    let after_dot = pattern.strip_prefix("./");
    let rest = after_dot.or(pattern.strip_prefix("**/")).unwrap_or(pattern);
    let mut spellings = Vec::new();
    for start in 0..way.len() {
        spellings.extend(rest_after(rest, &way[start..], Globs::Refused));
    }
    if spellings.is_empty()
        && let Some(after_dot) = after_dot
    {
        spellings.push(format!("/{after_dot}"));
    }
    spellings
}

/// What is left of `pattern`, anchored, once it has led through the directories `way`. It must spell out one of
/// them, or else `/*/cache` would take `/srv/cache` from the source `/srv`.
fn rest_after(pattern: &str, way: &[RawPath], globs: Globs) -> Option<String> {
    let mut rest = pattern;
    let mut spells_one_out = way.is_empty();
    for name in way {
        let (first, later) = rest.split_once('/')?;
        if globs == Globs::Allowed && first == "**" {
            break;
        }
        if spells_out(first, name) {
            spells_one_out = true;
        } else if globs == Globs::Refused || !glob_matches(first, name) {
            return None;
        }
        rest = later;
    }
    if spells_one_out && !rest.trim().is_empty() { Some(format!("/{rest}")) } else { None }
}

/// As it stands, or with its special characters escaped.
fn spells_out(part: &str, name: &RawPath) -> bool {
    part.as_bytes() == name.as_bytes() || name.as_path().to_str().is_some_and(|name| globset::escape(name) == part)
}

fn glob_matches(part: &str, name: &RawPath) -> bool {
    globset::Glob::new(part).is_ok_and(|glob| glob.compile_matcher().is_match(name.as_path()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn below(pattern: &str, source: &str) -> Vec<String> {
        spellings_below(pattern, &RawPath::of(source))
    }

    #[test]
    fn each_way_to_the_source_is_taken_off() {
        for pattern in ["/home/me/docs/a", "/home/*/docs/a", "**/me/docs/a", "docs/a", "./docs/a", "./a"] {
            assert_eq!(below(pattern, "/home/me/docs"), ["/a"], "{pattern}");
        }
        assert_eq!(below("/home/**/a", "/home/me/docs"), ["/**/a"]);
    }

    #[test]
    fn a_pattern_that_does_not_name_the_source_gains_no_meaning() {
        for pattern in ["/*/cache", "*/cache", "/var/cache", "cache", "/srv/", "/**/cache"] {
            assert!(below(pattern, "/srv").is_empty(), "{pattern}");
        }
    }
}
