//! Names, which restic stores as Go would quote them, less the outer quotes.

use crate::format::RawPath;

/// `None` if an escape is malformed.
pub fn unquote(mut quoted: &str) -> Option<RawPath> {
    let mut name = Vec::with_capacity(quoted.len());
    while let Some((plain, escape)) = quoted.split_once('\\') {
        name.extend(plain.as_bytes());
        quoted = unescape(escape, &mut name)?;
    }
    name.extend(quoted.as_bytes());
    Some(RawPath(name))
}

/// Adds what the escape at the start of `text` stands for, and returns the rest. The backslash is already gone.
fn unescape<'a>(text: &'a str, name: &mut Vec<u8>) -> Option<&'a str> {
    let (kind, rest) = text.split_at_checked(1)?;
    let digits = match kind {
        "x" => 2,
        "u" => 4,
        "U" => 8,
        _ => {
            let position = r#"abfnrtv\""#.find(kind)?;
            name.push(b"\x07\x08\x0c\n\r\t\x0b\\\""[position]);
            return Some(rest);
        }
    };
    let (digits, rest) = rest.split_at_checked(digits)?;
    let number = u32::from_str_radix(digits, 16).ok()?;
    if kind == "x" {
        name.push(number as u8);
    } else {
        name.extend(char::from_u32(number)?.to_string().bytes());
    }
    Some(rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_escape_gives_its_bytes() {
        let name = unquote(r#"é\a\b\f\n\r\t\v\\n\"\xff\u00a0\U000e0001"#).unwrap();
        assert_eq!(name.as_bytes(), b"\xc3\xa9\x07\x08\x0c\n\r\t\x0b\\n\"\xff\xc2\xa0\xf3\xa0\x80\x81");
        assert_eq!([r"\", r"\q", r"\x1", r"\ud800", r"\é"].map(unquote), [const { None }; 5]);
    }
}
