//! The index's own numbers. They mean nothing to another index, and none is ever used twice.

use rusqlite::ToSql;
use rusqlite::types::{FromSql, FromSqlResult, ToSqlOutput, ValueRef};
use serde::{Deserialize, Serialize};

macro_rules! numbers {
    ($($(#[$doc:meta])+ $name:ident;)+) => {$(
        $(#[$doc])+
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(pub(super) i64);

        impl ToSql for $name {
            fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
                self.0.to_sql()
            }
        }

        impl FromSql for $name {
            fn column_result(value: ValueRef<'_>) -> FromSqlResult<$name> {
                i64::column_result(value).map($name)
            }
        }
    )+};
}

numbers! {
    /// A row of `packs`. A pack that was indexed later has a greater key.
    PackKey;
    /// A row of `blocks`. The blocks of a pack have rising keys.
    BlockKey;
    /// A row of `copies`. The copies of a pack have consecutive keys.
    CopyKey;
    /// Rises whenever a blob may have ceased to be known. While it stands still, all that was known still is.
    Generation;
}

impl Generation {
    /// No index is ever in this one.
    pub const NONE: Generation = Generation(-1);
}

impl CopyKey {
    /// The keys of what was stored just after and just before this copy. There may be no such copies.
    pub fn neighbours(self) -> [CopyKey; 2] {
        [CopyKey(self.0 + 1), CopyKey(self.0 - 1)]
    }

    /// How many copies the index had ever had when it added this one.
    pub fn copies_so_far(self) -> usize {
        self.0 as usize
    }
}
