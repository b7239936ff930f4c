//! A `[repos.NAME]` section: a repository, with all that it takes to reach it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use crate::fs::text::expand_home;
use crate::repo::S3Settings;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a table with the key repo")]
pub struct NamedRepo {
    #[serde(alias = "repository")]
    pub repo: String,
    pub password_file: Option<PathBuf>,
    pub password_command: Option<String>,
    pub ssh_command: Option<String>,
    s3_profile: Option<String>,
    s3_endpoint: Option<String>,
    s3_region: Option<String>,
    /// A job that copies there also applies its policy there.
    #[serde(default)]
    pub thin_out: bool,
}

impl NamedRepo {
    pub fn s3_settings(&self) -> S3Settings {
        let NamedRepo { s3_profile, s3_endpoint, s3_region, .. } = self;
        S3Settings { profile: s3_profile.clone(), endpoint: s3_endpoint.clone(), region: s3_region.clone() }
    }

    pub(super) fn check(&self) -> Result<()> {
        ensure!(!self.repo.is_empty(), "repo is empty");
        ensure!(!self.repo.starts_with('@'), "repo must be a path or a URL, and not another name");
        let has_both = self.password_file.is_some() && self.password_command.is_some();
        ensure!(!has_both, "it gives both password-file and password-command; keep one");
        Ok(())
    }

    pub(super) fn anchor_paths(&mut self, dir: &Path) -> Result<()> {
        if let Some(file) = &mut self.password_file {
            *file = anchored(file, dir);
        }
        anchor_location(&mut self.repo, dir)
    }
}

pub fn anchored(path: &Path, dir: &Path) -> PathBuf {
    dir.join(expand_home(path))
}

pub fn anchor_location(location: &mut String, dir: &Path) -> Result<()> {
    if is_path(location) {
        *location =
            anchored(location.as_ref(), dir).to_str().context("the config file's own path is not UTF-8")?.into();
    }
    Ok(())
}

/// A URL has a colon before its first slash.
pub fn is_path(location: &str) -> bool {
    location.split('/').next().is_some_and(|first| !first.contains(':'))
}
