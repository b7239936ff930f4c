//! Telling encrypted bytes from all others.

/// Fewer bytes say nothing.
const MIN_BYTES: usize = 32;
/// How much of a file is looked at.
pub const HEAD_BYTES: usize = 4096;
/// An encrypting program may put this much of its own first.
const MAX_HEADER_BYTES: usize = 512;

/// What follows these is compressed, and so looks like noise too.
const SIGNATURES: [&[u8]; 20] = [
    b"\x1f\x8b\x08",
    b"\x28\xb5\x2f\xfd",
    b"\xfd7zXZ",
    b"BZh",
    b"LZIP",
    b"\x04\x22\x4d\x18",
    b"7z\xbc\xaf",
    b"Rar!",
    b"PK\x03\x04",
    b"%PDF-",
    b"PGDMP",
    b"PACK",
    b"\xff\xd8\xff",
    b"\x89PNG",
    b"GIF8",
    b"RIFF",
    b"OggS",
    b"fLaC",
    b"ID3",
    b"\x1a\x45\xdf\xa3",
];

/// `head` is the start of a file. `None` if it is too short to tell.
pub fn is_noise(head: &[u8]) -> Option<bool> {
    if head.len() < MIN_BYTES {
        return None;
    }
    let after_header = &head[MAX_HEADER_BYTES.min(head.len() / 2)..];
    let judged = if after_header.len() >= MIN_BYTES { after_header } else { head };
    Some(!has_signature(head) && is_even(judged))
}

fn has_signature(head: &[u8]) -> bool {
    // MP4, HEIC and their kin start with a length.
    let is_media = head[4..].starts_with(b"ftyp");
    let is_zlib = matches!(head, [0x78, 0x01 | 0x5e | 0x9c | 0xda, ..]);
    is_media || is_zlib || SIGNATURES.iter().any(|signature| head.starts_with(signature))
}

/// In noise one pair of bytes in 256 is equal, and in text about one in 15.
fn is_even(bytes: &[u8]) -> bool {
    let mut seen = [0u32; 256];
    let mut equal_pairs = 0;
    for &byte in bytes {
        equal_pairs += seen[usize::from(byte)];
        seen[usize::from(byte)] += 1;
    }
    let expected = (bytes.len() * (bytes.len() - 1)) as f64 / 2.0 / 256.0;
    f64::from(equal_pairs) <= 1.1 * expected + 4.0 * expected.sqrt() + 1.0
}

#[cfg(test)]
mod tests {
    use super::*;

    fn noise(seed: usize, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
        bytes
    }

    #[test]
    fn noise_of_any_length_is_told_from_text_and_from_compressed_files() {
        let text = include_bytes!("../../../../LICENSE-APACHE");
        let lens = || MIN_BYTES..=HEAD_BYTES;
        let missed = lens().filter(|&len| is_noise(&noise(len, len)) != Some(true)).count();
        let mistaken = lens().filter(|&len| is_noise(&text[len..2 * len]) != Some(false)).count();
        assert!(missed < 10 && mistaken < 3, "{missed} missed, {mistaken} mistaken");

        let after = |start: &[u8]| is_noise(&[start, &noise(0, 2000)].concat());
        assert_eq!(
            [after(&text[..200]), after(b"\xff\xd8\xff"), after(b"\0\0\0 ftyp")],
            [true, false, false].map(Some)
        );
        assert_eq!(is_noise(&text[..MIN_BYTES - 1]), None);
    }
}
