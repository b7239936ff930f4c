//! How each of a history's last days went. A day without a snapshot was not always missed: `forget` leaves gaps too.

use std::time::Duration;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};

use super::{Night, NightKind};
use crate::repo::StoredSnapshot;

const NIGHTS: usize = 35;

pub struct Calendar<'a> {
    /// Oldest first, each with its kind, and none of them dated in the future.
    pub snapshots: Vec<(&'a StoredSnapshot, NightKind)>,
    pub every: Option<Duration>,
    /// Until when the last good snapshot is known to have been no different from the sources.
    pub unchanged_until: Option<Timestamp>,
}

fn date_of(time: Timestamp) -> Date {
    TimeZone::system().to_datetime(time).date()
}

impl Calendar<'_> {
    pub fn nights_until(&self, now: Timestamp) -> Vec<Night> {
        let today = date_of(now);
        let mut nights: Vec<Night> = today.series(-1.day()).take(NIGHTS).map(|date| self.night(date, today)).collect();
        nights.reverse();
        nights
    }

    fn night(&self, date: Date, today: Date) -> Night {
        let start = self.snapshots.partition_point(|(snapshot, _)| date_of(snapshot.time.timestamp()) < date);
        let end = self.snapshots.partition_point(|(snapshot, _)| date_of(snapshot.time.timestamp()) <= date);
        if let Some((snapshot, kind)) = self.snapshots[start..end].iter().rev().min_by_key(|(_, kind)| kind) {
            return Night { date, kind: *kind, snapshot: Some(snapshot.id) };
        }
        let before = self.snapshots[..start].last().map(|(snapshot, _)| *snapshot);
        let after = self.snapshots.get(end).map(|(snapshot, _)| *snapshot);
        let kind = match before {
            Some(before) if date < today => self.kind_of_gap(date, before, after),
            Some(_) | None => NightKind::NotDue,
        };
        Night { date, kind, snapshot: None }
    }

    fn kind_of_gap(&self, date: Date, before: &StoredSnapshot, after: Option<&StoredSnapshot>) -> NightKind {
        let recorded = match after {
            // Without a record, no gap is known.
            Some(after) => after.unsaved_since().unwrap_or(after.time.timestamp()),
            None => self.unchanged_until.unwrap_or(Timestamp::MIN),
        };
        let unsaved_since = before.time.timestamp().max(recorded);
        let due = unsaved_since.checked_add(self.every.unwrap_or_default()).unwrap_or(Timestamp::MAX);
        if date <= date_of(unsaved_since) {
            NightKind::Unknown
        } else if date < date_of(due) {
            NightKind::NotDue
        } else {
            NightKind::Missed
        }
    }
}
