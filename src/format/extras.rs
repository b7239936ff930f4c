//! Optional fields, by which a record of format 2 can grow without shutting out earlier builds.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{ByteString, ensure_intact, too_new};

/// The number of an optional field. A build keeps a field that it does not know, and goes on without it, if that
/// number is even. An odd one changes the record's meaning, so a build that does not know it refuses the record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Field(pub u32);

impl Field {
    /// Of a snapshot: the id that it had in the repository that it was copied from.
    pub const COPIED_FROM: Field = Field(0);
    /// Of a trailer: where each of its deltas stands in its chain.
    pub const RUNGS: Field = Field(1);
    /// Of a snapshot: short hashes of the paths that rewrites have taken out of it.
    pub const REWRITTEN_OUT: Field = Field(2);
    /// Of a directory's entry: short hashes of the names in it that were left out.
    pub const OMITTED: Field = Field(4);
    /// Of a snapshot: the rules that it was saved by, and what was special about its sources.
    pub const SCOPE: Field = Field(6);
    /// Of a snapshot: why it was found unusual.
    pub const ALARM: Field = Field(8);
    /// Of a snapshot: since when its sources had gone unsaved.
    pub const UNSAVED_SINCE: Field = Field(10);

    fn must_be_understood(self) -> bool {
        self.0 % 2 == 1
    }
}

/// The optional fields of one snapshot, entry or trailer, or of the settings, in the order of their numbers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Extras(Vec<(Field, ByteString)>);

impl Extras {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, field: Field) -> Option<&[u8]> {
        self.0.iter().find(|(own, _)| *own == field).map(|(_, value)| value.as_bytes())
    }

    pub fn set(&mut self, field: Field, value: Vec<u8>) {
        self.unset(field);
        let position = self.0.partition_point(|(own, _)| *own < field);
        self.0.insert(position, (field, ByteString(value)));
    }

    pub fn unset(&mut self, field: Field) {
        self.0.retain(|(own, _)| *own != field);
    }

    pub(super) fn validate(&self, understood: &[Field]) -> Result<()> {
        ensure_intact!(self.0.is_sorted_by(|a, b| a.0 < b.0), "a record has an optional field twice or out of order");
        match self.0.iter().find(|(field, _)| field.must_be_understood() && !understood.contains(field)) {
            Some((Field(number), _)) => Err(too_new(format!("field {number} of a record"))),
            None => Ok(()),
        }
    }
}
