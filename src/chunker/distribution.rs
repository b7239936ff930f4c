//! The sizes of a chunker's chunks, as theory or a simulation gives them.

pub(super) struct Distribution {
    /// Shortest first.
    pub bins: Vec<Bin>,
    /// The share of chunks that reach max without a cut, whether or not they then regress.
    pub share_at_max: f64,
}

/// The chunks of about one length.
pub(super) struct Bin {
    pub length: f64,
    /// Their share of all chunks, from 0 to 1.
    pub share: f64,
}

impl Distribution {
    /// The length that the `wanted` share of chunks do not exceed.
    pub fn quantile(&self, wanted: f64) -> f64 {
        let mut share_so_far = 0.0;
        for bin in &self.bins {
            share_so_far += bin.share;
            if share_so_far >= wanted {
                return bin.length;
            }
        }
        self.bins.last().map_or(0.0, |bin| bin.length)
    }
}
