//! The patterns that apply in one directory of a walk: the user's own, and those of the ignore files in and above it.

use std::fs::File;

use anyhow::{Context, Result, ensure};

use super::exclude::Excludes;
use super::git::{Repositories, WorkTrees};
use super::patterns::{Matcher, Patterns, Verdict};
use super::read::Listed;
use super::{Dir, Remark, Source, Stat, read, text};
use crate::format::RawPath;

/// Git passes over a larger one.
const MAX_GITIGNORE_BYTES: usize = 100 << 20;

#[derive(Clone)]
pub struct Rules {
    own: Matcher,
    /// From the outermost inwards.
    ignore_files: Vec<IgnoreFile>,
    /// `None` without `--gitignore`, and among a repository's own files.
    git: Option<Git>,
}

#[derive(Clone)]
struct IgnoreFile {
    matcher: Matcher,
    is_gitignore: bool,
}

#[derive(Clone)]
struct Git {
    work_trees: WorkTrees,
    standing: Standing,
}

/// How a directory stands with git.
#[derive(Clone, PartialEq)]
enum Standing {
    /// The `.gitignore` files decide.
    Plain,
    /// This rule ignores it, so it is entered only for what is tracked.
    Ignored(String),
    /// What git ignores in it cannot be told, so nothing is.
    InDoubt,
}

/// A directory that is being entered.
pub struct Place<'a> {
    /// As it is recorded.
    pub path: &'a RawPath,
    pub dir: &'a Dir,
    pub handle: &'a File,
    /// Sorted by name.
    pub entries: &'a [Listed],
}

impl Rules {
    /// Ignore files above a source do not apply to it.
    pub fn for_source(source: &Source, excludes: &Excludes, known: &Repositories) -> Rules {
        let own = excludes.patterns.in_source(&source.recorded, &source.on_disk);
        let work_trees =
            if excludes.gitignore { WorkTrees::around(&source.recorded, &source.on_disk, known) } else { None };
        let git = work_trees.map(|work_trees| Git { work_trees, standing: Standing::Plain });
        Rules { own, ignore_files: Vec::new(), git }
    }

    /// For a source among this directory's entries. The rules of the outer source go on applying in it, unless they
    /// exclude it, since they might then leave out all that it holds.
    pub fn for_nested(&self, source: &Source, excludes: &Excludes, known: &Repositories) -> Rules {
        let mut verdicts = self.verdicts(&source.recorded, true);
        if verdicts.any(|(verdict, is_from_git)| verdict != Verdict::Keep && !is_from_git) {
            return Rules::for_source(source, excludes, known);
        }
        let mut rules = self.clone();
        rules.own = self.own.and_in_source(&source.recorded, &source.on_disk);
        // Git does not follow a symlink, and a directory that the user names is wanted in full.
        if source.is_symlink || self.git_rule(&source.recorded, true).is_some() {
            rules.drop_gitignores();
            rules.git = Rules::for_source(source, excludes, known).git;
        }
        rules
    }

    /// For a directory among this one's entries.
    pub fn for_dir(&self, path: &RawPath) -> Rules {
        let mut rules = self.clone();
        if let Some(rule) = self.git_rule(path, true) {
            rules.set_standing(Standing::Ignored(rule));
        } else if let Some(Git { standing: standing @ Standing::Ignored(_), .. }) = &mut rules.git {
            // One of the user's own patterns has brought it back.
            *standing = Standing::Plain;
        }
        rules
    }

    /// The user's own patterns come first, then ignore files from the nearest outwards.
    pub fn verdict(&self, path: &RawPath, is_dir: bool) -> Option<Verdict> {
        let mut verdicts = self.verdicts(path, is_dir);
        let (verdict, is_from_git) = verdicts.next()?;
        if is_from_git && verdict != Verdict::Keep && self.git_keeps(path) {
            return verdicts.find(|(_, is_from_git)| !is_from_git).map(|(verdict, _)| verdict);
        }
        Some(verdict)
    }

    /// For a directory.
    pub fn is_excluded_only_by_git(&self, path: &RawPath) -> bool {
        let verdict_of_others = || self.verdicts(path, true).find(|(_, is_from_git)| !is_from_git);
        self.git_rule(path, true).is_some() && !matches!(verdict_of_others(), Some((Verdict::Exclude(_), _)))
    }

    /// Each verdict on a path, the strongest first, and whether it is git's.
    fn verdicts(&self, path: &RawPath, is_dir: bool) -> impl Iterator<Item = (Verdict, bool)> {
        let own = self.own.verdict(path, is_dir).map(|verdict| (verdict, false));
        let files = self.ignore_files.iter().rev();
        let of_files = files.filter_map(move |file| Some((file.matcher.verdict(path, is_dir)?, file.is_gitignore)));
        let inherited = match &self.git {
            Some(Git { standing: Standing::Ignored(rule), .. }) => Some((Verdict::Exclude(rule.clone()), true)),
            _ => None,
        };
        own.into_iter().chain(of_files).chain(inherited)
    }

    /// The rule by which git would ignore a path if nothing in it were tracked.
    fn git_rule(&self, path: &RawPath, is_dir: bool) -> Option<String> {
        self.git.as_ref()?;
        match self.verdicts(path, is_dir).next()? {
            (Verdict::Exclude(rule), true) => Some(rule),
            _ => None,
        }
    }

    fn git_keeps(&self, path: &RawPath) -> bool {
        is_dot_git(path) || self.git.as_ref().is_some_and(|git| git.work_trees.track(path))
    }

    /// Takes in the ignore files of the directory that these rules are for.
    pub fn read_ignore_files(&mut self, place: &Place) -> Vec<Remark> {
        let mut remarks = Vec::new();
        if let Err(error) = self.read_gitignore(place) {
            // It might have kept what an outer one ignores, so those cannot be applied either.
            self.set_standing(Standing::InDoubt);
            remarks.push(Remark::GitRulesNotApplied { path: place.path.clone(), error });
        }
        if let Err(error) = self.read_cdcbakignore(place) {
            let error = error.context("an ignore file was not applied");
            remarks.push(Remark::IgnoreFileUnusable { path: place.path.clone(), error });
        }
        remarks
    }

    fn read_cdcbakignore(&mut self, place: &Place) -> Result<()> {
        let Some((file, bytes)) = place.read(".cdcbakignore")? else { return Ok(()) };
        let patterns = Patterns::of_cdcbakignore(&bytes, &file)?;
        self.ignore_files.push(IgnoreFile { matcher: patterns.in_dir(place.path), is_gitignore: false });
        Ok(())
    }

    fn read_gitignore(&mut self, place: &Place) -> Result<()> {
        self.notice_repository(place);
        let Some(Git { work_trees, standing: Standing::Plain }) = &self.git else { return Ok(()) };
        let Some((file, bytes)) = place.read(".gitignore")? else {
            let file = place.path.join(&RawPath::of(".gitignore"));
            let has_outer_rules = self.ignore_files.iter().any(|outer| outer.is_gitignore);
            ensure!(!(has_outer_rules && work_trees.skip_ignore_file(&file)), "{file} is not checked out");
            return Ok(());
        };
        ensure!(bytes.len() <= MAX_GITIGNORE_BYTES, "{file} is over git's limit of 100 MiB");
        let patterns = Patterns::of_gitignore(&bytes, &file, work_trees.dialect()?)?;
        self.ignore_files.push(IgnoreFile { matcher: patterns.in_dir(place.path), is_gitignore: true });
        Ok(())
    }

    /// No `.gitignore` reaches into a repository's own files, nor into the work tree of another.
    fn notice_repository(&mut self, place: &Place) {
        let Some(git) = &mut self.git else { return };
        let is_bare_repository = ["HEAD", "objects", "refs"].iter().all(|name| place.holds(name));
        if is_dot_git(place.path) || is_bare_repository {
            self.git = None;
            self.drop_gitignores();
        } else if place.holds(".git") {
            git.work_trees.enter(place.path, place.dir.path_of(&RawPath::default()));
            self.set_standing(Standing::Plain);
        }
    }

    /// The `.gitignore` files so far no longer count.
    fn set_standing(&mut self, standing: Standing) {
        self.drop_gitignores();
        if let Some(git) = &mut self.git {
            git.standing = standing;
        }
    }

    fn drop_gitignores(&mut self) {
        self.ignore_files.retain(|file| !file.is_gitignore);
    }
}

fn is_dot_git(path: &RawPath) -> bool {
    path.as_bytes().ends_with(b"/.git")
}

impl Place<'_> {
    fn holds(&self, name: &str) -> bool {
        self.entries.binary_search_by_key(&name.as_bytes(), |entry| entry.name.as_bytes()).is_ok()
    }

    /// The path and the content of the regular file of this name, if there is one.
    fn read(&self, name: &str) -> Result<Option<(RawPath, Vec<u8>)>> {
        let is_listed = self.holds(name);
        let name = RawPath::of(name);
        if !is_listed || !Stat::at(self.handle, &name).is_ok_and(|stat| stat.is_file()) {
            return Ok(None);
        }
        let path = self.path.join(&name);
        let content = read::open(self.handle, &name).map_err(Into::into).and_then(text::read_bounded);
        let content = content.with_context(|| format!("cannot read {path}"))?;
        Ok(Some((path, content)))
    }
}
