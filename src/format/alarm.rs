//! Why a snapshot was found unusual when it was made.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::extras::Field;
use super::printable;
use super::record::Record;
use super::snapshot::Snapshot;

/// The reasons are words, so that a later release can find new ones and this one can show them.
#[derive(Debug, Serialize, Deserialize)]
pub struct Alarm {
    pub reasons: Vec<String>,
}

impl Record for Alarm {
    const NAME: &'static str = "alarm";
}

impl Alarm {
    pub fn record_in(&self, snapshot: &mut Snapshot) -> Result<()> {
        snapshot.extras.set(Field::ALARM, self.encode()?);
        Ok(())
    }

    /// Empty for a usual snapshot, and for any of format 1.
    pub fn reasons_of(snapshot: &Snapshot) -> Vec<String> {
        snapshot.extras.get(Field::ALARM).map(Alarm::reasons_in).unwrap_or_default()
    }

    /// Safe to print, and never empty: an alarm that cannot be read is an alarm all the same.
    pub fn reasons_in(bytes: &[u8]) -> Vec<String> {
        match Alarm::decode(bytes) {
            Ok(Alarm { reasons }) if !reasons.is_empty() => reasons.iter().map(printable).collect(),
            Ok(_) | Err(_) => vec!["the reason cannot be read".into()],
        }
    }
}
