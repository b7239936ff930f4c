//! Small pieces of markup that many pages have.

use jiff::Timestamp;
use maud::{Markup, html};

use crate::format::{RawPath, escaped};
use crate::units::{FileTime, Size, Span};

pub fn time(time: impl Into<FileTime>) -> Markup {
    let time = time.into();
    let text = time.local();
    let without_seconds = &text[..text.len() - ":00".len()];
    html! { time datetime=(time.iso().trim_start_matches('+')) title=(text) { (without_seconds) } }
}

pub fn age(time: Timestamp) -> String {
    match Timestamp::now().duration_since(time) {
        age if age.as_mins() < 2 => "just now".into(),
        age => format!("{} ago", Span(age.unsigned_abs())),
    }
}

/// A name or a path, with a mark on each space that the eye would miss.
pub fn name(path: &RawPath) -> Markup {
    let chars: Vec<char> = path.to_string().chars().collect();
    let is_edge = |at: Option<usize>| at.and_then(|at| chars.get(at)).is_none_or(|&c| c == '/' || c.is_whitespace());
    let is_missed =
        |at: usize, c: char| c.is_whitespace() && (c != ' ' || is_edge(at.checked_sub(1)) || is_edge(Some(at + 1)));
    html! {
        bdi { @for (at, &c) in chars.iter().enumerate() { @if is_missed(at, c) { span.space { (c) } } @else { (c) } } }
    }
}

pub fn host(host: &str) -> Markup {
    html! { bdi.host { (escaped(host)) } }
}

/// A dash means that all of it was stored already.
pub fn cost(bytes: u64) -> Markup {
    html! { @if bytes > 0 { (Size(bytes)) } @else { "–" } }
}

pub fn warning_tag(text: &str) -> Markup {
    html! { " " span.tag.warning { (text) } }
}

/// A message of the command line's, in which commands stand between backticks.
pub fn prose(text: &str) -> Markup {
    // A name with a backtick in it would make a piece of a command look like all of one.
    let has_odd_backticks = text.split('`').skip(1).step_by(2).any(|command| {
        let is_command = command.contains("cdcbak") || command == "init";
        !is_command || shell_words::split(command).is_err()
    });
    html! {
        @if has_odd_backticks {
            (text)
        } @else {
            @for (position, part) in text.split('`').enumerate() {
                @if position % 2 == 1 { code.command { (part) } } @else { (part) }
            }
        }
    }
}
