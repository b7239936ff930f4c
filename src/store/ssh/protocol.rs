//! What a client and `cdcbak store-server` say to each other. docs/format.md specifies it.
//!
//! Each side first sends one line of greeting. All that follows is in frames, each of which belongs to a request.
//! Many requests may be under way at once, and their frames may mix.

use std::io::{self, BufRead, ErrorKind, Read, Write};

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::Obstacle;
use crate::store::error::{self, StoreError};
use crate::store::interface::Listed;

pub const VERSION: u32 = 1;
/// The most that a sender puts into one frame of data, so that other requests never wait long behind it.
pub const PIECE_BYTES: usize = 64 << 10;
pub const MAX_FRAME_BYTES: usize = 1 << 20;
/// A greeting, and whatever a login script prints before it, must fit into this.
const MAX_GREETING_BYTES: u64 = 64 << 10;
const GREETING_START: &[u8] = b"cdcbak-store ";

const MESSAGE: u8 = 0;
const DATA: u8 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub struct ClientGreeting {
    /// The newest that it speaks.
    pub version: u32,
    /// The directory in the client's URL. The server only compares it with its own.
    pub dir: String,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ServerGreeting {
    /// The one that both are to speak.
    pub version: u32,
    pub append_only: bool,
    pub may_cache_listings: bool,
    /// The directory that is served, if the client named another.
    pub other_dir: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    Prepare {
        dirs: Vec<String>,
    },
    HasDir {
        dir: String,
    },
    List {
        dir: String,
    },
    Read {
        name: String,
        start: u64,
        end: u64,
    },
    /// Frames of data follow, `len` bytes in all. They must end before the next request that has any.
    Put {
        name: String,
        len: u64,
        replace: bool,
    },
    Remove {
        name: String,
    },
    Rename {
        from: String,
        to: String,
    },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reply {
    /// The request is moving along. More follows.
    Working,
    /// A part of a listing. More follows.
    Files(Vec<Listed>),
    /// The disk could not give all of the file that is being read. More follows.
    BadSectors,
    Done,
    /// The file or directory is not there.
    Absent,
    /// The name is taken, and nothing was written.
    Taken,
    Failed {
        cause: Cause,
        message: String,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    TryAgain,
    Unreachable,
    Denied,
    Full,
    #[serde(other)]
    Other,
}

impl Cause {
    pub fn kind(self) -> error::ErrorKind {
        match self {
            Cause::TryAgain => error::ErrorKind::Transient(Obstacle::Unreachable),
            Cause::Unreachable => error::ErrorKind::Lasting(Obstacle::Unreachable),
            Cause::Denied => error::ErrorKind::Lasting(Obstacle::Denied),
            Cause::Full => error::ErrorKind::Lasting(Obstacle::DiskFull),
            Cause::Other => error::ErrorKind::Other,
        }
    }
}

impl From<StoreError> for Reply {
    fn from(error: StoreError) -> Reply {
        let causes = [Cause::TryAgain, Cause::Unreachable, Cause::Denied, Cause::Full];
        let cause = causes.into_iter().find(|cause| cause.kind() == error.kind).unwrap_or(Cause::Other);
        Reply::Failed { cause, message: error.to_string() }
    }
}

/// `M` is a [`Request`] on the way to the server, and a [`Reply`] on the way back.
#[derive(Debug, PartialEq)]
pub enum Frame<M> {
    Message(M),
    Data(Bytes),
}

pub fn invalid(what: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, what.into())
}

pub fn write_greeting(output: &mut impl Write, greeting: &impl Serialize) -> io::Result<()> {
    output.write_all(&[GREETING_START, &serde_json::to_vec(greeting)?, b"\n"].concat())?;
    output.flush()
}

/// Skips what comes before the greeting. `None` if the input ends without one.
pub fn read_greeting<G: DeserializeOwned>(input: &mut impl BufRead) -> io::Result<Option<G>> {
    let mut input = input.take(MAX_GREETING_BYTES);
    let mut line = Vec::new();
    while input.read_until(b'\n', &mut line)? > 0 {
        if let Some(start) = line.windows(GREETING_START.len()).position(|window| window == GREETING_START) {
            let greeting = serde_json::from_slice(&line[start + GREETING_START.len()..]);
            return greeting.map(Some).map_err(|_| invalid("the greeting makes no sense"));
        }
        line.clear();
    }
    if input.limit() == 0 { Err(invalid("much was sent, and no greeting")) } else { Ok(None) }
}

/// Nothing comes before a client's greeting. An SFTP client sends a few bytes and waits, so it is told at once.
pub fn read_client_greeting(input: &mut impl BufRead) -> io::Result<Option<ClientGreeting>> {
    if input.fill_buf()?.first() != GREETING_START.first() {
        return Ok(None);
    }
    read_greeting(input)
}

pub fn write_frame<M: Serialize>(output: &mut impl Write, request_id: u32, frame: &Frame<M>) -> io::Result<()> {
    let (kind, body) = match frame {
        Frame::Message(message) => (MESSAGE, Bytes::from(serde_json::to_vec(message)?)),
        Frame::Data(bytes) => (DATA, bytes.clone()),
    };
    let len = body.len() as u32;
    output.write_all(&[&len.to_le_bytes()[..], &request_id.to_le_bytes(), &[kind], &body].concat())?;
    output.flush()
}

/// A frame and the id of its request. `None` if the input has ended between two frames.
pub fn read_frame<M: DeserializeOwned>(input: &mut impl BufRead) -> io::Result<Option<(u32, Frame<M>)>> {
    if input.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let len = u32::from_le_bytes(read_array(input)?) as usize;
    let request_id = u32::from_le_bytes(read_array(input)?);
    let [kind] = read_array(input)?;
    if len > MAX_FRAME_BYTES {
        return Err(invalid(format!("a frame has {len} bytes, and the limit is {MAX_FRAME_BYTES}")));
    }
    let mut body = vec![0; len];
    input.read_exact(&mut body)?;
    let frame = match kind {
        MESSAGE => Frame::Message(serde_json::from_slice(&body).map_err(|_| invalid("a message makes no sense"))?),
        DATA => Frame::Data(body.into()),
        _ => return Err(invalid(format!("a frame is of the unknown kind {kind}"))),
    };
    Ok(Some((request_id, frame)))
}

fn read_array<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes)?;
    Ok(bytes)
}
