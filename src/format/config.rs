//! The repository's config: a plain header, and settings sealed against it.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::record::Record;
use super::seal::Keys;
use super::{ByteString, Id, ensure_intact, parity, too_new};
use crate::chunker::Params;

const ENCRYPTED: &str = "aes-256-gcm";

#[derive(Clone, Serialize, Deserialize)]
pub struct Settings {
    pub chunker: Params,
    pub parity_percent: u8,
    /// All hosts must agree on this, so it is the repository's to say.
    pub lock_life_seconds: u32,
}

impl Record for Settings {
    const NAME: &'static str = "config";

    fn validate(&self) -> Result<()> {
        let possible =
            self.chunker.validate().is_ok() && self.parity_percent <= parity::MAX_PERCENT && self.lock_life_seconds > 0;
        ensure_intact!(possible, "the config has impossible settings");
        Ok(())
    }
}

/// Its record version is the repository's format version.
#[derive(Serialize, Deserialize)]
pub struct Config {
    pub id: Id,
    /// A build must know all of these to open the repository.
    features: Vec<String>,
    sealed_settings: ByteString,
}

impl Record for Config {
    const NAME: &'static str = "repository format";

    fn validate(&self) -> Result<()> {
        match self.features.iter().find(|feature| *feature != ENCRYPTED) {
            Some(unknown) => Err(too_new(format!("the repository feature {unknown:?}"))),
            None => Ok(()),
        }
    }
}

impl Config {
    pub fn new(id: Id, keys: &Keys, settings: &Settings) -> Result<Config> {
        let features = if keys.master().is_some() { vec![ENCRYPTED.to_owned()] } else { Vec::new() };
        let mut config = Config { id, features, sealed_settings: ByteString::default() };
        config.sealed_settings = ByteString(keys.seal_file("config", &config.header()?, &settings.encode()?)?);
        Ok(config)
    }

    pub fn is_encrypted(&self) -> bool {
        self.features.iter().any(|feature| feature == ENCRYPTED)
    }

    pub fn settings(&self, keys: &Keys) -> Result<Settings> {
        Settings::decode(&keys.unseal_file("config", &self.header()?, self.sealed_settings.as_bytes())?)
    }

    /// The record without its settings, which their seal authenticates.
    fn header(&self) -> Result<Vec<u8>> {
        Config { id: self.id, features: self.features.clone(), sealed_settings: ByteString::default() }.encode()
    }
}
