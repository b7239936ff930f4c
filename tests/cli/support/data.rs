//! Seeded data.

pub struct Rng(blake3::OutputReader);

impl Rng {
    pub fn new(seed: u64) -> Rng {
        Rng(blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof())
    }

    pub fn bytes(&mut self, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        self.0.fill(&mut bytes);
        bytes
    }

    pub fn below(&mut self, limit: usize) -> usize {
        usize::from_le_bytes(self.bytes(8).try_into().unwrap()) % limit
    }
}

pub fn random(seed: u64, len: usize) -> Vec<u8> {
    Rng::new(seed).bytes(len)
}

/// Words, which compress about as prose does.
pub fn text(seed: u64, len: usize) -> Vec<u8> {
    let words: Vec<Vec<u8>> = random(0, 2048)
        .chunks(8)
        .map(|word| word[..2 + word[7] as usize % 6].iter().map(|byte| b'a' + byte % 26).collect())
        .collect();
    let picks = random(seed, len / 3 + 1);
    picks
        .iter()
        .flat_map(|&pick| words[pick as usize].iter().copied().chain([if pick < 20 { b'\n' } else { b' ' }]))
        .take(len)
        .collect()
}

/// Overwrites a few bytes in every stretch of `every`, so that no chunk stays the same.
pub fn sprinkle(bytes: &mut [u8], seed: u64, every: usize) {
    let mut rng = Rng::new(seed);
    for stretch in bytes.chunks_exact_mut(every) {
        stretch[rng.below(every - 4)..][..4].copy_from_slice(&rng.bytes(4));
    }
}

/// Overwrites 300 bytes in every stretch of `every`. That is enough for the next version to rest on this one.
pub fn revise(bytes: &mut [u8], seed: u64, every: usize) {
    let mut rng = Rng::new(seed);
    for stretch in bytes.chunks_exact_mut(every) {
        stretch[rng.below(every - 300)..][..300].copy_from_slice(&rng.bytes(300));
    }
}
