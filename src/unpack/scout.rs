//! Finding where the next stream starts. It keeps track of which container the bytes belong to.

use super::container::{Container, MAX_SIGN_BYTES, Opening, TAR_BLOCK_BYTES, tar_member_len};
use super::input::Input;

const TAR_BLOCK: u64 = TAR_BLOCK_BYTES as u64;

pub struct Report {
    /// No stream starts within this many of the input's bytes.
    pub gap: usize,
    /// What starts there. Without it, the scout needs more input to tell.
    pub opening: Option<Opening>,
}

#[derive(Default)]
pub struct Scout {
    /// All before it has been looked through.
    position: u64,
    /// Something of this length starts at `position`, and it is not yet known what.
    unknown_len: Option<u64>,
    /// The container in which signs are being sought, and where it ends.
    search: Option<(Container, u64)>,
    /// Where the tar file started that the bytes lie in.
    tar_start: Option<u64>,
    /// What has been found to start at `position`.
    found: Option<Opening>,
}

/// What one step has come to.
#[derive(PartialEq)]
enum Outcome {
    GoOn,
    NeedsMore,
}

impl Scout {
    pub fn look(&mut self, input: &mut Input) -> Report {
        self.skip_to(input.offset);
        while self.found.is_none() {
            self.cross_borders(input);
            if self.step(input) == Outcome::NeedsMore {
                break;
            }
        }
        Report { gap: (self.position.min(input.end()) - input.offset) as usize, opening: self.found }
    }

    pub fn skip_to(&mut self, offset: u64) {
        if offset > self.position {
            self.position = offset;
            self.unknown_len = None;
            self.found = None;
        }
    }

    fn cross_borders(&mut self, input: &mut Input) {
        while let Some(border) = input.borders.pop_front_if(|border| border.offset <= self.position) {
            let is_at_start = border.starts_content && border.offset == self.position;
            *self = Scout { position: self.position, unknown_len: is_at_start.then_some(u64::MAX), ..Scout::default() };
        }
    }

    fn step(&mut self, input: &Input) -> Outcome {
        if self.position >= input.end() {
            return Outcome::NeedsMore;
        }
        let bytes = &input.bytes()[(self.position - input.offset) as usize..];
        let limit = input.borders.front().map_or(input.end(), |border| border.offset);
        if let Some((container, end)) = self.search {
            return self.seek_sign(container, bytes, limit.min(end), input.has_all);
        }
        if self.unknown_len.is_none() && self.tar_start.is_none() {
            self.position = limit;
            return Outcome::GoOn;
        }
        if bytes.len() < TAR_BLOCK_BYTES && !input.has_all {
            return Outcome::NeedsMore;
        }
        match self.unknown_len.take() {
            Some(len) => self.identify(bytes, len),
            None => self.pass_tar_block(bytes, limit),
        }
        Outcome::GoOn
    }

    fn identify(&mut self, head: &[u8], len: u64) {
        match Container::of(head) {
            Some(Container::Tar) => self.tar_start = self.tar_start.or(Some(self.position)),
            Some(Container::Zlib) => self.search = Some((Container::Zlib, self.position + 1)),
            Some(container) => self.search = Some((container, self.position.saturating_add(len))),
            None => {}
        }
    }

    /// Every block is tried as a header, and none is skipped. That finds the members of a tar inside the tar too.
    fn pass_tar_block(&mut self, bytes: &[u8], limit: u64) {
        let within_block = (self.position - self.tar_start.unwrap_or(0)) % TAR_BLOCK;
        let next_block = self.position - within_block + TAR_BLOCK;
        if within_block == 0 && next_block <= limit {
            // A pax header may give the length of a huge member in place of this one.
            self.unknown_len = tar_member_len(bytes).map(|len| len.max(TAR_BLOCK));
        }
        self.position = next_block.min(limit);
    }

    fn seek_sign(&mut self, container: Container, bytes: &[u8], limit: u64, has_all: bool) -> Outcome {
        if self.search.is_some_and(|(_, end)| end <= self.position) {
            self.search = None;
            return Outcome::GoOn;
        }
        let with_whole_sign = if has_all { bytes.len() } else { bytes.len().saturating_sub(MAX_SIGN_BYTES) };
        let reach = with_whole_sign.min((limit - self.position) as usize);
        if reach == 0 {
            return Outcome::NeedsMore;
        }
        let found = container.find(bytes, reach);
        self.position += found.map_or(reach, |(start, _)| start) as u64;
        self.found = found.map(|(_, opening)| opening);
        Outcome::GoOn
    }
}
