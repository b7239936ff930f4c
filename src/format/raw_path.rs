//! Names and paths as the bytes that they are, and safe ways to show them.

use std::ffi::OsStr;
use std::fmt::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A file name or path, which need not be UTF-8.
///
/// `Display` escapes whatever could disturb a terminal. In JSON, valid text is kept as it is and
/// other bytes become `\xNN`.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RawPath(pub(crate) Vec<u8>);

impl RawPath {
    /// Its bytes, exactly as the file system gave them.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The same bytes as a path, for opening the file.
    pub fn as_path(&self) -> &Path {
        Path::new(OsStr::from_bytes(&self.0))
    }

    pub(crate) fn of(path: impl AsRef<OsStr>) -> RawPath {
        RawPath(path.as_ref().as_bytes().to_vec())
    }

    pub(crate) fn root() -> RawPath {
        RawPath::of("/")
    }

    pub(crate) fn join(&self, name: &RawPath) -> RawPath {
        let needs_no_slash = self.0.is_empty() || self.0.ends_with(b"/") || name.0.is_empty();
        let separator: &[u8] = if needs_no_slash { b"" } else { b"/" };
        RawPath([&self.0, separator, &name.0].concat())
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = RawPath> + '_ {
        self.0.split(|&byte| byte == b'/').filter(|name| !name.is_empty()).map(|name| RawPath(name.to_vec()))
    }

    /// The last name, which is empty for `/`.
    pub(crate) fn name(&self) -> RawPath {
        RawPath(self.0.rsplit(|&byte| byte == b'/').find(|name| !name.is_empty()).unwrap_or_default().to_vec())
    }

    /// This path, and then each directory above it.
    pub(crate) fn ancestors(&self) -> impl Iterator<Item = RawPath> + '_ {
        self.as_path().ancestors().map(RawPath::of)
    }

    pub(crate) fn parent(&self) -> RawPath {
        self.as_path().parent().map_or_else(|| self.clone(), RawPath::of)
    }

    /// Whether this is `ancestor` or lies below it.
    pub(crate) fn is_within(&self, ancestor: &RawPath) -> bool {
        let rest = self.0.strip_prefix(&ancestor.0[..]);
        rest.is_some_and(|rest| rest.is_empty() || rest[0] == b'/' || ancestor.0.ends_with(b"/"))
    }

    /// The part below `ancestor`, or the whole path if it lies elsewhere.
    pub(crate) fn relative_to(&self, ancestor: &RawPath) -> RawPath {
        RawPath::of(self.as_path().strip_prefix(ancestor.as_path()).unwrap_or(self.as_path()))
    }

    /// Whether this can name one entry of a directory.
    pub(crate) fn is_valid_name(&self) -> bool {
        !matches!(&self.0[..], b"" | b"." | b"..") && !self.0.iter().any(|&byte| byte == b'/' || byte == 0)
    }

    /// The name that `Display` shows as `text`, if it shows any that way.
    pub(crate) fn from_shown(mut text: &str) -> Option<RawPath> {
        let mut bytes = Vec::new();
        while let Some((plain, rest)) = text.split_once('\\') {
            bytes.extend(plain.as_bytes());
            text = unescape_one(rest, &mut bytes)?;
        }
        Some(RawPath([&bytes, text.as_bytes()].concat()))
    }

    fn to_text(&self, write_char: impl Fn(&mut String, char)) -> String {
        let mut text = String::with_capacity(self.0.len());
        for chunk in self.0.utf8_chunks() {
            for c in chunk.valid().chars() {
                write_char(&mut text, c);
            }
            for byte in chunk.invalid() {
                let _ = write!(text, "\\x{byte:02x}");
            }
        }
        text
    }
}

/// Adds to `bytes` what the escape at the start of `text` stands for, and returns the text after it.
/// The backslash is already gone.
fn unescape_one<'a>(text: &'a str, bytes: &mut Vec<u8>) -> Option<&'a str> {
    let (kind, rest) = text.split_at_checked(1)?;
    match kind {
        "x" => {
            let (digits, rest) = rest.split_at_checked(2)?;
            bytes.push(u8::from_str_radix(digits, 16).ok()?);
            return Some(rest);
        }
        "u" => {
            let (digits, rest) = rest.strip_prefix('{')?.split_once('}')?;
            let c = char::from_u32(u32::from_str_radix(digits, 16).ok()?)?;
            bytes.extend(c.to_string().bytes());
            return Some(rest);
        }
        "n" => bytes.push(b'\n'),
        "r" => bytes.push(b'\r'),
        "t" => bytes.push(b'\t'),
        "\\" => bytes.push(b'\\'),
        _ => return None,
    }
    Some(rest)
}

fn push_for_terminal(text: &mut String, c: char) {
    let reorders_text = matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if c.is_control() || c == '\\' || reorders_text {
        text.extend(c.escape_default());
    } else {
        text.push(c);
    }
}

/// A path or a user's text, safe to print.
pub fn escaped(text: impl AsRef<OsStr>) -> String {
    RawPath::of(text).to_string()
}

/// Like [`escaped`], for a message that should have been escaped already, and whose escapes are to stay as they are.
pub fn printable(message: impl AsRef<str>) -> String {
    message.as_ref().split('\\').map(escaped).collect::<Vec<_>>().join("\\")
}

impl fmt::Display for RawPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.to_text(push_for_terminal))
    }
}

impl fmt::Debug for RawPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{self}\"")
    }
}

impl Serialize for RawPath {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.serialize_str(&self.to_text(String::push))
        } else {
            serializer.serialize_bytes(&self.0)
        }
    }
}

impl<'de> Deserialize<'de> for RawPath {
    /// Borrows first, so that a false length never allocates.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<RawPath, D::Error> {
        <&[u8]>::deserialize(deserializer).map(|bytes| RawPath(bytes.to_vec()))
    }
}
