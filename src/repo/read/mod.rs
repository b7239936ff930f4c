//! From packs back to blocks, blobs, directories and file content. Nothing here changes the store or the index.
//!
//! [`Blocks`] is the room's state: the caches, and the damage that reads have met. A [`BlobReader`] is one
//! thread's way to it. Directories and files are read through a [`BlobSource`], so that this room need not know
//! what is done when a pack has gone.

mod blobs;
mod block_cache;
mod blocks;
mod buffers;
mod content;
mod dirs;
mod disk_cache;
mod finder;
mod follow;
mod healing;
mod listing_cache;
mod losses;
mod parts;
mod pieces;
mod rebuilt_cache;
mod runs;
mod small_packs;
mod source;
mod spill;
mod traverse;
mod unpacked;
mod walk;

pub use blobs::{BadLink, BlobReader, payload_in};
pub use blocks::{Blocks, DiskCacheOptions, PackGone};
pub use content::{ContentReader, data_ranges, same_content, same_in_any_form};
pub use dirs::{DirReader, child, entries, look_up};
pub use finder::Finder;
pub use follow::{Followed, Follower, OnLoss};
pub use listing_cache::ListingCache;
pub use losses::LossFinder;
pub use parts::{Part, Parts};
pub use pieces::{Pieces, Stretch};
pub use rebuilt_cache::RebuiltCache;
pub use source::{BlobName, BlobSource, not_in_any_pack, read_chunk, wrong_length};
pub use traverse::{Role, Visitor, traverse};
pub use unpacked::{Slice, UnpackedFile};
pub use walk::{TreeWalk, Visit};
