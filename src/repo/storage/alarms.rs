//! The alarms of unusual snapshots, and the marks by which a user says that all is well.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use bytes::Bytes;

use super::names::{ACCEPTED, ALARMS, DISMISSED};
use super::{Storage, StoredSnapshot};
use crate::error::unless_lost;
use crate::format::Id;
use crate::format::alarm::Alarm;
use crate::format::config::Format;
use crate::format::extras::Field;
use crate::format::snapshot::Snapshot;
use crate::warning::Warning;

const PURPOSE: &str = "alarm";

/// The reasons of unusual snapshots, by their origins.
pub type Alarms = HashMap<Id, Vec<String>>;

impl Storage {
    /// A snapshot's record has no room for its alarm in format 1, so there the alarm gets a file of its own.
    pub fn keep_alarm(&self, snapshot: &Snapshot) {
        let Some(alarm) = snapshot.extras.get(Field::ALARM).filter(|_| self.format() == Format::One) else { return };
        // A store's rules may allow only the files that the first release wrote, and the snapshot matters more.
        if let Err(error) = self.add_sealed(&alarm_name(snapshot), PURPOSE, alarm) {
            self.monitor().on_warning(&Warning::AlarmNotKept { error: &error });
        }
    }

    pub fn alarms_of<'a>(&self, snapshots: impl IntoIterator<Item = &'a StoredSnapshot>) -> Result<Alarms> {
        let in_files = self.files.list_names_as_ids(ALARMS)?;
        let mut alarms = Alarms::new();
        for snapshot in snapshots {
            let mut reasons = Alarm::reasons_of(snapshot);
            if reasons.is_empty() && in_files.contains(&snapshot.origin) {
                let bytes = unless_lost(self.read_sealed(&alarm_name(snapshot), PURPOSE))?;
                reasons = Alarm::reasons_in(&bytes.unwrap_or_default());
            }
            if !reasons.is_empty() {
                alarms.insert(snapshot.origin, reasons);
            }
        }
        Ok(alarms)
    }

    /// Those that nobody has accepted.
    pub fn open_alarms_of<'a>(&self, snapshots: impl IntoIterator<Item = &'a StoredSnapshot>) -> Result<Alarms> {
        let mut alarms = self.alarms_of(snapshots)?;
        if !alarms.is_empty() {
            let accepted = self.list_accepted()?;
            alarms.retain(|origin, _| !accepted.contains(origin));
        }
        Ok(alarms)
    }

    pub fn list_accepted(&self) -> Result<HashSet<Id>> {
        self.files.list_names_as_ids(ACCEPTED)
    }

    pub fn mark_accepted(&self, origin: &Id) -> Result<()> {
        self.files.add(&format!("{ACCEPTED}/{origin}"), Bytes::new())
    }

    pub fn list_dismissed(&self) -> Result<HashSet<Id>> {
        self.files.list_names_as_ids(DISMISSED)
    }

    /// `last_sign` stands for the last that was heard of a source or a job, so the mark ends when more is heard.
    pub fn mark_dismissed(&self, last_sign: &Id) -> Result<()> {
        self.files.add(&format!("{DISMISSED}/{last_sign}"), Bytes::new())
    }
}

fn alarm_name(snapshot: &Snapshot) -> String {
    format!("{ALARMS}/{}", snapshot.origin)
}
