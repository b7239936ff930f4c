//! `export`: a snapshot, or part of one, as a tar file.

use std::collections::HashMap;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};

use super::common::content::write_content;
use super::common::covering::selection_for_paths;
use super::common::typed_path::resolve;
use crate::archive::{self, Body, Member};
use crate::format::RawPath;
use crate::format::tree::{Entry, Kind, LinkGroup, Piece};
use crate::repo::read::{TreeWalk, data_ranges, same_in_any_form};
use crate::repo::{Reader, Repository};
use crate::select::Selection;

struct Exporter<'a> {
    repo: &'a Repository,
    reader: &'a Reader<'a>,
    out: &'a mut dyn Write,
    /// The first name of each hard-linked file, and what it holds.
    first_names: HashMap<LinkGroup, (RawPath, Kind)>,
}

impl Exporter<'_> {
    fn add(&mut self, name: RawPath, entry: &Entry) -> Result<()> {
        let body = match (self.earlier_name_of(&name, entry), &entry.kind) {
            (Some(earlier), _) => Body::HardLink(earlier),
            (None, Kind::File { content, .. }) => {
                Body::File { size: entry.size(), data: data_ranges(self.reader, content)? }
            }
            (None, Kind::Dir { .. }) => Body::Dir,
            (None, special) => Body::Special(special.clone()),
        };
        let content = entry.content().unwrap_or_default();
        let member = Member { name, metadata: entry.metadata_to_restore(), body };
        archive::write_member(self.out, &member, |out, range| {
            write_content(self.repo, self.reader, content, range, out)
        })?;
        self.reader.monitor().advance(Piece::total_len(content));
        Ok(())
    }

    /// The name under which the archive has this file already. One that was edited between the reads of its two
    /// names was saved as two.
    fn earlier_name_of(&mut self, name: &RawPath, entry: &Entry) -> Option<RawPath> {
        let (first, kind) = self.first_names.entry(entry.link?).or_insert_with(|| (name.clone(), entry.kind.clone()));
        if first != name && same_in_any_form(self.reader, kind, &entry.kind) { Some(first.clone()) } else { None }
    }
}

impl Repository {
    /// Writes a pax tar, whose members are named as a restore would name them.
    pub fn export(&self, selection: &Selection, path: Option<&Path>, out: &mut dyn Write) -> Result<()> {
        self.sync_then_stream(|repo, snapshots| {
            repo.blocks.use_large_cache();
            let reader = repo.reader()?;
            let selection = selection_for_paths(selection, &reader, &snapshots, path.as_slice())?;
            let snapshot = selection.choose_for_contents(&snapshots, repo.monitor())?;
            let base = snapshot.base();
            let (path, top) = resolve(&reader, &snapshot, path.unwrap_or(base.as_path()))?;
            repo.monitor().add_total(top.size());

            let mut exporter = Exporter { repo, reader: &reader, out, first_names: HashMap::new() };
            let mut walk = TreeWalk::new(&reader);
            let mut next = Some((path, top));
            while let Some((path, entry)) = next {
                let leads_to_base = base.is_within(&path);
                if !leads_to_base {
                    exporter.add(path.relative_to(&base), &entry).with_context(|| format!("cannot export {path}"))?;
                }
                walk.descend(&path, &entry);
                next = walk.next_entry()?;
            }
            Ok(archive::write_end(exporter.out)?)
        })
    }
}
