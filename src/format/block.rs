//! Solid blocks: blobs compressed together. A block lists its own blobs, so it can be read without
//! its pack's trailer.

use std::cell::RefCell;

use anyhow::{Result, anyhow};
use serde::{Deserialize, Serialize};
use zstd::zstd_safe::{self, CCtx, CParameter, DCtx};

use super::limits::MAX_BASES;
use super::record::Record;
use super::sketch::Sketch;
use super::{Id, damage, ensure_intact};

/// Where a block is closed; a sink may close it sooner, at a natural border.
pub const FULL_BYTES: usize = 3 << 20;
/// The largest blob on top of an almost full block, and the table.
pub const MAX_PLAIN_BYTES: usize = 72 << 20;
pub const MAX_BLOBS: usize = 16_384;

const RAW: u8 = 0;
const ZSTD: u8 = 1;

/// How hard to compress a block.
#[derive(Clone, Copy)]
pub enum Effort {
    /// That of zstd, but for 0, which never compresses.
    Level(i32),
    /// Many times slower than the usual levels, for the few blocks where that pays.
    Thorough,
}

/// The level of [`Effort::Thorough`]. Its own tables would take 32 MB, and find hardly more than these, of 5 MB.
pub const THOROUGH_LEVEL: i32 = 16;
const THOROUGH_TABLES: [CParameter; 2] = [CParameter::HashLog(18), CParameter::ChainLog(20)];

thread_local! {
    static COMPRESSOR: RefCell<CCtx<'static>> = RefCell::new(CCtx::create());
    static DECOMPRESSOR: RefCell<DCtx<'static>> = RefCell::new(DCtx::create());
}

/// One blob, as a trailer lists it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BlobInfo {
    pub id: Id,
    pub len: u32,
    /// Its bytes in the block: the blob itself, or a delta.
    pub payload_len: u32,
    /// Empty for a full copy.
    pub bases: Vec<Id>,
    /// May be empty. A delta has one only if later versions could not find it otherwise.
    pub sketch: Sketch,
    /// The trailer keeps these apart, in an optional field.
    #[serde(skip)]
    pub rung: Rung,
}

/// Where a copy stands in its chain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Rung {
    /// A delta counts only while each of its bases has a copy of lesser depth.
    pub depth: u8,
    /// How many versions there have been since the full copy. It only helps writers choose bases.
    pub step: u32,
}

impl Rung {
    pub const FULL: Rung = Rung { depth: 0, step: 0 };
    /// That of every delta in format 1.
    pub const FIRST: Rung = Rung { depth: 1, step: 1 };
}

impl BlobInfo {
    pub fn full(id: Id, blob: &[u8], sketch: Sketch) -> BlobInfo {
        let len = blob.len() as u32;
        BlobInfo { id, len, payload_len: len, bases: Vec::new(), sketch, rung: Rung::FULL }
    }

    pub fn delta(id: Id, blob_len: usize, payload: &[u8], bases: Vec<Id>, rung: Rung) -> BlobInfo {
        BlobInfo { id, len: blob_len as u32, payload_len: payload.len() as u32, bases, sketch: Sketch::new(), rung }
    }

    /// About what it takes to list this blob, in its block and in the trailer.
    pub fn listing_bytes(&self) -> usize {
        const BYTES_PER_BLOB: usize = 44;
        const BYTES_PER_BASE: usize = 40;
        const BYTES_PER_FEATURE: usize = 5;
        BYTES_PER_BLOB + BYTES_PER_BASE * self.bases.len() + BYTES_PER_FEATURE * self.sketch.len()
    }
}

/// One blob, as its own block lists it. Its id can be computed, and its bases looked up.
#[derive(Serialize, Deserialize)]
pub struct TableRow {
    pub len: u32,
    pub payload_len: u32,
    pub base_prefixes: Vec<[u8; 8]>,
}

#[derive(Serialize, Deserialize)]
pub struct Table(pub Vec<TableRow>);

impl Record for Table {
    const NAME: &'static str = "block table";
}

impl Table {
    /// Reads the table at the end of a block's plain bytes.
    pub fn of(plain: &[u8]) -> Result<Table> {
        let cut_short = || damage("a block's table is cut short");
        let (rest, len) = plain.split_last_chunk().ok_or_else(cut_short)?;
        let start = rest.len().checked_sub(u32::from_le_bytes(*len) as usize).ok_or_else(cut_short)?;
        let table = Table::decode(&rest[start..])?;
        let fits = table.0.iter().map(|row| u64::from(row.payload_len)).sum::<u64>() == start as u64
            && table.0.iter().all(|row| row.base_prefixes.len() <= MAX_BASES);
        ensure_intact!(fits, "a block's table does not match its bytes");
        Ok(table)
    }
}

/// A compressed block, ready for a pack.
pub struct Block<'a> {
    pub body: &'a [u8],
    pub blobs: Vec<BlobInfo>,
}

#[derive(Default)]
pub struct BlockBuilder {
    plain: Vec<u8>,
    blobs: Vec<BlobInfo>,
}

/// A block's compressed and decoded copies. They are kept to spare allocations for each block.
#[derive(Default)]
pub struct Scratch {
    body: Vec<u8>,
    check: Vec<u8>,
}

impl BlockBuilder {
    pub fn add(&mut self, blob: BlobInfo, payload: &[u8]) {
        self.plain.extend_from_slice(payload);
        self.blobs.push(blob);
    }

    pub fn is_mostly_deltas(&self) -> bool {
        2 * self.blobs.iter().filter(|blob| !blob.bases.is_empty()).count() > self.blobs.len()
    }

    pub fn payload_bytes(&self) -> usize {
        self.plain.len()
    }

    pub fn is_full(&self) -> bool {
        self.plain.len() >= FULL_BYTES || self.blobs.len() >= MAX_BLOBS
    }

    /// Compresses what was added, proves that it decodes, and starts afresh.
    pub fn finish<'s>(&mut self, effort: Effort, scratch: &'s mut Scratch) -> Result<Option<Block<'s>>> {
        if self.blobs.is_empty() {
            return Ok(None);
        }
        let row = |blob: &BlobInfo| TableRow {
            len: blob.len,
            payload_len: blob.payload_len,
            base_prefixes: blob.bases.iter().map(Id::prefix).collect(),
        };
        let table = Table(self.blobs.iter().map(row).collect()).encode()?;
        self.plain.extend_from_slice(&table);
        self.plain.extend((table.len() as u32).to_le_bytes());
        let Scratch { body, check } = scratch;
        compress_into(&self.plain, effort, body)?;
        let decodes = decompress_into(body, check).is_ok() && *check == self.plain;
        anyhow::ensure!(decodes, "a block changed when it was compressed and decoded; test this computer's memory");
        self.plain.clear();
        Ok(Some(Block { body, blobs: std::mem::take(&mut self.blobs) }))
    }
}

/// The bytes, raw or compressed, and then a byte that says which. Level 0 never compresses.
pub fn compress(plain: &[u8], level: i32) -> Result<Vec<u8>> {
    let mut body = Vec::new();
    compress_into(plain, Effort::Level(level), &mut body)?;
    Ok(body)
}

fn compress_into(plain: &[u8], effort: Effort, body: &mut Vec<u8>) -> Result<()> {
    body.clear();
    body.reserve(zstd_safe::compress_bound(plain.len()) + 1);
    let compressed_len = match effort {
        Effort::Level(0) => Ok(plain.len()),
        Effort::Level(level) => COMPRESSOR.with_borrow_mut(|context| context.compress(body, plain, level)),
        Effort::Thorough => compress_thoroughly(plain, body),
    };
    if compressed_len.map_err(|code| anyhow!("compression failed: {}", zstd_safe::get_error_name(code)))? < plain.len()
    {
        body.push(ZSTD);
    } else {
        body.clear();
        body.extend_from_slice(plain);
        body.push(RAW);
    }
    Ok(())
}

/// It has a context of its own, since the thread's would keep the tables.
fn compress_thoroughly(plain: &[u8], body: &mut Vec<u8>) -> zstd_safe::SafeResult {
    let mut context = CCtx::create();
    context.set_parameter(CParameter::CompressionLevel(THOROUGH_LEVEL))?;
    for table in THOROUGH_TABLES {
        context.set_parameter(table)?;
    }
    context.compress2(body, plain)
}

pub fn decompress(body: &[u8]) -> Result<Vec<u8>> {
    let mut plain = Vec::new();
    decompress_into(body, &mut plain)?;
    Ok(plain)
}

pub fn decompress_into(body: &[u8], plain: &mut Vec<u8>) -> Result<()> {
    plain.clear();
    match body.split_last() {
        Some((&RAW, raw)) => {
            plain.reserve_exact(raw.len());
            plain.extend_from_slice(raw);
        }
        Some((&ZSTD, frame)) => decompress_frame(frame, plain)?,
        Some((codec, _)) => return Err(damage(format!("a block has the unknown compression method {codec}"))),
        None => return Err(damage("a block is empty")),
    }
    Ok(())
}

fn decompress_frame(frame: &[u8], plain: &mut Vec<u8>) -> Result<()> {
    match zstd_safe::get_frame_content_size(frame) {
        Ok(Some(len)) if len <= MAX_PLAIN_BYTES as u64 => plain.reserve_exact(len as usize),
        _ => return Err(damage("a block has an impossible size")),
    }
    DECOMPRESSOR
        .with_borrow_mut(|context| context.decompress(plain, frame))
        .map_err(|code| damage(format!("a block cannot be decompressed: {}", zstd_safe::get_error_name(code))))?;
    Ok(())
}
