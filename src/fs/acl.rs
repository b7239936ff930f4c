//! POSIX ACLs: between the extended attribute that Linux keeps and the text that tar files carry.

use super::owners::Owner;
use crate::format::ByteString;

/// The access ACL's attribute, and the default ACL's.
pub const XATTR_NAMES: [&str; 2] = ["system.posix_acl_access", "system.posix_acl_default"];

const VERSION: [u8; 4] = 2u32.to_le_bytes();
/// Each kind's word, its tag without a qualifier, and its tag with one.
const KINDS: [(&str, u16, u16); 4] =
    [("user", 0x01, 0x02), ("group", 0x04, 0x08), ("mask", 0x10, 0), ("other", 0x20, 0)];
const PERMISSIONS: [(char, u16); 3] = [('r', 4), ('w', 2), ('x', 1)];

pub fn to_text(xattr: &[u8]) -> Option<String> {
    let line = |entry: &[u8; 8]| {
        let (tag, bits) = (u16::from_le_bytes([entry[0], entry[1]]), u16::from_le_bytes([entry[2], entry[3]]));
        let (word, plain, _) = KINDS.into_iter().find(|&(_, plain, qualified)| tag == plain || tag == qualified)?;
        let qualifier = if tag == plain { String::new() } else { u32::from_le_bytes(*entry.last_chunk()?).to_string() };
        let letters: String =
            PERMISSIONS.iter().map(|&(letter, bit)| if bits & bit == 0 { '-' } else { letter }).collect();
        Some(format!("{word}:{qualifier}:{letters}\n"))
    };
    xattr.strip_prefix(&VERSION)?.as_chunks().0.iter().map(line).collect()
}

/// `None` if the text is malformed, or names someone who is unknown here.
pub fn from_text(text: &str) -> Option<Vec<u8>> {
    let entry = |line: &str| {
        let fields: Vec<_> = line.split(':').collect();
        let (word, qualifier, letters) = (*fields.first()?, *fields.get(1)?, *fields.get(2)?);
        let (_, plain, qualified) =
            KINDS.into_iter().find(|(known, ..)| !word.is_empty() && known.starts_with(word))?;
        let bits: u16 = PERMISSIONS.iter().filter(|(letter, _)| letters.contains(*letter)).map(|(_, bit)| bit).sum();
        if qualifier.is_empty() {
            return Some((plain, u32::MAX, bits));
        }
        // Some writers add the number as a fourth field.
        let owner = if word.starts_with('u') { Owner::User } else { Owner::Group };
        let number = fields
            .get(3)
            .unwrap_or(&qualifier)
            .parse()
            .unwrap_or_else(|_| owner.local_number(&ByteString::of(qualifier), u32::MAX));
        (number != u32::MAX && qualified != 0).then_some((qualified, number, bits))
    };
    let lines = text.split([',', '\n']).map(|line| line.split('#').next().unwrap_or_default().trim());
    let mut entries = lines.filter(|line| !line.is_empty()).map(entry).collect::<Option<Vec<_>>>()?;
    entries.sort_unstable();
    let bytes = entries
        .iter()
        .flat_map(|(tag, number, bits)| [&tag.to_le_bytes()[..], &bits.to_le_bytes(), &number.to_le_bytes()].concat());
    Some(VERSION.into_iter().chain(bytes).collect())
}
