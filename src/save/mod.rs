//! The pipeline that makes a tree, shared by every operation that saves a snapshot.
//!
//! A producer names entries in order through a [`Feed`]. Workers read, chunk and store files a batch
//! at a time, and share out the segments of large ones. An assembler takes the batches in their
//! order and writes the directories. Bounded queues between them bound memory.

mod assemble;
mod batch;
mod earlier;
mod feed;
mod form;
mod items;
mod last_version;
mod parent_losses;
mod pipeline;
mod plan;
mod publish;
mod recover;
mod removed;
mod restorable;
mod shared_chunks;
mod stamp;
mod stored_form;
mod transfer;
mod unpack_rules;
mod unpacking;
mod worker;

pub use batch::{FileJob, SavedFile};
pub use earlier::Earlier;
pub use feed::Feed;
pub use form::{Whole, store_file, store_member, store_stream};
pub use items::DirRole;
pub use pipeline::{Built, build};
pub use plan::{Plan, closest, job_name};
pub use publish::{Input, Outcome, publish};
pub use recover::recover;
pub use restorable::Restorable;
pub use stamp::{Fingerprint, fingerprint_of, stamp};
pub use transfer::{CopyForm, fit_chunker, store_from};
pub use unpack_rules::UnpackMode;
pub use worker::{Content, Unreadable, Worker};
