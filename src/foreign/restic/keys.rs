//! From a password to the repository's master key.

use anyhow::{Result, anyhow};
use serde::Deserialize;
use zeroize::Zeroizing;

use super::crypto::Key;
use super::encoding::{Base64, parse_json};
use crate::format::{damage, ensure_intact};

/// restic tunes scrypt to half a second and 60 MB. These keep a forged key file from taking all memory or hours.
const MAX_MEMORY_BYTES: u128 = 1 << 30;
const MAX_WORK_BYTES: u128 = 16 << 30;

#[derive(Deserialize)]
pub struct KeyFile {
    kdf: String,
    #[serde(rename = "N")]
    n: u64,
    r: u32,
    p: u32,
    salt: Base64,
    data: Base64,
}

#[derive(Deserialize)]
struct MasterKey {
    encrypt: Base64,
    mac: MacKey,
}

#[derive(Deserialize)]
struct MacKey {
    k: Base64,
    r: Base64,
}

impl KeyFile {
    pub fn parse(json: &[u8]) -> Result<KeyFile> {
        let file: KeyFile = parse_json(json)?;
        ensure_intact!(file.kdf == "scrypt" && file.n.is_power_of_two(), "its key derivation is unknown");
        let (n, r, p) = (u128::from(file.n), u128::from(file.r), u128::from(file.p));
        let is_within_limits = 128 * r * (n + p) <= MAX_MEMORY_BYTES && 128 * r * n * p <= MAX_WORK_BYTES;
        ensure_intact!(is_within_limits, "its key derivation would take too much memory or time");
        Ok(file)
    }

    /// `None` if this key has another password.
    pub fn unlock(&self, password: &[u8]) -> Result<Option<Key>> {
        let params = scrypt::Params::new(self.n.ilog2() as u8, self.r, self.p);
        let params = params.map_err(|_| damage("its key derivation is impossible"))?;
        let mut derived = Zeroizing::new([0; 64]);
        scrypt::scrypt(password, &self.salt.0, &params, &mut *derived).map_err(|_| anyhow!("scrypt failed"))?;
        let Ok(json) = Key::new(&derived[..32], &derived[32..48], &derived[48..])?.open(&self.data.0) else {
            return Ok(None);
        };
        let MasterKey { encrypt, mac } = parse_json(&Zeroizing::new(json))?;
        let [encrypt, k, r] = [encrypt, mac.k, mac.r].map(|part| Zeroizing::new(part.0));
        Key::new(&encrypt, &k, &r).map(Some)
    }
}
