//! The records of pax extended headers, and the metadata that they carry.

use std::str::FromStr;

use percent_encoding::percent_decode;

use crate::format::ByteString;
use crate::format::tree::{Metadata, Time};
use crate::fs::acl;

const XATTR_PREFIX: &[u8] = b"SCHILY.xattr.";
/// In the order of [`acl::XATTR_NAMES`].
const ACL_KEYS: [&str; 2] = ["SCHILY.acl.access", "SCHILY.acl.default"];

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
            let digits = bytes.iter().position(|&byte| byte == b' ')?;
            let record =
                bytes.split_off(..number::<usize>(&bytes[..digits])?)?.get(digits + 1..)?.strip_suffix(b"\n")?;
            let equals = record.iter().position(|&byte| byte == b'=')?;
            self.set(&record[..equals], &record[equals + 1..]);
        }
        Some(())
    }

    pub fn encode(&self) -> Vec<u8> {
        let record = |(key, value): &(Vec<u8>, Vec<u8>)| {
            // The length counts its own digits.
            let rest = key.len() + value.len() + 3;
            let len = rest + (rest + rest.to_string().len()).to_string().len();
            [format!("{len} ").as_bytes(), key, b"=", value, b"\n"].concat()
        };
        self.0.iter().flat_map(record).collect()
    }

    pub fn set_time(&mut self, time: Time) {
        let nanos = i128::from(time.seconds) * 1_000_000_000 + i128::from(time.nanos);
        let (sign, size) = (if nanos < 0 { "-" } else { "" }, nanos.unsigned_abs());
        self.set("mtime", format!("{sign}{}.{:09}", size / 1_000_000_000, size % 1_000_000_000));
    }

    fn time(&self) -> Option<Time> {
        let text = str::from_utf8(self.get("mtime")?).ok()?;
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        let nanos: i128 = format!("{whole}{fraction:0<9.9}").parse().ok()?;
        Some(Time {
            seconds: nanos.div_euclid(1_000_000_000).try_into().ok()?,
            nanos: nanos.rem_euclid(1_000_000_000) as u32,
        })
    }

    /// ACLs go both as attributes and as text, as GNU tar writes them.
    pub fn set_xattrs(&mut self, xattrs: &[(ByteString, ByteString)]) {
        for (name, value) in xattrs {
            let escaped = name.as_bytes().iter().flat_map(|&byte| match byte {
                b'%' | b'=' => format!("%{byte:02X}").into_bytes(),
                _ => vec![byte],
            });
            self.set(XATTR_PREFIX.iter().copied().chain(escaped).collect::<Vec<_>>(), value.as_bytes());
            let acl_key = acl::XATTR_NAMES.iter().zip(ACL_KEYS).find(|(known, _)| known.as_bytes() == name.as_bytes());
            if let Some(((_, key), text)) = acl_key.and_then(|key| Some((key, acl::to_text(value.as_bytes())?))) {
                self.set(key, text);
            }
        }
    }

    /// Overrides what the plain header said. False if an ACL cannot be kept.
    pub fn apply(&self, metadata: &mut Metadata) -> bool {
        metadata.mtime = self.time().unwrap_or(metadata.mtime);
        for (key, id) in [("uid", &mut metadata.uid), ("gid", &mut metadata.gid)] {
            *id = self.get(key).and_then(number).unwrap_or(*id);
        }
        for (key, name) in [("uname", &mut metadata.user), ("gname", &mut metadata.group)] {
            *name = self.get(key).map_or_else(|| name.clone(), |value| ByteString(value.into()));
        }
        let (mut xattrs, mut unread_acls) = (std::collections::BTreeMap::new(), Vec::new());
        for (name, key) in acl::XATTR_NAMES.into_iter().zip(ACL_KEYS) {
            let value = self.get(key).and_then(|text| acl::from_text(str::from_utf8(text).ok()?));
            if value.is_none() && self.get(key).is_some() {
                unread_acls.push(ByteString::of(name));
            }
            // Three entries of access only repeat the mode.
            let least_entries = if name == acl::XATTR_NAMES[0] { 4 } else { 1 };
            xattrs.extend(
                value
                    .filter(|value| value.len() / 8 >= least_entries)
                    .map(|value| (ByteString::of(name), ByteString(value))),
            );
        }
        for (key, value) in &self.0 {
            if let Some(name) = key.strip_prefix(XATTR_PREFIX) {
                xattrs.insert(ByteString(percent_decode(name).collect()), ByteString(value.clone()));
            }
        }
        let keeps_all_acls = unread_acls.iter().all(|name| xattrs.contains_key(name));
        metadata.xattrs = xattrs.into_iter().collect();
        keeps_all_acls
    }
}
