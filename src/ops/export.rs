//! `export`: a snapshot, or part of one, as a tar file.

use std::collections::HashMap;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};

use super::archive::{self, Body, Member};
use crate::format::RawPath;
use crate::format::tree::{Entry, Kind, LinkGroup};
use crate::repo::{Reader, Repository, Selection, TreeWalk};

struct Exporter<'a> {
    reader: &'a Reader<'a>,
    out: &'a mut dyn Write,
    first_names: HashMap<LinkGroup, (RawPath, Kind)>,
}

impl Exporter<'_> {
    fn add(&mut self, name: RawPath, entry: &Entry) -> Result<()> {
        let first = entry.link.map(|group| self.first_names.entry(group).or_insert((name.clone(), entry.kind.clone())));
        let body = match (first, &entry.kind) {
            (Some((first, kind)), _) if *first != name && *kind == entry.kind => Body::HardLink(first.clone()),
            (_, Kind::File { content, .. }) => {
                Body::File { size: entry.size(), data: self.reader.data_ranges(content)? }
            }
            (_, Kind::Dir { .. }) => Body::Dir,
            (_, special) => Body::Special(special.clone()),
        };
        let mut metadata = entry.metadata.clone();
        if entry.is_implied() {
            metadata.mtime = jiff::Timestamp::now().into();
        }
        archive::write_member(self.out, &Member { name, metadata, body }, |out, range| {
            self.reader.content(entry.content().unwrap_or_default(), range.start).copy_to(out, range.end - range.start)
        })?;
        self.reader.repo.monitor().advance(entry.content().map_or(0, |_| entry.size()));
        Ok(())
    }
}

impl Repository {
    /// Writes a pax tar, whose members are named as a restore would name them.
    pub fn export(&self, selection: &Selection, path: Option<&Path>, out: &mut dyn Write) -> Result<()> {
        self.streaming(|reader| {
            let snapshot = reader.repo.select_for_contents(selection)?;
            let base = snapshot.base();
            let (path, top) = reader.resolve(&snapshot, path.unwrap_or(base.as_path()))?;
            reader.repo.monitor().add_total(top.size());
            let (mut exporter, mut walk) =
                (Exporter { reader, out, first_names: HashMap::new() }, TreeWalk::new(reader));
            let mut next = Some((path, top));
            while let Some((path, entry)) = next {
                if !base.is_within(&path) {
                    exporter.add(path.relative_to(&base), &entry).with_context(|| format!("cannot export {path}"))?;
                }
                walk.descend(&path, &entry);
                next = walk.next_entry()?;
            }
            Ok(archive::write_end(exporter.out)?)
        })
    }
}
