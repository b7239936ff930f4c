//! Patterns that spell out the way to a source. In gitignore syntax a pattern counts from the source itself, but
//! people also write the path that they would type in a shell.

use std::borrow::Cow;

use super::glob::{self, Part};
use super::pattern::{Pattern, Start};

/// Whether a glob may stand for a directory on the way to the source.
#[derive(Clone, Copy, PartialEq)]
enum Globs {
    Allowed,
    Refused,
}

/// Whether `pattern` leads through the directories `way` to a source, and then matches the `names` below it. For the
/// source `~/docs`, each of `/home/*/docs/a`, `~/docs/a`, `**/me/docs/a`, `docs/a` and `./a` matches its entry `a`.
pub fn matches(pattern: &Pattern, home: Option<&[Part]>, way: &[&[u8]], names: &[&[u8]]) -> bool {
    let matches_from_root = |parts: &[Part]| {
        let mut parts = Cow::Borrowed(parts);
        // `/home/**/` is each directory below `/home`, and so each one in a source that lies there.
        if pattern.is_for_dirs && parts.last() == Some(&Part::AnyDirs) {
            parts.to_mut().push(Part::any_name());
        }
        rest_after(&parts, way, Globs::Allowed).is_some_and(|rest| glob::matches(rest, names))
    };
    match pattern.start {
        Start::Anywhere => false,
        Start::Slash => matches_from_root(&pattern.parts),
        Start::Home => home.is_some_and(|home| matches_from_root(&[home, pattern.parts_after_start()].concat())),
        Start::Dot | Start::Relative => rests_of_relative(pattern, way).iter().any(|rest| glob::matches(rest, names)),
    }
}

/// A relative pattern may start at any directory on the way.
fn rests_of_relative<'a>(pattern: &'a Pattern, way: &[&[u8]]) -> Vec<&'a [Part]> {
    let parts = match &pattern.parts[..] {
        [Part::AnyDirs, later @ ..] => later,
        _ => pattern.parts_after_start(),
    };
    let mut rests = Vec::new();
    for start in 0..way.len() {
        rests.extend(rest_after(parts, &way[start..], Globs::Refused));
    }
    if rests.is_empty() && pattern.start == Start::Dot {
        rests.push(parts);
    }
    rests
}

/// What is left of `parts` once they have led through the directories `way`. They must spell out one of them, or
/// else `/*/cache` would take `/srv/cache` from the source `/srv`.
fn rest_after<'a>(parts: &'a [Part], way: &[&[u8]], globs: Globs) -> Option<&'a [Part]> {
    let mut rest = parts;
    let mut spells_one_out = way.is_empty();
    for name in way {
        let (first, later) = rest.split_first()?;
        if later.is_empty() {
            return None;
        }
        if globs == Globs::Allowed && *first == Part::AnyDirs {
            break;
        }
        if first.spells_out(name) {
            spells_one_out = true;
        } else if globs == Globs::Refused || !first.matches(name) {
            return None;
        }
        rest = later;
    }
    spells_one_out.then_some(rest)
}

#[cfg(test)]
mod tests {
    use super::super::wildcards::Dialect;
    use super::*;

    fn hits(pattern: &str, source: &str, below: &str) -> bool {
        let pattern = Pattern::parse(pattern.as_bytes(), "", Dialect::Own).unwrap().unwrap();
        let [way, names] = [source, below].map(|path| path.split('/').map(str::as_bytes).collect::<Vec<_>>());
        matches(&pattern, None, &way, &names)
    }

    #[test]
    fn each_way_to_the_source_is_taken_off() {
        for pattern in ["/home/me/docs/a", "/home/*/docs/a", "**/me/docs/a", "docs/a", "./docs/a", "./a"] {
            assert!(hits(pattern, "home/me/docs", "a") && !hits(pattern, "home/me/docs", "b/a"), "{pattern}");
        }
        assert!(hits("/home/**/a", "home/me/docs", "b/a") && hits("/home/**/", "home/me/docs", "b/a"));
        assert!(hits("/d[1]/a", "d[1]", "a") && hits(r"/d\[1\]/a", "d[1]", "a"));
    }

    #[test]
    fn a_pattern_that_does_not_name_the_source_gains_no_meaning() {
        for pattern in ["/*/cache", "*/cache", "/var/cache", "cache", "/srv/", "/**/cache"] {
            assert!(!hits(pattern, "srv", "cache"), "{pattern}");
        }
    }
}
