//! Getting the content of some of an archive's files. Damage ends borg, so it is started again for the rest.

use std::collections::{BTreeSet, HashSet};
use std::fmt::Write as _;
use std::io::{BufReader, Read, Write};
use std::process::ChildStdout;

use anyhow::{Context, Error, Result, bail, ensure};

use super::items::{Body, Item};
use super::program::Borg;
use crate::archive::{self, TarReader};
use crate::error::is_loss;
use crate::format::RawPath;

/// borg tries each regular expression on each item, so with more of them it is quicker to take all files.
const MAX_EXPRESSIONS: usize = 200;

/// Gets an item's position and its bytes. It returns false if reading those has failed.
pub type Keep<'a> = &'a mut dyn FnMut(usize, &mut dyn Read) -> Result<bool>;

struct Export<'a> {
    borg: &'a Borg,
    archive: &'a str,
    items: &'a [Item],
    store: Keep<'a>,
}

impl Borg {
    /// Hands `store` the files at the `wanted` positions of `items`, and returns those that are damaged.
    pub fn contents<'a>(
        &'a self,
        archive: &'a str,
        items: &'a [Item],
        mut wanted: BTreeSet<usize>,
        store: Keep<'a>,
    ) -> Result<Vec<(usize, Error)>> {
        let mut export = Export { borg: self, archive, items, store };
        let mut damaged = Vec::new();
        while !wanted.is_empty() {
            if export.run(&mut wanted)?.is_none() {
                break;
            }
            // The last few files before the damaged one may have been in borg's buffer, so each is tried by itself.
            while let Some(position) = wanted.pop_first() {
                if let Some(damage) = export.run(&mut BTreeSet::from([position]))? {
                    damaged.push((position, damage));
                    break;
                }
            }
        }
        Ok(damaged)
    }
}

impl Export<'_> {
    /// Takes out of `wanted` what has been stored. Returns the damage that stopped it short of the rest.
    fn run(&mut self, wanted: &mut BTreeSet<usize>) -> Result<Option<Error>> {
        let mut patterns = tempfile::Builder::new().prefix("cdcbak-").tempfile()?;
        patterns.write_all(patterns_for(self.items, wanted).as_bytes())?;
        let location = self.borg.archive(self.archive);
        let [command, flag, end_of_flags, to_output] = ["export-tar", "--patterns-from", "--", "-"].map(AsRef::as_ref);
        let (run, mut tar) =
            self.borg.start(&[command, flag, patterns.path().as_ref(), end_of_flags, &location, to_output])?;

        let fault_of_tar = self.read(&mut tar, wanted)?;
        // Otherwise borg would wait for ever to write the rest.
        std::io::copy(&mut tar, &mut std::io::sink())?;
        match run.finish() {
            _ if wanted.is_empty() => Ok(None),
            Err(error) if is_loss(&error) => Ok(Some(error)),
            Err(error) => Err(error),
            Ok(()) => {
                let path = wanted.first().map(|position| self.items[*position].path.to_string()).unwrap_or_default();
                let cause = fault_of_tar.map(|error| format!(": {error:#}")).unwrap_or_default();
                bail!("borg's tar file lacks {path}{cause}")
            }
        }
    }

    /// Returns what was wrong with the tar file, which is no error until borg has had its say.
    fn read(&mut self, tar: &mut ChildStdout, wanted: &mut BTreeSet<usize>) -> Result<Option<Error>> {
        let mut tar = match TarReader::new(BufReader::new(tar)) {
            Ok(tar) => tar,
            Err(error) => return Ok(Some(error)),
        };
        let mut rest = self.items.iter().enumerate();
        while !wanted.is_empty() {
            self.borg.monitor.check_interrupt()?;
            let member = match tar.next_member() {
                Ok(Some(member)) => member,
                end => return Ok(end.err()),
            };
            let archive::Body::File { size, .. } = member.body else { continue };
            let is_this = |(_, item): &(usize, &Item)| {
                item.path == member.name && !matches!(item.body, Body::Dir | Body::Special(_) | Body::HardLink(_))
            };
            let (position, item) =
                rest.find(is_this).with_context(|| format!("borg's tar file has a stray {}", member.name))?;
            if !wanted.contains(&position) {
                continue;
            }
            ensure!(
                matches!(item.body, Body::File { size: own, .. } if own == size),
                "borg gives {} another size",
                item.path
            );
            if !(self.store)(position, &mut tar.by_ref().take(size))? {
                break;
            }
            wanted.remove(&position);
        }
        Ok(None)
    }
}

/// A file of borg's patterns that lets the wanted files through. It may let others through too.
fn patterns_for(items: &[Item], wanted: &BTreeSet<usize>) -> String {
    let paths: HashSet<&RawPath> = wanted.iter().map(|position| &items[*position].path).collect();
    let mut lines = String::new();
    let mut expressions = 0;
    for path in paths {
        match str::from_utf8(path.as_bytes()) {
            // Without the end, borg would take spaces off the name.
            Ok(text) if is_plain(text) => lines += &format!("+ pf:{text}/.\n"),
            Ok(_) | Err(_) => {
                expressions += 1;
                lines += &format!("+ re:^{}\\Z\n", as_expression(path));
            }
        }
    }
    if expressions > MAX_EXPRESSIONS { String::new() } else { lines + "- re:^\n" }
}

/// Whether it fits on a line, and is as borg would normalize it.
fn is_plain(path: &str) -> bool {
    !path.contains(char::is_control) && path.split('/').all(|name| !["", ".", ".."].contains(&name))
}

/// Python has a byte that is not UTF-8 as a lone surrogate.
fn as_expression(path: &RawPath) -> String {
    let without_slashes = &path.as_bytes()[path.as_bytes().iter().take_while(|byte| **byte == b'/').count()..];
    let mut expression = String::new();
    for chunk in without_slashes.utf8_chunks() {
        let stray = chunk.invalid().iter().map(|byte| 0xdc00 + u32::from(*byte));
        for number in chunk.valid().chars().map(u32::from).chain(stray) {
            let _ = write!(expression, "\\U{number:08x}");
        }
    }
    expression
}
