-- The index is derived data: all of it can be rebuilt from the repository.
-- AUTOINCREMENT keeps a key from ever meaning two things, so a stale reference finds nothing.

CREATE TABLE packs (
    key INTEGER PRIMARY KEY AUTOINCREMENT,
    id BLOB NOT NULL UNIQUE,
    size INTEGER NOT NULL,
    salt BLOB NOT NULL,
    is_metadata INTEGER NOT NULL,
    -- Set when its blobs were found by scanning a damaged file: that file's time, to notice a better one.
    salvaged_at INTEGER,
    -- Whether a notice names it.
    noticed INTEGER NOT NULL DEFAULT 0
) STRICT;

CREATE TABLE blocks (
    key INTEGER PRIMARY KEY AUTOINCREMENT,
    pack INTEGER NOT NULL,
    offset INTEGER NOT NULL,
    frame_len INTEGER NOT NULL,
    payload_bytes INTEGER NOT NULL,
    -- Its copies have consecutive keys.
    first_copy INTEGER NOT NULL,
    last_copy INTEGER NOT NULL,
    damaged INTEGER NOT NULL DEFAULT 0,
    UNIQUE (pack, offset)
) STRICT;

-- One row for each stored copy of a blob.
CREATE TABLE copies (
    key INTEGER PRIMARY KEY AUTOINCREMENT,
    id BLOB NOT NULL,
    block INTEGER NOT NULL,
    start INTEGER NOT NULL,
    payload_len INTEGER NOT NULL,
    len INTEGER NOT NULL,
    -- The ids of a delta's bases, and what src/index/bases_column.rs adds; empty for a full copy.
    bases BLOB NOT NULL,
    -- Its share of the pack's size.
    cost INTEGER NOT NULL
) STRICT;

-- A table, not an index, so that its rows can be inserted in sorted batches.
CREATE TABLE copies_by_id (
    prefix INTEGER NOT NULL,
    copy INTEGER NOT NULL,
    PRIMARY KEY (prefix, copy)
) STRICT, WITHOUT ROWID;

-- The newest full copy with each sketch feature, and under that feature plus 2^32, the newest delta.
CREATE TABLE sketches (
    feature INTEGER PRIMARY KEY,
    copy INTEGER NOT NULL
) STRICT;

-- Each blob that serves as a base, and the deltas whose first base it is.
CREATE TABLE base_use (
    prefix INTEGER PRIMARY KEY,
    deltas INTEGER NOT NULL,
    delta_bytes INTEGER NOT NULL
) STRICT;

CREATE TABLE snapshots (
    id BLOB PRIMARY KEY,
    record BLOB NOT NULL,
    checksum INTEGER NOT NULL,
    -- The last generation in which all its blobs were known.
    complete_at INTEGER
) STRICT;

-- The generation: it rises whenever a blob may have ceased to be known.
CREATE TABLE losses (count INTEGER NOT NULL) STRICT;
INSERT INTO losses VALUES (0);

-- The file cache. A stamp hashes a file's size, inode, mtime and ctime together with what was saved for it.
CREATE TABLE stamps (
    dir_hash INTEGER PRIMARY KEY,
    stamps BLOB NOT NULL
) STRICT;

-- The stored bytes that each path added, in the snapshot with this position in time.
CREATE TABLE costs (
    snapshot INTEGER NOT NULL,
    dir BLOB NOT NULL,
    name BLOB NOT NULL,
    is_dir INTEGER NOT NULL,
    bytes INTEGER NOT NULL,
    PRIMARY KEY (snapshot, dir, name)
) STRICT, WITHOUT ROWID;

-- Saved results of dedup accounting.
CREATE TABLE memos (
    name TEXT PRIMARY KEY,
    value BLOB NOT NULL
) STRICT;
