//! Every snapshot, booked: what the figures and the costs start from.

use anyhow::Result;

use super::ledger::Sums;
use super::memo::sums_of_all;
use crate::repo::{Repository, SnapshotList};
use crate::select::Selection;
use crate::warning::Warning;

const ATTEMPTS: usize = 6;

pub struct Books {
    pub snapshots: SnapshotList,
    pub sums: Sums,
    /// The position of the snapshot that is asked about, if it is one.
    pub chosen: Option<usize>,
}

impl Books {
    /// Afterwards the index has each snapshot's costs by path, under the snapshot's position.
    pub fn open(repo: &Repository, snapshots: SnapshotList, selection: Option<&Selection>) -> Result<Books> {
        let mut books = Books::book(repo, snapshots, selection)?;
        // A gap may be the work of a prune that has run meanwhile.
        for _ in 1..ATTEMPTS {
            if !books.sums.has_gaps {
                break;
            }
            repo.files().end_haste();
            repo.catalog.expire_last_sync();
            let snapshots = repo.catalog.sync()?;
            let was_settled = snapshots.present() == books.snapshots.present() && repo.catalog.is_settled()?;
            // Even then, a read may have synced the index only after the gap was met.
            books = Books::book(repo, snapshots, selection)?;
            if was_settled {
                break;
            }
        }
        if books.sums.has_gaps {
            repo.monitor().on_warning(&Warning::FiguresIncomplete {});
            // This only tells `status` to look further than it does by itself.
            let _ = repo.index().set_loss_seen(true);
        }
        Ok(books)
    }

    fn book(repo: &Repository, snapshots: SnapshotList, selection: Option<&Selection>) -> Result<Books> {
        let chosen_id = match selection {
            Some(selection) => Some(selection.choose(&snapshots)?.id),
            None => None,
        };
        let chosen = snapshots.readable.iter().position(|snapshot| Some(snapshot.id) == chosen_id);
        let sums = sums_of_all(repo, &snapshots.readable)?;
        Ok(Books { snapshots, sums, chosen })
    }
}
