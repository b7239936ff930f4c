//! Named immutable files: on a local disk, in S3, over SFTP or ssh, or wherever rclone reaches.
//!
//! A new kind of store is a file that implements [`Store`] and `Address`, and an entry in `location::KINDS`.

mod address;
mod error;
mod interface;
mod local;
mod location;
mod metered;
mod rclone;
mod remote;
mod s3;
mod s3_settings;
mod sftp;
mod sharing;
mod ssh;
mod traffic;
mod waiting;

pub use address::ConnectOptions;
pub use error::{StoreError, StoreResult};
pub use interface::{Capabilities, Created, Draft, Listed, PROBE_PREFIX, Store, TEMP_DIR, TEMP_SUFFIX};
pub use local::{Links, Local, Unfinished};
pub use location::Location;
pub use metered::Metered;
#[cfg(any(test, fuzzing))]
pub use s3::parse_everything as parse_as_s3;
pub use s3_settings::S3Settings;
pub use ssh::protocol;
pub use traffic::Traffic;
