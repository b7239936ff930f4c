//! What is sought, and whether a path is that.

use anyhow::Result;
use globset::{GlobBuilder, GlobMatcher};

use super::fold::{composed, without_case};
use super::words::Words;
use crate::error::Failure;
use crate::format::RawPath;

pub struct Pattern {
    /// A path matches if any of these says so.
    glob: Option<Glob>,
    words: Vec<Words>,
}

/// Globs match bytes, and know only ASCII's case. So other text gets a second try, with both sides folded.
struct Glob {
    as_typed: GlobMatcher,
    folded: Option<GlobMatcher>,
    fold: fn(&str) -> String,
    is_ascii: bool,
    /// It is for whole paths, and not for names.
    by_path: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Case {
    Matters,
    Ignored,
}

impl Pattern {
    pub fn glob(typed: &str, case: Case) -> Result<Pattern> {
        Ok(Pattern { glob: Some(Glob::new(typed, case)?), words: Vec::new() })
    }

    /// What has a wildcard in it is tried as a glob too, for the sake of `*.{jpg,png}`.
    pub fn words(typed: &str) -> Result<Pattern> {
        let bare = typed.trim().trim_start_matches("./").trim_end_matches('/');
        let mut words = vec![Words::new(bare)?];
        // A name may have been copied from where it is shown with escapes.
        if bare.contains('\\')
            && let Some(name) = RawPath::from_shown(bare)
        {
            words.push(Words::new(&String::from_utf8_lossy(name.as_bytes()))?);
        }
        let glob = if bare.contains(['*', '?']) { Glob::new(bare, Case::Ignored).ok() } else { None };
        Ok(Pattern { glob, words })
    }

    /// Whether more of a path counts than its last name.
    pub fn is_by_path(&self) -> bool {
        self.glob.as_ref().is_some_and(|glob| glob.by_path) || self.words.iter().any(|words| words.slashes > 0)
    }

    pub fn is_match(&self, path: &RawPath, name: &RawPath) -> bool {
        self.words.iter().any(|words| words.is_match(path))
            || self.glob.as_ref().is_some_and(|glob| glob.is_match(if glob.by_path { path } else { name }))
    }
}

impl Glob {
    fn new(typed: &str, case: Case) -> Result<Glob> {
        let bare = typed.trim_start_matches("./").trim_end_matches('/');
        let by_path = bare.contains('/');
        let anchored = if by_path && !bare.starts_with('/') { format!("**/{bare}") } else { bare.to_owned() };
        let compile = |text: &str| -> Result<GlobMatcher> {
            let glob = GlobBuilder::new(text).literal_separator(true).case_insensitive(case == Case::Ignored).build();
            let glob = glob.map_err(|error| Failure::usage(format!("{typed:?} is not a pattern: {}", error.kind())))?;
            // A matcher of its own panics on a pattern too large to compile, where a set reports it.
            globset::GlobSet::new([&glob]).map_err(|_| Failure::usage("the pattern is too long"))?;
            Ok(glob.compile_matcher())
        };
        let fold: fn(&str) -> String = match case {
            Case::Matters => |text| composed(text).into_owned(),
            Case::Ignored => without_case,
        };
        // Folding can turn a range such as `[Z-a]` around.
        let folded = compile(&fold(&anchored)).ok();
        Ok(Glob { as_typed: compile(&anchored)?, folded, fold, is_ascii: typed.is_ascii(), by_path })
    }

    fn is_match(&self, text: &RawPath) -> bool {
        if self.as_typed.is_match(text.as_path()) {
            return true;
        }
        let is_all_ascii = self.is_ascii && text.as_bytes().is_ascii();
        match &self.folded {
            Some(folded) if !is_all_ascii => folded.is_match((self.fold)(&String::from_utf8_lossy(text.as_bytes()))),
            Some(_) | None => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn finds(pattern: Result<Pattern>, path: &str) -> bool {
        let path = RawPath::of(format!("/home/{path}"));
        pattern.unwrap().is_match(&path, &path.name())
    }

    #[test]
    fn words_find_what_a_person_means() {
        for (typed, path, is_found) in [
            ("übersicht", "Élan Übersicht.txt", true),
            ("elan UBER", "Élan Übersicht.txt", true),
            ("отчёт", "Отчёт.txt", true),
            ("café", "cafe\u{301}.txt", true),
            ("cafe\u{301}", "CAFÉ.txt", true),
            ("STRASSE", "Straße", true),
            ("ΟΔΟΣ", "οδός.txt", true),
            ("file", "\u{fb01}le", true),
            ("한", "\u{1112}\u{1161}\u{11ab}글", true),
            ("ガ", "カ", false),
            ("Quart*2026", "Quarterly-Report-2026.odt", true),
            ("2026*Quart", "Quarterly-Report-2026.odt", false),
            ("report quarterly", "Quarterly-Report-2026.odt", true),
            ("quarterly memo", "Quarterly-Report-2026.odt", false),
            ("what?", "what?.txt", true),
            ("?ото", "фото.jpg", true),
            ("a[1] (b", "a[1] (b).txt", true),
            ("a.b", "a-b", false),
            ("*.c", "a.cfg", false),
            ("*.{jpg,png}", "a.PNG", true),
            ("*.tar", "a.tar.gz", true),
            ("lodz", "Łódź", true),
            ("\"old report\"", "old-report", true),
            (r"tab\there", "tab\there", true),
            ("tax/report", "taxes/old-report", true),
            ("home", "a", false),
            ("taxes/rep", "taxes/report", true),
            ("taxes/rep", "taxes/reports/a", false),
            ("/home/my docs/a b", "my docs/a b", true),
        ] {
            assert_eq!(finds(Pattern::words(typed), path), is_found, "{typed} in {path}");
        }
        assert!(Pattern::words(&"?".repeat(5000)).is_err());
    }

    #[test]
    fn a_glob_knows_the_case_and_the_forms_of_every_script() {
        assert!(finds(Pattern::glob("отчёт.*", Case::Ignored), "Отчёт.txt"));
        assert!(!finds(Pattern::glob("отчёт.*", Case::Matters), "Отчёт.txt"));
        assert!(finds(Pattern::glob("café", Case::Matters), "cafe\u{301}"));
        assert!(!finds(Pattern::glob("cafe", Case::Ignored), "café"));
    }
}
