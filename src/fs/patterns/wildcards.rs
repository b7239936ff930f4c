//! The wildcards within one name: `*`, `?` and `[...]`. As in git, they stand for bytes and not for characters.

/// Whose reading of gitignore syntax applies.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Dialect {
    /// As git's, except that a `[` that is never closed stands for itself, and a range such as `[z-a]` is a fault.
    #[default]
    Own,
    Git,
    /// Git with `core.ignorecase`. The paths to match must be in lower case.
    GitIgnoringCase,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Token {
    Byte(u8),
    AnyByte,
    /// Whether each byte is in the set.
    OneOf(Box<[bool; 256]>),
    Star,
}

/// Why some text is not a pattern.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Fault {
    #[error("it ends in a backslash; write two to match one")]
    LoneBackslash,
    #[error("a [ is never closed")]
    OpenBracket,
    #[error("a range in its brackets runs backwards")]
    BackwardRange,
    #[error("it has an unknown class of characters; the known ones are those of POSIX, such as [:digit:]")]
    UnknownClass,
}

impl Token {
    /// The token that starts with `first`. Whatever else belongs to it is taken off `rest`.
    pub fn read(first: u8, rest: &mut &[u8], dialect: Dialect) -> Result<Token, Fault> {
        Ok(match first {
            b'*' => Token::Star,
            b'?' => Token::AnyByte,
            b'\\' => Token::Byte(*rest.split_off_first().ok_or(Fault::LoneBackslash)?),
            b'[' => {
                let after_bracket = *rest;
                match read_set(rest, dialect) {
                    Err(Fault::OpenBracket) if dialect == Dialect::Own => {
                        *rest = after_bracket;
                        Token::Byte(b'[')
                    }
                    set => Token::OneOf(set?),
                }
            }
            _ if dialect == Dialect::GitIgnoringCase => Token::Byte(first.to_ascii_lowercase()),
            _ => Token::Byte(first),
        })
    }

    pub fn as_byte(&self) -> Option<u8> {
        if let Token::Byte(byte) = self { Some(*byte) } else { None }
    }
}

/// Reads from just after a `[` to just after its `]`.
fn read_set(rest: &mut &[u8], dialect: Dialect) -> Result<Box<[bool; 256]>, Fault> {
    let is_negated = matches!(rest.first(), Some(b'!' | b'^'));
    if is_negated {
        rest.split_off_first();
    }
    let mut set = Box::new([false; 256]);
    // A `]` that comes first is a member.
    read_members(rest, &mut set, dialect)?;
    while !rest.starts_with(b"]") {
        read_members(rest, &mut set, dialect)?;
    }
    rest.split_off_first();
    if is_negated {
        set.iter_mut().for_each(|is_member| *is_member = !*is_member);
    }
    Ok(set)
}

/// Reads one byte, range or class, and adds it to the set.
fn read_members(rest: &mut &[u8], set: &mut [bool; 256], dialect: Dialect) -> Result<(), Fault> {
    let members: Vec<u8> = if let Some(name) = take_class_name(rest) {
        let is_member = class(name).ok_or(Fault::UnknownClass)?;
        (0..=u8::MAX).filter(is_member).collect()
    } else {
        let first = take_member(rest)?;
        set[usize::from(first)] = true;
        if !matches!(rest, [b'-', next, ..] if *next != b']') {
            return Ok(());
        }
        rest.split_off_first();
        let last = take_member(rest)?;
        if last < first && dialect == Dialect::Own {
            return Err(if rest.contains(&b']') { Fault::BackwardRange } else { Fault::OpenBracket });
        }
        (first..=last).collect()
    };
    for member in members {
        set[usize::from(member)] = true;
        // Git folds the case of ranges and classes, but not of single members.
        if dialect == Dialect::GitIgnoringCase {
            set[usize::from(member.to_ascii_lowercase())] = true;
        }
    }
    Ok(())
}

fn take_member(rest: &mut &[u8]) -> Result<u8, Fault> {
    if rest.starts_with(b"\\") {
        rest.split_off_first();
    }
    rest.split_off_first().copied().ok_or(Fault::OpenBracket)
}

/// The `digit` of `[:digit:]`.
fn take_class_name<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let inside = rest.strip_prefix(b"[:")?;
    let end = inside.iter().position(|&byte| byte == b']')?;
    let name = inside[..end].strip_suffix(b":")?;
    *rest = &inside[end + 1..];
    Some(name)
}

fn class(name: &[u8]) -> Option<fn(&u8) -> bool> {
    Some(match name {
        b"alnum" => u8::is_ascii_alphanumeric,
        b"alpha" => u8::is_ascii_alphabetic,
        b"blank" => |byte| b" \t".contains(byte),
        b"cntrl" => u8::is_ascii_control,
        b"digit" => u8::is_ascii_digit,
        b"graph" => u8::is_ascii_graphic,
        b"lower" => u8::is_ascii_lowercase,
        b"print" => |byte| byte.is_ascii_graphic() || *byte == b' ',
        b"punct" => u8::is_ascii_punctuation,
        b"space" => |byte| b" \t\n\r".contains(byte),
        b"upper" => u8::is_ascii_uppercase,
        b"xdigit" => u8::is_ascii_hexdigit,
        _ => return None,
    })
}

pub fn tokens_match(tokens: &[Token], text: &[u8]) -> bool {
    let fits = |token: &Token, byte: &u8| match token {
        Token::Byte(own) => own == byte,
        Token::OneOf(set) => set[usize::from(*byte)],
        Token::AnyByte | Token::Star => true,
    };
    match_with_stars(tokens, text, |token| *token == Token::Star, fits)
}

/// Whether `pattern` matches all of `text`, where a star stands for any number of items and all else for one.
///
/// After a mismatch only the latest star takes one more item. An earlier one could gain nothing by it, so no
/// pattern takes more steps than the product of the two lengths.
pub fn match_with_stars<P, T>(
    pattern: &[P],
    text: &[T],
    is_star: impl Fn(&P) -> bool,
    fits: impl Fn(&P, &T) -> bool,
) -> bool {
    let (mut in_pattern, mut in_text) = (0, 0);
    let mut after_star = None;
    while in_text < text.len() {
        match pattern.get(in_pattern) {
            Some(item) if is_star(item) => {
                in_pattern += 1;
                after_star = Some((in_pattern, in_text));
            }
            Some(item) if fits(item, &text[in_text]) => {
                in_pattern += 1;
                in_text += 1;
            }
            _ => {
                let Some((pattern_resumes, text_resumed)) = after_star else { return false };
                (in_pattern, in_text) = (pattern_resumes, text_resumed + 1);
                after_star = Some((in_pattern, in_text));
            }
        }
    }
    pattern[in_pattern..].iter().all(is_star)
}
