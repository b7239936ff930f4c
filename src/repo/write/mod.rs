//! Storing blobs: dedup, then a delta, then a solid block, a pack and the store.
//!
//! A [`Writer`] lasts for one operation, and each of its threads has a [`Sink`]. This room only adds packs.
//! Nothing in them counts until `safety/` publishes a snapshot.

mod base_budget;
mod base_search;
mod chain_policy;
mod copy_out;
mod delta_policy;
mod lane;
mod list_writer;
mod options;
mod repack;
mod resemblance;
mod sink;
mod tree_writer;
mod uploader;
mod writer;
mod written;

pub use copy_out::copy_out;
pub use delta_policy::{Base, worthwhile_delta};
pub use lane::Lane;
pub use list_writer::ListWriter;
pub use options::{DeltaMode, WriteOptions};
pub use repack::{BlockRun, Need, block_runs};
pub use sink::Sink;
pub use tree_writer::TreeWriter;
pub use writer::Writer;
pub use written::{UnpackedSizes, Written};
