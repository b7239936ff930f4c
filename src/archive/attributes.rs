//! Extended attributes, ACLs and SELinux labels, in the records that GNU tar and bsdtar have for them.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use percent_encoding::percent_decode;

use super::pax::Records;
use crate::format::ByteString;
use crate::format::tree::Metadata;
use crate::fs::acl;

const XATTR_PREFIX: &[u8] = b"SCHILY.xattr.";
/// bsdtar's own records, whose values are in base 64.
const ENCODED_XATTR_PREFIX: &[u8] = b"LIBARCHIVE.xattr.";
/// In the order of [`acl::XATTR_NAMES`].
const ACL_KEYS: [&str; 2] = ["SCHILY.acl.access", "SCHILY.acl.default"];
const ACL_ENTRY_BYTES: usize = 8;
const MALFORMED_XATTR: Lost = "an extended attribute, which is malformed";

type Xattrs = BTreeMap<ByteString, ByteString>;
/// The words for something that a member has and cannot be saved with.
type Lost = &'static str;

/// ACLs go both as attributes and as text, as GNU tar writes them.
pub fn record(records: &mut Records, xattrs: &[(ByteString, ByteString)]) {
    for (name, value) in xattrs {
        records.set(key_of_xattr(name), value.as_bytes());
        if let Some(key) = key_of_acl(name)
            && let Some(text) = acl::to_text(value.as_bytes())
        {
            records.set(key, text);
        }
    }
}

/// Puts into `metadata` what the records hold, and returns what it could not.
pub fn apply(records: &Records, metadata: &mut Metadata) -> Vec<Lost> {
    let mut xattrs = Xattrs::new();
    let mut lost = Vec::new();
    lost.extend(add_xattrs(records, &mut xattrs));
    lost.extend(add_acls_from_text(records, &mut xattrs));
    if records.get("SCHILY.acl.ace").is_some() {
        lost.push("its ACL, which is of the NFSv4 kind");
    }
    if let Some(label) = records.get("RHT.security.selinux") {
        // The attribute ends in a NUL, which GNU tar leaves out.
        xattrs.entry(ByteString::of("security.selinux")).or_insert_with(|| ByteString([label, b"\0"].concat()));
    }
    // On Linux the mode's group bits are the ACL's mask. bsdtar writes the owning group's rights there.
    if let Some(mask) = xattrs.get(&ByteString::of(acl::XATTR_NAMES[0])).and_then(mask_of) {
        metadata.mode = metadata.mode & !0o070 | mask << 3;
    }
    metadata.xattrs = xattrs.into_iter().collect();
    lost
}

fn add_xattrs(records: &Records, xattrs: &mut Xattrs) -> Option<Lost> {
    let name_of = |escaped: &[u8]| ByteString(percent_decode(escaped).collect());
    let mut lost = None;
    for (key, value) in &records.0 {
        if let Some(name) = key.strip_prefix(XATTR_PREFIX) {
            xattrs.insert(name_of(name), ByteString(value.clone()));
        } else if let Some(name) = key.strip_prefix(ENCODED_XATTR_PREFIX) {
            let unpadded = value.split(|&byte| byte == b'=').next().unwrap_or_default();
            match STANDARD_NO_PAD.decode(unpadded) {
                Ok(value) => drop(xattrs.insert(name_of(name), ByteString(value))),
                Err(_) => lost = Some(MALFORMED_XATTR),
            }
        }
    }
    // No system has such a name, and GNU tar could not read it back.
    if xattrs.extract_if(.., |name, _| name.as_bytes().is_empty() || name.as_bytes().contains(&0)).count() > 0 {
        lost = Some(MALFORMED_XATTR);
    }
    lost
}

/// An ACL's text counts only if the ACL did not also come as an attribute.
fn add_acls_from_text(records: &Records, xattrs: &mut Xattrs) -> Option<Lost> {
    let mut lost = None;
    for (name, key) in acl::XATTR_NAMES.into_iter().zip(ACL_KEYS) {
        let Some(text) = records.get(key) else { continue };
        if xattrs.contains_key(&ByteString::of(name)) {
            continue;
        }
        let Some(value) = str::from_utf8(text).ok().and_then(acl::from_text) else {
            lost = Some("its ACL, which is malformed or names someone unknown here");
            continue;
        };
        // Three entries of access only repeat the mode.
        let least_entries = if name == acl::XATTR_NAMES[0] { 4 } else { 1 };
        if value.len() / ACL_ENTRY_BYTES >= least_entries {
            xattrs.insert(ByteString::of(name), ByteString(value));
        }
    }
    lost
}

/// As three bits.
fn mask_of(acl: &ByteString) -> Option<u32> {
    let text = acl::to_text(acl.as_bytes())?;
    let letters = text.lines().find_map(|line| line.strip_prefix("mask::"))?;
    Some(letters.chars().fold(0, |bits, letter| bits << 1 | u32::from(letter != '-')))
}

/// A key ends at its first `=`, so that is escaped.
fn key_of_xattr(name: &ByteString) -> Vec<u8> {
    let mut key = XATTR_PREFIX.to_vec();
    for &byte in name.as_bytes() {
        match byte {
            b'%' | b'=' => key.extend(format!("%{byte:02X}").bytes()),
            _ => key.push(byte),
        }
    }
    key
}

/// `None` if the attribute is not an ACL.
fn key_of_acl(name: &ByteString) -> Option<&'static str> {
    let index = acl::XATTR_NAMES.iter().position(|known| known.as_bytes() == name.as_bytes())?;
    Some(ACL_KEYS[index])
}
