//! A glob, as the parts between its slashes.
//!
//! The usual libraries compile globs to regular expressions. Those take text and not bytes, read brackets otherwise
//! than git does, and fail at some thousands of globs.

use super::wildcards::{Dialect, Fault, Token, match_with_stars, tokens_match};

#[derive(Clone, Debug, PartialEq)]
pub enum Part {
    Plain(Vec<u8>),
    /// A name with wildcards or escapes.
    Wild {
        tokens: Vec<Token>,
        written: Vec<u8>,
    },
    /// `**`
    AnyDirs,
}

impl Part {
    fn new(tokens: Vec<Token>, written: &[u8]) -> Part {
        if tokens.len() > 1 && tokens.iter().all(|token| *token == Token::Star) {
            return Part::AnyDirs;
        }
        match tokens.iter().map(Token::as_byte).collect::<Option<Vec<u8>>>() {
            Some(name) if name.len() == written.len() => Part::Plain(name),
            _ => Part::Wild { tokens, written: written.to_vec() },
        }
    }

    /// `*`
    pub fn any_name() -> Part {
        Part::new(vec![Token::Star], b"*")
    }

    pub fn matches(&self, name: &[u8]) -> bool {
        match self {
            Part::Plain(own) => own == name,
            Part::Wild { tokens, .. } => tokens_match(tokens, name),
            Part::AnyDirs => true,
        }
    }

    /// Whether it is this very name: as it stands, or with its special characters escaped.
    pub fn spells_out(&self, name: &[u8]) -> bool {
        match self {
            Part::Plain(own) => own == name,
            Part::Wild { tokens, written } => {
                written == name || tokens.iter().map(Token::as_byte).eq(name.iter().copied().map(Some))
            }
            Part::AnyDirs => false,
        }
    }

    fn tokens(&self) -> Vec<Token> {
        match self {
            Part::Plain(name) => name.iter().copied().map(Token::Byte).collect(),
            Part::Wild { tokens, .. } => tokens.clone(),
            Part::AnyDirs => vec![Token::Star],
        }
    }
}

pub fn parse(glob: &[u8], dialect: Dialect) -> Result<Vec<Part>, Fault> {
    let mut parts = Vec::new();
    let mut tokens = Vec::new();
    let mut written = Vec::new();
    let mut rest = glob;
    while let Some((&first, after_first)) = rest.split_first() {
        let before = rest;
        rest = after_first;
        let token = Token::read(first, &mut rest, dialect)?;
        if token != Token::Byte(b'/') {
            tokens.push(token);
            written.extend(&before[..before.len() - rest.len()]);
            continue;
        }
        let part = Part::new(std::mem::take(&mut tokens), &std::mem::take(&mut written));
        // Before an escaped slash, git's `**` stands for at least one directory.
        if part == Part::AnyDirs && first == b'\\' {
            parts.push(Part::any_name());
        }
        parts.push(part);
    }
    parts.push(Part::new(tokens, &written));
    Ok(parts)
}

/// Whether the parts match the whole of a path, which is given as its names.
pub fn matches(parts: &[Part], names: &[&[u8]]) -> bool {
    let Some((_, dirs)) = names.split_last() else { return false };
    // `a/**` matches all that is in `a`, but not `a` itself.
    let names = if parts.last() == Some(&Part::AnyDirs) { dirs } else { names };
    match_with_stars(parts, names, |part| *part == Part::AnyDirs, |part, name| part.matches(name))
}

/// Whether the parts match the end of a path, as they would after `**/`.
pub fn matches_end(parts: &[Part], names: &[&[u8]]) -> bool {
    (0..names.len()).any(|start| matches(parts, &names[start..]))
}

/// As [`matches`], if `*` could stand for slashes too.
pub fn matches_across_slashes(parts: &[Part], names: &[&[u8]]) -> bool {
    let tokens: Vec<Vec<Token>> = parts.iter().map(Part::tokens).collect();
    tokens_match(&tokens.join(&Token::Byte(b'/')), &names.join(&b'/'))
}

/// Stretches of bytes that occur in every absolute path whose end the parts match.
pub fn fixed_stretches(parts: &[Part]) -> Vec<Vec<u8>> {
    let mut bytes = Vec::new();
    for part in parts {
        bytes.push(Some(b'/'));
        match part {
            // It may spell out a name that has the backslash, or one that has not.
            Part::Wild { written, .. } if written.contains(&b'\\') => bytes.push(None),
            _ => bytes.extend(part.tokens().iter().map(Token::as_byte)),
        }
    }
    let stretches = bytes.split(Option::is_none).map(|stretch| stretch.iter().flatten().copied().collect());
    stretches.filter(|stretch: &Vec<u8>| !matches!(stretch[..], [] | [b'/'])).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_stars_do_not_take_for_ever() {
        let parts = parse(("**/".repeat(30) + &"*a".repeat(30) + "b").as_bytes(), Dialect::Git).unwrap();
        let mut names = vec![&[b'a'; 200][..]; 100];
        assert!(!matches(&parts, &names));
        let last = [&[b'a'; 30][..], b"b"].concat();
        names.push(&last);
        assert!(matches(&parts, &names));
    }
}
