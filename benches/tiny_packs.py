"""Packs of one chunk each, written from docs/format.md, for a repository without encryption."""

import os
import struct
import zlib

from blake3 import blake3  # type: ignore[import-not-found, unused-ignore]

GEOMETRY_BYTES = 20
SHARD_BYTES = 256
RAW = b"\0"


def number(value: int) -> bytes:
    return bytes([value]) if value < 251 else b"\xfb" + struct.pack("<H", value)


def masked(value: int, offset: int) -> bytes:
    mask = blake3(struct.pack("<Q", offset), key=bytes(32)).digest()[:8]
    return struct.pack("<Q", value ^ int.from_bytes(mask, "little"))


def frame(plain: bytes, offset: int, salt: bytes) -> bytes:
    body = plain + RAW
    checksum = zlib.crc32(struct.pack("<Q", offset + 8) + body) ^ int.from_bytes(salt[:4], "little")
    return masked(8 + len(body) + 4, offset) + body + struct.pack("<I", checksum)


def envelope(payload: bytes) -> bytes:
    """With no parity."""
    geometry = b"CDCB" + struct.pack("<III", len(payload), SHARD_BYTES, 0)
    geometry += struct.pack("<I", zlib.crc32(geometry))
    shards = [payload[at : at + SHARD_BYTES].ljust(SHARD_BYTES, b"\0") for at in range(0, len(payload), SHARD_BYTES)]
    checksums = b"".join(struct.pack("<I", zlib.crc32(shard)) for shard in shards)
    return geometry + payload + checksums + checksums + geometry


def pack_of(chunk: bytes) -> tuple[str, bytes]:
    """Its name in the repository, and its file."""
    salt = os.urandom(32)
    lengths = number(len(chunk)) * 2
    table = b"\1\1" + lengths + b"\0"
    block_offset = GEOMETRY_BYTES + len(salt)
    block = frame(chunk + table + struct.pack("<I", len(table)), block_offset, salt)
    blob = blake3(chunk).digest() + lengths + b"\0\0"
    trailer_offset = block_offset + len(block)
    trailer = frame(b"\1\0\1" + number(block_offset) + number(len(block)) + b"\1" + blob, trailer_offset, salt)
    file = envelope(salt + block + trailer + masked(trailer_offset, trailer_offset + len(trailer)) + salt)
    name = blake3(file).hexdigest()
    return f"packs/{name[:2]}/{name}", file
