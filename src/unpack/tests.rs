use std::io::Write;

use flate2::Compression;
use flate2::write::{DeflateEncoder, GzEncoder, ZlibEncoder};

use super::examples::round_trip;
use crate::chunker::Rng;

fn prose(seed: u64, len: usize) -> Vec<u8> {
    let numbers = Rng::new(seed).bytes(len);
    numbers.iter().flat_map(|number| format!("w{} ", u32::from(*number).pow(2)).into_bytes()).take(len).collect()
}

/// Without compression, so that the text is the plain bytes whatever the model makes of the compressor.
fn stored_gzip(text: &[u8]) -> Vec<u8> {
    gzip(text, 0)
}

fn gzip(text: &[u8], level: u32) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::new(level));
    encoder.write_all(text).unwrap();
    encoder.finish().unwrap()
}

fn stored_zlib(text: &[u8]) -> Vec<u8> {
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::none());
    encoder.write_all(text).unwrap();
    encoder.finish().unwrap()
}

fn zip_member(flags: u8, text: &[u8]) -> Vec<u8> {
    let header = [b"PK\x03\x04\x14\0", &[flags, 0, 8, 0][..], &[0; 16], b"\x01\0\0\0a"].concat();
    let mut encoder = DeflateEncoder::new(header, Compression::none());
    encoder.write_all(text).unwrap();
    encoder.finish().unwrap()
}

fn tar(members: &[&[u8]]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for member in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(member.len() as u64);
        builder.append_data(&mut header, "member", *member).unwrap();
    }
    builder.into_inner().unwrap()
}

fn pg_dump(text: &[u8], frame_len: usize) -> Vec<u8> {
    let frame = |held: &[u8]| [&[0][..], &(held.len() as u32).to_le_bytes(), held].concat();
    [b"PGDMP\x01\x0e\0".to_vec(), stored_zlib(text).chunks(frame_len).flat_map(frame).collect(), vec![0; 5]].concat()
}

#[test]
fn the_text_of_each_container_is_just_what_was_compressed() {
    let text = prose(1, 5_000_000);
    let (start, end) = text.split_at(70_000);
    let files = [
        stored_gzip(&text),
        [stored_gzip(start), stored_gzip(end)].concat(),
        stored_zlib(&text),
        [zip_member(8, start), zip_member(0, end)].concat(),
        [&b"%PDF-1.4 stream\r\n"[..], &stored_zlib(start), b"endstream stream\n", &stored_zlib(end)].concat(),
        pg_dump(&text, 4096),
        stored_gzip(&pg_dump(&text, 128 << 10)),
    ];
    for (number, file) in files.iter().enumerate() {
        assert!(round_trip(file).text == text, "file {number}");
    }
}

#[test]
fn streams_are_found_in_a_tar_in_a_tar_wherever_they_lie() {
    let text = prose(1, 3000);
    let packed = gzip(&text, 6);
    let stream_bytes = round_trip(&packed).summary.stream_bytes;
    for before in [0, 1, (256 << 10) - 1536, (256 << 10) - 1024, (256 << 10) - 512, 3_000_000] {
        let inner = tar(&[&prose(2, before), &packed, &prose(3, 2_500_000), &packed]);
        assert_eq!(round_trip(&inner).summary.stream_bytes, 2 * stream_bytes, "{before}");
        assert_eq!(round_trip(&tar(&[b"first", &inner])).summary.stream_bytes, 2 * stream_bytes, "{before}");
        assert_eq!(round_trip(&stored_gzip(&inner)).summary.spans.len(), 2, "{before}");
    }
}

#[test]
fn a_stream_is_found_after_a_gap_of_any_length() {
    let member = zip_member(0, &prose(1, 3000));
    let stream_bytes = round_trip(&member).summary.stream_bytes;
    for gap in (0..3_000_000).step_by(131_071) {
        let file = [&member[..], &vec![b'.'; gap], &member].concat();
        assert_eq!(round_trip(&file).summary.stream_bytes, 2 * stream_bytes, "{gap}");
    }
}

#[test]
fn nesting_stops_at_four_layers() {
    let mut file = prose(1, 5000);
    for depth in 1..7 {
        file = stored_gzip(&file);
        assert_eq!(round_trip(&file).summary.spans.len(), depth.min(4));
    }
}

#[test]
fn what_is_broken_encrypted_or_a_bomb_stays_as_it_is() {
    let text = prose(1, 100_000);
    let packed = gzip(&text, 6);
    let empty_blocks = [&packed[..10], &b"\0\0\0\xff\xff".repeat(300_000), &packed[10..]].concat();
    let files = [
        packed[..packed.len() / 2].to_vec(),
        [&packed[..10], &Rng::new(1).bytes(100_000)].concat(),
        zip_member(1, &text),
        gzip(&vec![0; 30_000_000], 9),
        b"\x1f\x8b\x08\0".repeat(100_000),
        tar(&[&text]),
        Vec::new(),
    ];
    for (number, file) in files.iter().enumerate() {
        let outcome = round_trip(file);
        assert!(outcome.summary.spans.is_empty() && outcome.text == *file, "file {number}");
    }
    assert!(round_trip(&empty_blocks).recipes[0].len() < packed.len());
}

#[test]
fn blocks_that_hold_nothing_neither_fill_memory_nor_are_all_tried() {
    let packed = gzip(&prose(1, 300), 6);
    let (header, stream) = packed.split_at(10);
    let only_headers = [header, &b"\0\0\0\xff\xff".repeat(90), b"\x03\0"].concat();
    let outcome = round_trip(&[packed.clone(), only_headers.repeat(1500)].concat().repeat(3));
    assert!(outcome.recipes[0].len() < outcome.text.len());

    let after_fixed_blocks = |fours| round_trip(&[header, &b"\x02\x08\x20\x80\0".repeat(fours), stream].concat());
    assert!(!after_fixed_blocks(1).summary.spans.is_empty());
    assert!(after_fixed_blocks(2048 * 5).summary.spans.is_empty());
}

#[test]
fn bombs_that_are_each_within_the_limit_are_held_to_it_together() {
    let mut text = vec![0; 1_000_000];
    text[..3500].copy_from_slice(&Rng::new(1).bytes(3500));
    let member = gzip(&text, 9);
    assert_eq!(round_trip(&member).summary.spans.len(), 1);
    let mut buffer = vec![0; member.len() * 60];
    let packed = zlib_rs::compress_slice(&mut buffer, &member.repeat(60), zlib_rs::DeflateConfig::new(9)).0.to_vec();
    assert!(round_trip(&packed).text.len() < 256 * packed.len() + member.len() * 200);
}

#[test]
fn any_damage_to_a_file_comes_back_as_it_was() {
    let inner = [zip_member(0, &gzip(&prose(1, 9000), 1)), gzip(&prose(2, 9000), 9)].concat();
    let file = tar(&[&stored_gzip(&inner), &pg_dump(&prose(3, 2000), 500)]);
    assert_eq!(round_trip(&file).summary.spans.len(), 3);
    let mut rng = Rng::new(1);
    for round in 0..1000 {
        let mut damaged = file.clone();
        let mut place = || (rng.fraction() * file.len() as f64) as usize;
        damaged[place()] ^= 1 << (round % 8);
        if round % 3 == 0 {
            damaged.truncate(place());
        }
        round_trip(&damaged);
    }
}

#[test]
fn a_stream_may_change_its_form_and_may_break_off_late() {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    for text in [prose(1, 2_500_000), Rng::new(1).bytes(3_500_000), prose(2, 2_500_000)] {
        encoder.write_all(&text).unwrap();
    }
    let file = encoder.finish().unwrap();
    let summary = round_trip(&file).summary;
    assert!(summary.forms.predicted_bytes > 0 && summary.forms.token_bytes > 0);
    assert_eq!(summary.stream_bytes, file.len() as u64 - 18);
    assert!(round_trip(&file[..file.len() - 1000]).summary.stream_bytes > 4_000_000);
}
