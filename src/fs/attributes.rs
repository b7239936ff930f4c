//! Reading extended attributes. One that cannot be read costs no other, and never the file.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, ErrorKind};

use anyhow::{Error, anyhow};
use xattr::FileExt;

use super::dir::path_through;
use crate::format::{ByteString, RawPath, escaped};

/// These say who may do what, so they are asked for by name if the list cannot be had. Linux hands out no list of
/// over 64 KiB.
const VITAL: [&str; 4] =
    ["security.capability", "security.selinux", "system.posix_acl_access", "system.posix_acl_default"];

pub type Xattrs = Vec<(ByteString, ByteString)>;

#[derive(Default)]
pub struct Attributes {
    /// Those that could be read, sorted.
    pub xattrs: Xattrs,
    /// The others in words, and why the first could not be.
    unread: Option<(String, io::Error)>,
}

impl Attributes {
    pub fn of(file: &File) -> Attributes {
        Attributes::collect(file.list_xattr(), |name| file.get_xattr(name))
    }

    /// For what cannot be opened, such as a symlink.
    pub fn at(dir: &File, name: &RawPath) -> Attributes {
        let path = path_through(dir, name);
        match xattr::list(path.as_path()) {
            // A chroot may have no /proc.
            Err(error) if error.kind() == ErrorKind::NotFound => Attributes::default(),
            names => Attributes::collect(names, |name| xattr::get(path.as_path(), name)),
        }
    }

    fn collect(names: io::Result<xattr::XAttrs>, get: impl Fn(&OsStr) -> io::Result<Option<Vec<u8>>>) -> Attributes {
        let (names, list_error): (Vec<OsString>, _) = match names {
            Ok(names) => (names.collect(), None),
            Err(error) if error.kind() == ErrorKind::Unsupported => return Attributes::default(),
            Err(error) => (VITAL.map(OsString::from).into(), Some(error)),
        };
        let mut xattrs = Vec::new();
        let mut failed_names = Vec::new();
        let mut first_error = None;
        for name in names {
            match get(&name) {
                Ok(value) => xattrs.extend(value.map(|value| (ByteString::of(&name), ByteString(value)))),
                Err(error) => {
                    failed_names.push(escaped(&name));
                    first_error.get_or_insert(error);
                }
            }
        }
        xattrs.sort_unstable();
        let unread = match list_error {
            Some(error) => Some(("the list of its extended attributes".into(), error)),
            None => first_error.map(|error| (format!("its attribute {}", failed_names.join(", ")), error)),
        };
        Attributes { xattrs, unread }
    }

    /// What to tell the user, if any could not be read of the file at `path`.
    pub fn error(&self, path: impl FnOnce() -> RawPath) -> Option<Error> {
        let (what, cause) = self.unread.as_ref()?;
        Some(anyhow!("{} is saved without {what}, which cannot be read: {cause}", path()))
    }

    /// Fails unless all could be read.
    pub fn all(self) -> io::Result<Xattrs> {
        match self.unread {
            Some((_, error)) => Err(error),
            None => Ok(self.xattrs),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_that_cannot_be_read_costs_no_other() {
        let file = tempfile::tempfile().unwrap();
        for name in ["user.a", "user.b", "user.c"] {
            file.set_xattr(name, b"v").unwrap();
        }
        let get =
            |name: &OsStr| if name == "user.b" { Err(io::Error::other("a bad sector")) } else { file.get_xattr(name) };
        let attributes = Attributes::collect(file.list_xattr(), get);
        let error = attributes.error(|| RawPath::of("/f")).unwrap().to_string();
        assert_eq!(error, "/f is saved without its attribute user.b, which cannot be read: a bad sector");
        let is_kept = |name: &str| attributes.xattrs.iter().any(|(own, _)| *own == ByteString::of(name));
        assert_eq!(["user.a", "user.b", "user.c"].map(is_kept), [true, false, true]);
    }
}
