//! The records of pax extended headers, and the metadata that they carry.

use std::collections::BTreeMap;
use std::str::FromStr;

use percent_encoding::percent_decode;

use crate::format::ByteString;
use crate::format::tree::{Metadata, Time};
use crate::fs::acl;

const XATTR_PREFIX: &[u8] = b"SCHILY.xattr.";
/// In the order of [`acl::XATTR_NAMES`].
const ACL_KEYS: [&str; 2] = ["SCHILY.acl.access", "SCHILY.acl.default"];
const ACL_ENTRY_BYTES: usize = 8;
const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// Whether all of a member's ACLs could be read.
#[derive(PartialEq)]
pub enum Acls {
    Kept,
    Lost,
}

/// Keys and values, in order. Of a repeated key, the last counts.
#[derive(Clone, Default)]
pub struct Records(pub Vec<(Vec<u8>, Vec<u8>)>);

pub fn number<T: FromStr>(text: &[u8]) -> Option<T> {
    str::from_utf8(text).ok()?.parse().ok()
}

impl Records {
    pub fn set(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        self.0.push((key.as_ref().into(), value.as_ref().into()));
    }

    pub fn get(&self, key: &str) -> Option<&[u8]> {
        self.0.iter().rfind(|(own, _)| own == key.as_bytes()).map(|(_, value)| &value[..])
    }

    /// Adds the records of a header: each `length key=value\n`. `None` if it is malformed.
    pub fn parse(&mut self, mut bytes: &[u8]) -> Option<()> {
        while bytes.first().is_some_and(|&byte| byte != 0) {
            let space = bytes.iter().position(|&byte| byte == b' ')?;
            let len: usize = number(&bytes[..space])?;
            let line = bytes.split_off(..len)?;
            let record = line.get(space + 1..)?.strip_suffix(b"\n")?;
            let equals = record.iter().position(|&byte| byte == b'=')?;
            self.set(&record[..equals], &record[equals + 1..]);
        }
        Some(())
    }

    pub fn encode(&self) -> Vec<u8> {
        self.0.iter().flat_map(|(key, value)| encode_record(key, value)).collect()
    }

    pub fn set_time(&mut self, time: Time) {
        let nanos = i128::from(time.seconds) * NANOS_PER_SECOND + i128::from(time.nanos);
        let sign = if nanos < 0 { "-" } else { "" };
        let seconds = nanos.abs() / NANOS_PER_SECOND;
        let fraction = nanos.abs() % NANOS_PER_SECOND;
        self.set("mtime", format!("{sign}{seconds}.{fraction:09}"));
    }

    fn time(&self) -> Option<Time> {
        let text = str::from_utf8(self.get("mtime")?).ok()?;
        let (seconds, fraction) = text.split_once('.').unwrap_or((text, ""));
        // The fraction is filled up or cut to nine digits.
        let nanos: i128 = format!("{seconds}{fraction:0<9.9}").parse().ok()?;
        Some(Time {
            seconds: nanos.div_euclid(NANOS_PER_SECOND).try_into().ok()?,
            nanos: nanos.rem_euclid(NANOS_PER_SECOND) as u32,
        })
    }

    /// ACLs go both as attributes and as text, as GNU tar writes them.
    pub fn set_xattrs(&mut self, xattrs: &[(ByteString, ByteString)]) {
        for (name, value) in xattrs {
            self.set(key_of_xattr(name), value.as_bytes());
            if let Some(key) = key_of_acl(name)
                && let Some(text) = acl::to_text(value.as_bytes())
            {
                self.set(key, text);
            }
        }
    }

    /// Overrides what the plain header said.
    pub fn apply(&self, metadata: &mut Metadata) -> Acls {
        metadata.mtime = self.time().unwrap_or(metadata.mtime);
        metadata.uid = self.get("uid").and_then(number).unwrap_or(metadata.uid);
        metadata.gid = self.get("gid").and_then(number).unwrap_or(metadata.gid);
        if let Some(user) = self.get("uname") {
            metadata.user = ByteString(user.into());
        }
        if let Some(group) = self.get("gname") {
            metadata.group = ByteString(group.into());
        }
        let mut xattrs = self.xattrs();
        let acls = self.add_acls_from_text(&mut xattrs);
        metadata.xattrs = xattrs.into_iter().collect();
        acls
    }

    fn xattrs(&self) -> BTreeMap<ByteString, ByteString> {
        let mut xattrs = BTreeMap::new();
        for (key, value) in &self.0 {
            if let Some(name) = key.strip_prefix(XATTR_PREFIX) {
                xattrs.insert(ByteString(percent_decode(name).collect()), ByteString(value.clone()));
            }
        }
        xattrs
    }

    /// An ACL's text counts only if the ACL did not also come as an attribute.
    fn add_acls_from_text(&self, xattrs: &mut BTreeMap<ByteString, ByteString>) -> Acls {
        let mut acls = Acls::Kept;
        for (name, key) in acl::XATTR_NAMES.into_iter().zip(ACL_KEYS) {
            let Some(text) = self.get(key) else { continue };
            if xattrs.contains_key(&ByteString::of(name)) {
                continue;
            }
            let Some(value) = str::from_utf8(text).ok().and_then(acl::from_text) else {
                acls = Acls::Lost;
                continue;
            };
            // Three entries of access only repeat the mode.
            let least_entries = if name == acl::XATTR_NAMES[0] { 4 } else { 1 };
            if value.len() / ACL_ENTRY_BYTES >= least_entries {
                xattrs.insert(ByteString::of(name), ByteString(value));
            }
        }
        acls
    }
}

fn encode_record(key: &[u8], value: &[u8]) -> Vec<u8> {
    let digits_of = |number: usize| number.to_string().len();
    let without_length = key.len() + value.len() + " =\n".len();
    // The length counts its own digits, and adding them can make it one digit longer.
    let len = without_length + digits_of(without_length + digits_of(without_length));
    [format!("{len} ").as_bytes(), key, b"=", value, b"\n"].concat()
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
