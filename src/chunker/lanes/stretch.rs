//! The shape of what is scanned at once.

/// A rolling hash's value for each byte.
pub type Table = [u64; 256];

pub const WINDOW: usize = 64;
pub const LANES: usize = 8;
pub const LANE_BYTES: usize = 512;
pub const STRETCH_BYTES: usize = LANES * LANE_BYTES;

/// A window to start from, and then the bytes of each lane.
pub type Stretch = [u8; WINDOW + STRETCH_BYTES];
/// For each lane, the top half of its smallest hash.
pub type Smallest = [u32; LANES];
