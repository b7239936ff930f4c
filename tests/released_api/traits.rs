//! Every trait that each public type implements.

use std::error::Error;
use std::fmt::{Debug, Display};
use std::fs::File;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::str::FromStr;

use cdcbak::chunker::{
    AtMax, Bucket, Chunk, Chunker, Cut, Hash, InvalidSettings, Params, ReadChunks, Rule, Settings, SizeReport,
    SizeSummary, SliceChunks,
};
use cdcbak::*;
use rusqlite::types::{FromSql, ToSql};
use serde::Serialize;

/// Compiles only if each of the types meets the bounds.
macro_rules! pin_traits {
    ([$($kind:ty),+]: $($bounds:tt)+) => {
        const _: () = {
            const fn implements<T: ?Sized + $($bounds)+>() {}
            $(implements::<$kind>();)+
        };
    };
}

/// The traits that the compiler works out from a type's fields, so that a new private field can take them away.
trait AutoTraits: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe {}

impl<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe> AutoTraits for T {}

pin_traits!([Chunker, SliceChunks<'static>]: AutoTraits);
pin_traits!([WriteOptions]: Clone + Copy + Debug + Default + AutoTraits);
pin_traits!([DeltaMode, Within]: Clone + Copy + Debug + Default + PartialEq + AutoTraits);
pin_traits!([AtMax, Hash, Rule]: Clone + Copy + Debug + Default + PartialEq + Eq + Serialize + AutoTraits);
pin_traits!([SizeSummary, Written, Traffic]: Clone + Copy + Debug + Default + Serialize + AutoTraits);
pin_traits!(
    [Id]:
    Clone + Copy + Debug + Display + Default + PartialEq + Eq + PartialOrd + Ord + std::hash::Hash + Serialize + ToSql +
        FromSql + AutoTraits
);
pin_traits!([Params]: Clone + Copy + Debug + Display + PartialEq + Eq + Serialize + AutoTraits);
pin_traits!([Chunk]: Clone + Copy + Debug + PartialEq + Eq + AutoTraits);
pin_traits!([FileType, Change]: Clone + Copy + Debug + PartialEq + Eq + Serialize + AutoTraits);
pin_traits!([Cut]: Clone + Copy + Debug + PartialEq + Eq + std::hash::Hash + Serialize + AutoTraits);
pin_traits!([Bucket]: Clone + Copy + Debug + Serialize + AutoTraits);
pin_traits!([Selection]: Clone + Debug + AutoTraits);
pin_traits!(
    [Excludes, Selected, CheckOptions, CopyOptions, FindOptions, ForgetOptions, PruneOptions, RestoreOptions,
     RestoreTarget, RewriteOptions, SnapshotOptions, Sources]:
    Clone + Debug + Default + AutoTraits
);
pin_traits!([Settings, Filter, Policy]: Clone + Debug + Default + PartialEq + AutoTraits);
pin_traits!(
    [CopyReport, PruneReport, RepairReport, RestoreReport, Preview]:
    Clone + Debug + Default + Serialize + AutoTraits
);
pin_traits!(
    [RawPath]:
    Clone + Debug + Display + Default + PartialEq + Eq + PartialOrd + Ord + std::hash::Hash + Serialize + AutoTraits
);
pin_traits!([InvalidSettings, Failure]: Clone + Debug + Display + Error + AutoTraits);
pin_traits!([Password]: Clone + Debug + PartialEq + AutoTraits);
pin_traits!(
    [SizeReport, EntryInfo, CheckReport, DamagedFile, LostFiles, Copied, Difference, Found, Decision, ForgetReport,
     Version, KeyInfo, SnapshotInfo, Rewritten, SnapshotReport, Cost, SnapshotStats, Stats, TopCosts, Retagged]:
    Clone + Debug + Serialize + AutoTraits
);
pin_traits!([InitOptions<'static>, OpenOptions, RepairOptions<'static>]: Clone + Default + Send + Sync + Unpin);
pin_traits!([Repository]: Send + Sync + Unpin);
pin_traits!([ReadChunks<'static, File>]: Send + Unpin + UnwindSafe + RefUnwindSafe);

pin_traits!([SliceChunks<'static>]: Iterator<Item = Chunk>);
pin_traits!([ReadChunks<'static, File>]: Iterator<Item = std::io::Result<(Chunk, Vec<u8>)>>);
pin_traits!([Settings]: for<'a> From<&'a Params>);
pin_traits!([Within]: FromStr<Err = String>);
pin_traits!([(), dyn Monitor]: Monitor + Send + Sync);
