//! Named immutable files: on a local disk, in S3 or over SFTP.

mod aws_profile;
mod connect;
mod interface;
mod local;
mod location;
mod metered;
mod request;
mod retry;
mod s3;
mod sftp;
mod traffic;

pub use connect::connect;
pub use interface::{Listed, PROBE_PREFIX, Store, TEMP_DIR, TEMP_SUFFIX};
pub use location::Location;
pub use metered::Metered;
pub use traffic::Traffic;
