//! Keys, and sealing: AES-256-GCM in an encrypted repository, a checksum in a plain one.

use anyhow::{Result, anyhow};
use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use zeroize::Zeroizing;

use super::{Id, damage, ensure_intact, random_bytes};
use crate::chunker::{Chunker, Params};

pub const SALT_BYTES: usize = 32;
const GCM_TAG_BYTES: usize = 16;
const CHECKSUM_BYTES: usize = 4;
pub type Salt = [u8; SALT_BYTES];
pub type Key = Zeroizing<[u8; 32]>;

/// The master key, in two halves so that two repositories can dedup alike yet seal apart.
#[derive(Clone)]
pub struct MasterKey {
    pub sealing: Key,
    pub naming: Key,
}

impl MasterKey {
    pub fn generate() -> Result<MasterKey> {
        Ok(MasterKey { sealing: random_bytes()?.into(), naming: random_bytes()?.into() })
    }
}

/// Everything keyed in a repository. Without a master key, ids are plain and seals are checksums.
pub struct Keys {
    master: Option<MasterKey>,
    blob_id_key: Option<Key>,
}

fn derive(context: &str, material: &[&[u8]]) -> Key {
    blake3::derive_key(context, &Zeroizing::new(material.concat())).into()
}

impl Keys {
    pub fn new(master: Option<MasterKey>) -> Keys {
        let blob_id_key = master.as_ref().map(|master| derive("cdcbak 1 blob id", &[&*master.naming]));
        Keys { master, blob_id_key }
    }

    pub fn master(&self) -> Option<&MasterKey> {
        self.master.as_ref()
    }

    fn naming_key(&self, context: &str) -> Option<Key> {
        self.master.as_ref().map(|master| derive(context, &[&*master.naming]))
    }

    /// Whether the same bytes get the same blob id under both.
    pub fn gives_same_blob_ids_as(&self, other: &Keys) -> bool {
        self.blob_id(&[]) == other.blob_id(&[])
    }

    pub fn blob_id(&self, bytes: &[u8]) -> Id {
        match &self.blob_id_key {
            Some(key) => Id(blake3::keyed_hash(key, bytes).into()),
            None => Id::of(bytes),
        }
    }

    pub fn chunker(&self, params: Params) -> Result<Chunker> {
        Ok(match self.naming_key("cdcbak 1 chunker") {
            Some(key) => Chunker::keyed(params, &key)?,
            None => Chunker::new(params)?,
        })
    }

    pub fn sketch_key(&self) -> u64 {
        self.naming_key("cdcbak 1 sketch").map_or(0, |key| u64::from_le_bytes(Id(*key).prefix()))
    }

    /// A short name for `text` that reveals nothing in an encrypted repository.
    pub fn pseudonym(&self, text: &[u8]) -> String {
        let key = self.naming_key("cdcbak 1 lock").unwrap_or_default();
        hex::encode(&blake3::keyed_hash(&key, text).as_bytes()[..8])
    }

    /// The sealer of one file. `purpose` keeps one kind of file from passing as another.
    pub fn sealer(&self, purpose: &str, salt: &Salt) -> Result<Sealer> {
        match &self.master {
            Some(master) => Sealer::keyed(&master.sealing, purpose, salt),
            None => Ok(Sealer { cipher: None, mask_key: Key::default(), salt: *salt }),
        }
    }

    /// Seals a small file in one part: salt, body, tag. `context` is authenticated but not stored.
    pub fn seal_file(&self, purpose: &str, context: &[u8], plain: &[u8]) -> Result<Vec<u8>> {
        self.seal_file_with_salt(&random_bytes()?, purpose, context, plain)
    }

    /// One salt must never seal two different files.
    pub fn seal_file_with_salt(&self, salt: &Salt, purpose: &str, context: &[u8], plain: &[u8]) -> Result<Vec<u8>> {
        let mut bytes = [salt, plain].concat();
        self.sealer(purpose, salt)?.seal(&mut bytes, SALT_BYTES, context)?;
        Ok(bytes)
    }

    pub fn unseal_file(&self, purpose: &str, context: &[u8], sealed: &[u8]) -> Result<Vec<u8>> {
        let (salt, body) = sealed.split_first_chunk().ok_or_else(|| damage("it is cut short"))?;
        Ok(self.sealer(purpose, salt)?.unseal(&mut body.to_vec(), SALT_BYTES, context)?.to_vec())
    }
}

/// Seals the parts of one file. A part's offset is its nonce, which also binds it to its place.
pub struct Sealer {
    cipher: Option<LessSafeKey>,
    mask_key: Key,
    salt: Salt,
}

impl Sealer {
    pub fn keyed(key: &Key, purpose: &str, salt: &Salt) -> Result<Sealer> {
        let material = [&key[..], salt, purpose.as_bytes()];
        let cipher = UnboundKey::new(&AES_256_GCM, &*derive("cdcbak 1 seal", &material))
            .map_err(|_| anyhow!("AES-256-GCM is not available"))?;
        Ok(Sealer { cipher: Some(LessSafeKey::new(cipher)), mask_key: derive("cdcbak 1 mask", &material), salt: *salt })
    }

    pub fn is_keyed(&self) -> bool {
        self.cipher.is_some()
    }

    pub fn tag_bytes(&self) -> usize {
        if self.is_keyed() { GCM_TAG_BYTES } else { CHECKSUM_BYTES }
    }

    /// Seals `file[offset..]` in place, and appends its tag.
    pub fn seal(&self, file: &mut Vec<u8>, offset: usize, context: &[u8]) -> Result<()> {
        self.seal_in_part(file, offset, offset, context)
    }

    /// The same for a buffer that holds only the end of its file. What is at `start` of it is at `offset` of the file.
    pub fn seal_in_part(&self, file: &mut Vec<u8>, start: usize, offset: usize, context: &[u8]) -> Result<()> {
        let body = &mut file[start..];
        match &self.cipher {
            Some(cipher) => {
                let tag = cipher
                    .seal_in_place_separate_tag(nonce(offset), Aad::from(context), body)
                    .map_err(|_| anyhow!("encryption failed"))?;
                file.extend_from_slice(tag.as_ref());
            }
            None => {
                let tag = checksum(&self.salt, offset, context, body);
                file.extend_from_slice(&tag);
            }
        }
        Ok(())
    }

    /// Opens, in place, what was sealed at `offset` of its file.
    pub fn unseal<'a>(&self, sealed: &'a mut [u8], offset: usize, context: &[u8]) -> Result<&'a [u8]> {
        if let Some(cipher) = &self.cipher {
            let opened = cipher.open_in_place(nonce(offset), Aad::from(context), sealed);
            return Ok(opened.map_err(|_| damage("it fails authentication"))?);
        }
        let (body, tag) = sealed.split_last_chunk().ok_or_else(|| damage("it is cut short"))?;
        ensure_intact!(checksum(&self.salt, offset, context, body) == *tag, "it fails its checksum");
        Ok(body)
    }

    /// What a length at `offset` is xored with, so that no stranger finds the borders of blocks.
    pub fn mask(&self, offset: usize) -> u64 {
        let hash = blake3::keyed_hash(&self.mask_key, &(offset as u64).to_le_bytes());
        u64::from_le_bytes(Id(hash.into()).prefix())
    }
}

fn nonce(offset: usize) -> Nonce {
    let mut bytes = [0; 12];
    bytes[..8].copy_from_slice(&(offset as u64).to_le_bytes());
    Nonce::assume_unique_for_key(bytes)
}

/// The salt keeps another file's part from passing at the same offset. It is xored in, so that the tag gives it back.
fn checksum(salt: &[u8], offset: usize, context: &[u8], body: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&(offset as u64).to_le_bytes());
    hasher.update(context);
    hasher.update(body);
    let crc = hasher.finalize().to_le_bytes();
    std::array::from_fn(|index| crc[index] ^ salt[index])
}

/// A salt under which a plain `body`, sealed at `offset` with no context, gets this tag.
pub fn salt_that_fits(offset: usize, body: &[u8], tag: &[u8; CHECKSUM_BYTES]) -> Salt {
    let mut salt = Salt::default();
    salt[..CHECKSUM_BYTES].copy_from_slice(&checksum(tag, offset, &[], body));
    salt
}

/// Padmé, with its step held to 128 KiB: a file that large mixes so many chunks that a coarser
/// step would cost space and hide nothing more.
pub fn padded_len(len: usize) -> usize {
    const MAX_STEP_BITS: u32 = 17;
    let exponent = len.max(2).ilog2();
    let step_bits = exponent - exponent.ilog2() - 1;
    len.next_multiple_of(1 << step_bits.min(MAX_STEP_BITS))
}
