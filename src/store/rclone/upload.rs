//! Getting a file to one of rclone's back ends whole, or not at all.

use std::fs::File;
use std::path::Path;

use anyhow::Context;
use bytes::Bytes;

use super::api::{Api, Backend};
use crate::fs::durable::sync_file;
use crate::fs::scratch;
use crate::store::error::StoreResult;
use crate::store::interface::{parents, temp_name};
use crate::store::remote::http::senseless;

const LOCAL_NAME: &str = "upload";

/// Replaces any file of that name. Many back ends show a file while it is still being written, so it is uploaded under
/// a temporary name.
pub async fn put(api: &Api<'_>, backend: &Backend, name: &str, bytes: &Bytes) -> StoreResult<()> {
    if bytes.is_empty() || backend.features.bucket_based {
        return upload(api, backend, name, bytes).await;
    }
    let temp = temp_name()?;
    let written = async {
        upload(api, backend, &temp, bytes).await?;
        move_into_place(api, backend, &temp, name).await
    };
    let written = written.await;
    if written.is_err() {
        let _ = api.remove(&temp).await;
    }
    written
}

/// rclone is handed a local file. Of a stream it would know neither the size nor whether it was cut short.
async fn upload(api: &Api<'_>, backend: &Backend, name: &str, bytes: &Bytes) -> StoreResult<()> {
    let dir = scratch::dir_for("upload", bytes.len() as u64)?;
    std::fs::write(dir.path().join(LOCAL_NAME), bytes).context("cannot write a temporary file for rclone")?;
    api.upload(dir.path(), LOCAL_NAME, name).await?;
    sync_if_local(backend, name)
}

async fn move_into_place(api: &Api<'_>, backend: &Backend, temp: &str, name: &str) -> StoreResult<()> {
    if api.stat(name).await?.is_none() {
        api.rename(temp, name).await?;
        return sync_if_local(backend, name);
    }
    // rclone would first remove the old file. It steps aside instead, so that a crash here does not lose it.
    let aside = format!("{name}.replaced");
    api.rename(name, &aside).await?;
    if let Err(error) = api.rename(temp, name).await {
        let _ = api.rename(&aside, name).await;
        return Err(error);
    }
    sync_if_local(backend, name)?;
    let _ = api.remove(&aside).await;
    Ok(())
}

/// rclone's local back end never waits for the disk.
fn sync_if_local(backend: &Backend, name: &str) -> StoreResult<()> {
    let Some(root) = backend.local_dir() else { return Ok(()) };
    let sync = |path: &Path| match File::open(path) {
        Ok(file) => sync_file(&file),
        // It was removed meanwhile, or lies behind a layer that renames it.
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(()),
        Err(error) => Err(error),
    };
    let mut paths = [name, ""].into_iter().chain(parents(name)).map(|name| root.join(name));
    paths.try_for_each(|path| sync(&path)).map_err(|error| senseless(format!("cannot sync it: {error}")))
}
