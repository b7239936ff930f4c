//! Opening what restic has sealed: `nonce ‖ AES-256-CTR ‖ Poly1305-AES`.

use anyhow::{Result, anyhow};
use aws_lc_rs::cipher::{AES_128, AES_256, DecryptingKey, DecryptionContext, EncryptingKey, UnboundCipherKey};
use aws_lc_rs::constant_time::verify_slices_are_equal;
use poly1305::Poly1305;
use poly1305::universal_hash::KeyInit;
use zeroize::Zeroizing;

use crate::format::{damage, ensure_intact};

const NONCE_BYTES: usize = 16;
const TAG_BYTES: usize = 16;
pub const OVERHEAD_BYTES: usize = NONCE_BYTES + TAG_BYTES;

pub struct Key {
    cipher: DecryptingKey,
    /// It turns each nonce into the second half of a Poly1305 key.
    nonce_cipher: EncryptingKey,
    first_half: Zeroizing<[u8; 16]>,
}

impl Key {
    /// The parts that restic calls `encrypt`, `k` and `r`.
    pub fn new(encrypt: &[u8], k: &[u8], r: &[u8]) -> Result<Key> {
        let make = || {
            Some(Key {
                cipher: DecryptingKey::ctr(UnboundCipherKey::new(&AES_256, encrypt).ok()?).ok()?,
                nonce_cipher: EncryptingKey::ecb(UnboundCipherKey::new(&AES_128, k).ok()?).ok()?,
                first_half: Zeroizing::new(r.try_into().ok()?),
            })
        };
        make().ok_or_else(|| damage("a key has the wrong length"))
    }

    pub fn open(&self, sealed: &[u8]) -> Result<Vec<u8>> {
        let cut_short = || damage("it is cut short");
        let (nonce, rest) = sealed.split_first_chunk::<NONCE_BYTES>().ok_or_else(cut_short)?;
        let (ciphertext, tag) = rest.split_last_chunk::<TAG_BYTES>().ok_or_else(cut_short)?;
        let expected = self.tag_of(nonce, ciphertext)?;
        ensure_intact!(verify_slices_are_equal(&expected, tag).is_ok(), "it is not as restic wrote it");

        let mut plain = ciphertext.to_vec();
        self.cipher.decrypt(&mut plain, DecryptionContext::Iv128(nonce.into())).map_err(|_| anyhow!("AES failed"))?;
        Ok(plain)
    }

    fn tag_of(&self, nonce: &[u8; NONCE_BYTES], ciphertext: &[u8]) -> Result<[u8; TAG_BYTES]> {
        let mut key = Zeroizing::new([0; 32]);
        let (first_half, second_half) = key.split_at_mut(16);
        first_half.copy_from_slice(&*self.first_half);
        second_half.copy_from_slice(nonce);
        self.nonce_cipher.encrypt(second_half).map_err(|_| anyhow!("AES failed"))?;
        Ok(Poly1305::new((&*key).into()).compute_unpadded(ciphertext).into())
    }
}
