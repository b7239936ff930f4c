//! From a location to its store. A new kind of store is added here, and to `Location`.

use std::sync::Arc;

use anyhow::Result;

use super::local::Local;
use super::retry::Retrying;
use super::s3::S3;
use super::sftp::SftpStore;
use super::{Location, Store};

/// `ssh_command` is the program and its first arguments, in place of `ssh`.
pub fn connect(location: &Location, ssh_command: Option<&[String]>) -> Result<Arc<dyn Store>> {
    Ok(match location {
        Location::Local(root) => Arc::new(Local::new(root.clone())),
        Location::S3 { bucket, prefix } => Arc::new(Retrying::new(S3::new(bucket, prefix)?)),
        Location::Sftp(address) => Arc::new(Retrying::new(SftpStore::new(address, ssh_command)?)),
    })
}
