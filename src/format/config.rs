//! The repository's config: a plain header, and settings sealed against it.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::extras::Extras;
use super::limits::MAX_CHAIN_DEPTH;
use super::pack::PackKind;
use super::record::{self, Record};
use super::seal::Keys;
use super::{ByteString, Id, ensure_intact, parity, too_new};
use crate::chunker::Params;

const ENCRYPTED: &str = "aes-256-gcm";
/// In format 2, a build that does not know a feature whose name starts with this may still read the repository.
const ONLY_FOR_WRITERS: &str = "write:";

/// The rules by which a repository is stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Format {
    /// The first release's, which every release can use.
    One = 1,
    /// Adds receipts, by which a missing snapshot is noticed, keeps forgotten snapshots until a prune, and lets
    /// a delta rest on another.
    #[default]
    Two = 2,
}

impl Format {
    /// As `docs/format.md` numbers it.
    pub fn number(self) -> u8 {
        self as u8
    }

    /// The greatest depth that a new copy of this kind may have. Listings never chain, since one lost link would hide
    /// whole directories of every later snapshot.
    pub(crate) fn max_depth(self, kind: PackKind) -> u8 {
        if self == Format::One || kind == PackKind::Metadata { 1 } else { MAX_CHAIN_DEPTH }
    }

    pub(crate) fn numbered(number: u8) -> Option<Format> {
        [Format::One, Format::Two].into_iter().find(|format| format.number() == number)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Settings {
    pub chunker: Params,
    pub parity_percent: u8,
    /// All hosts must agree on this, so it is the repository's to say.
    pub lock_life_seconds: u32,
    #[serde(skip)]
    pub extras: Extras,
}

impl Record for Settings {
    const NAME: &'static str = "config";
    const HAS_ROOM_FOR_EXTRAS: bool = true;

    fn extras(&self) -> Vec<&Extras> {
        vec![&self.extras]
    }

    fn extras_mut(&mut self) -> Vec<&mut Extras> {
        vec![&mut self.extras]
    }

    fn validate(&self) -> Result<()> {
        let possible =
            self.chunker.validate().is_ok() && self.parity_percent <= parity::MAX_PERCENT && self.lock_life_seconds > 0;
        ensure_intact!(possible, "the config has impossible settings");
        Ok(())
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Config {
    /// It is stored as the record's version byte.
    #[serde(skip)]
    pub format: Format,
    pub id: Id,
    features: Vec<String>,
    sealed_settings: ByteString,
}

impl Record for Config {
    const NAME: &'static str = "repository format";

    fn encode(&self) -> Result<Vec<u8>> {
        let mut bytes = vec![self.format.number()];
        record::append(&mut bytes, self)?;
        Ok(bytes)
    }

    fn decode(bytes: &[u8]) -> Result<Config> {
        let (version, body) = record::split_version(bytes, Self::NAME)?;
        let format = Format::numbered(version).ok_or_else(|| too_new(format!("repository format {version}")))?;
        let config = Config { format, ..record::decode_body(body, Self::NAME)? };
        config.validate()?;
        Ok(config)
    }

    fn validate(&self) -> Result<()> {
        let allows_reading = |feature: &str| self.format >= Format::Two && feature.starts_with(ONLY_FOR_WRITERS);
        match self.unknown_features().find(|feature| !allows_reading(feature)) {
            Some(unknown) => Err(too_new(format!("the repository feature {unknown:?}"))),
            None => Ok(()),
        }
    }
}

impl Config {
    pub fn new(format: Format, id: Id, keys: &Keys, settings: &Settings) -> Result<Config> {
        let features = if keys.master().is_some() { vec![ENCRYPTED.to_owned()] } else { Vec::new() };
        let mut config = Config { format, id, features, sealed_settings: ByteString::default() };
        config.sealed_settings = ByteString(keys.seal_file("config", &config.header()?, &settings.encode()?)?);
        Ok(config)
    }

    pub fn to_file(&self) -> Result<Vec<u8>> {
        parity::protect(&self.encode()?)
    }

    pub fn is_encrypted(&self) -> bool {
        self.features.iter().any(|feature| feature == ENCRYPTED)
    }

    /// Fails if the repository has gained a feature that only lets this build read it.
    pub fn ensure_writable(&self) -> Result<()> {
        match self.unknown_features().next() {
            Some(unknown) => Err(too_new(format!("writing with the repository feature {unknown:?}"))),
            None => Ok(()),
        }
    }

    fn unknown_features(&self) -> impl Iterator<Item = &String> {
        self.features.iter().filter(|feature| *feature != ENCRYPTED)
    }

    pub fn settings(&self, keys: &Keys) -> Result<Settings> {
        Settings::decode(&keys.unseal_file("config", &self.header()?, self.sealed_settings.as_bytes())?)
    }

    /// The record without its settings, which their seal authenticates.
    fn header(&self) -> Result<Vec<u8>> {
        Config { sealed_settings: ByteString::default(), ..self.clone() }.encode()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::is_too_new;

    fn decoded(format: Format, feature: &str) -> Result<Config> {
        let features = vec![feature.into()];
        Config::decode(
            &Config { format, id: Id::default(), features, sealed_settings: ByteString::default() }.encode()?,
        )
    }

    #[test]
    fn an_unknown_feature_for_writers_leaves_the_repository_readable() {
        assert!(decoded(Format::Two, ENCRYPTED).unwrap().ensure_writable().is_ok());
        assert!(is_too_new(&decoded(Format::Two, "write:later").unwrap().ensure_writable().unwrap_err()));
        assert!(decoded(Format::Two, "later").is_err_and(|error| is_too_new(&error)));
        assert!(decoded(Format::One, "write:later").is_err_and(|error| is_too_new(&error)));
    }
}
