//! The sizes of a chunker's chunks, as theory or a simulation gives them.

/// Lengths in rising order, each with its share of all chunks.
pub(super) struct Distribution {
    pub shares: Vec<(f64, f64)>,
    pub share_at_max: f64,
}
