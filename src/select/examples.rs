//! Made-up snapshots, for the tests of code that decides from their records alone.

use crate::chunker::Settings;
use crate::format::snapshot::Snapshot;
use crate::format::tree::{Entry, Kind, Metadata, Totals};
use crate::format::{Id, RawPath};
use crate::repo::StoredSnapshot;

/// Its id starts with the hex digits `id`. It is of the source `/docs` on the host `laptop`, at a time in UTC.
pub fn snapshot(id: &str, time: &str) -> StoredSnapshot {
    let id: Id = format!("{id:0<64}").parse().unwrap();
    let kind = Kind::Dir { tree: id, totals: Totals::default(), implied: true };
    let record = Snapshot {
        origin: id,
        time: format!("{time}Z").parse::<jiff::Timestamp>().unwrap().into(),
        host: "laptop".into(),
        user: "me".into(),
        tags: Vec::new(),
        sources: vec![RawPath::of("/docs")],
        partial: false,
        chunker: Settings::default().solve().unwrap(),
        root: Entry { name: RawPath::default(), metadata: Metadata::default(), link: None, kind },
        extras: Default::default(),
    };
    StoredSnapshot { id, record }
}
