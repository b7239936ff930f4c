//! How new data is stored.

/// When to store a changed chunk as its difference from a stored one.
#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum DeltaMode {
    /// Unless fetching the base from a remote would cost more than it saves
    #[default]
    Auto,
    /// Whatever must be fetched
    Always,
    /// Never
    Off,
}

/// How new data is stored.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct WriteOptions {
    /// A zstd level, or 0 for none.
    pub compression: i32,
    /// When to store a chunk as a delta.
    pub delta: DeltaMode,
    /// Store each pack of metadata twice, as a prune does.
    pub(crate) twins_metadata: bool,
}

impl WriteOptions {
    pub(crate) const LEVELS: std::ops::RangeInclusive<i64> = -7..=22;
}

impl Default for WriteOptions {
    fn default() -> WriteOptions {
        WriteOptions { compression: 3, delta: DeltaMode::Auto, twins_metadata: false }
    }
}
