//! POSIX ACLs: between the extended attribute that Linux keeps and the text that tar files carry.

use super::owners::Owner;
use crate::format::ByteString;

/// The access ACL's attribute, and the default ACL's.
pub const XATTR_NAMES: [&str; 2] = ["system.posix_acl_access", "system.posix_acl_default"];

const VERSION: [u8; 4] = 2u32.to_le_bytes();
const PERMISSIONS: [(char, u16); 3] = [('r', 4), ('w', 2), ('x', 1)];
/// The number in an entry that names no user or group.
const NO_NUMBER: u32 = u32::MAX;
/// The qualified tag of a kind that takes no qualifier.
const NO_TAG: u16 = 0;

/// A kind of entry. Its tag depends on whether it has a qualifier, which names one user or group.
struct Kind {
    word: &'static str,
    plain_tag: u16,
    qualified_tag: u16,
}

const KINDS: [Kind; 4] = [
    Kind { word: "user", plain_tag: 0x01, qualified_tag: 0x02 },
    Kind { word: "group", plain_tag: 0x04, qualified_tag: 0x08 },
    Kind { word: "mask", plain_tag: 0x10, qualified_tag: NO_TAG },
    Kind { word: "other", plain_tag: 0x20, qualified_tag: NO_TAG },
];

/// The fields are in the order by which the attribute is sorted.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    tag: u16,
    number: u32,
    permissions: u16,
}

pub fn to_text(xattr: &[u8]) -> Option<String> {
    let (entries, _) = xattr.strip_prefix(&VERSION)?.as_chunks();
    entries.iter().map(|bytes| Entry::from_bytes(bytes).to_line()).collect()
}

/// `None` if the text is malformed, or names someone who is unknown here.
pub fn from_text(text: &str) -> Option<Vec<u8>> {
    let mut entries = Vec::new();
    for line in text.split([',', '\n']) {
        let without_comment = line.split('#').next().unwrap_or_default().trim();
        if !without_comment.is_empty() {
            entries.push(Entry::from_line(without_comment)?);
        }
    }
    entries.sort_unstable();
    Some(VERSION.into_iter().chain(entries.iter().flat_map(Entry::to_bytes)).collect())
}

impl Entry {
    fn from_bytes(bytes: &[u8; 8]) -> Entry {
        Entry {
            tag: u16::from_le_bytes([bytes[0], bytes[1]]),
            permissions: u16::from_le_bytes([bytes[2], bytes[3]]),
            number: u32::from_le_bytes([bytes[4], bytes[5], bytes[6], bytes[7]]),
        }
    }

    fn to_bytes(&self) -> Vec<u8> {
        [&self.tag.to_le_bytes()[..], &self.permissions.to_le_bytes(), &self.number.to_le_bytes()].concat()
    }

    /// Reads a line such as `user:alice:rw-`.
    fn from_line(line: &str) -> Option<Entry> {
        let fields: Vec<_> = line.split(':').collect();
        let [word, qualifier, letters, ..] = fields[..] else { return None };
        let kind = KINDS.iter().find(|kind| !word.is_empty() && kind.word.starts_with(word))?;
        let permissions = PERMISSIONS.iter().filter(|(letter, _)| letters.contains(*letter)).map(|(_, bit)| bit).sum();
        if qualifier.is_empty() {
            return Some(Entry { tag: kind.plain_tag, number: NO_NUMBER, permissions });
        }
        let owner = if word.starts_with('u') { Owner::User } else { Owner::Group };
        // Some writers add the number as a fourth field.
        let number = match fields.get(3).unwrap_or(&qualifier).parse() {
            Ok(number) => number,
            Err(_) => owner.local_number(&ByteString::of(qualifier), NO_NUMBER),
        };
        if number == NO_NUMBER || kind.qualified_tag == NO_TAG {
            return None;
        }
        Some(Entry { tag: kind.qualified_tag, number, permissions })
    }

    fn to_line(&self) -> Option<String> {
        let kind = KINDS.iter().find(|kind| self.tag == kind.plain_tag || self.tag == kind.qualified_tag)?;
        let qualifier = if self.tag == kind.plain_tag { String::new() } else { self.number.to_string() };
        let letters: String =
            PERMISSIONS.iter().map(|&(letter, bit)| if self.permissions & bit == 0 { '-' } else { letter }).collect();
        Some(format!("{}:{qualifier}:{letters}\n", kind.word))
    }
}
