//! What the targets in `fuzz/` run. It is built only for them and for the tests, which keep it compiling.

use bytes::Bytes;

use crate::archive::{Compression, Joins, SecondStream, TarReader};
use crate::foreign::{borg, restic};
use crate::format::block::{self, Table};
use crate::format::config::{Config, Settings};
use crate::format::deflate::{self, Inflater, Model, Predictor, token_text};
use crate::format::key_file::KeyFile;
use crate::format::limits::MAX_CHAIN_DEPTH;
use crate::format::lost_blobs::LostBlobs;
use crate::format::omitted::Omitted;
use crate::format::pack::{self, PackOpener, Trailer};
use crate::format::recipe::Recipe;
use crate::format::record::Record;
use crate::format::rewritten_out::RewrittenOut;
use crate::format::scope::Scope;
use crate::format::seal::Keys;
use crate::format::snapshot::Snapshot;
use crate::format::tree::{PieceList, Tree};
use crate::format::unpacked::Unpacked;
use crate::format::{Id, RawPath, delta, notice, parity};
use crate::fs::patterns::{Dialect, Patterns, Trial, Verdict};
use crate::fs::{Source, acl, git, mounts, text};
use crate::ops::find::pattern::{Case, Pattern as Search};
use crate::repo::storage::names;
use crate::repo::{LockKind, safety};
use crate::select::Name;
use crate::server;
use crate::store::protocol::{self, Frame, Reply, Request, ServerGreeting};
use crate::units::{self, FileTime};
use crate::unpack::examples::Outcome;

/// Every record. What decodes must come back from its own encoding.
pub fn records(bytes: &[u8]) {
    fn round_trip<R: Record>(bytes: &[u8]) -> Option<R> {
        let encoded = R::decode(bytes).ok()?.encode().unwrap();
        Some(R::decode(&encoded).unwrap()).inspect(|again| assert_eq!(again.encode().unwrap(), encoded))
    }
    let _ = (
        round_trip::<Tree>(bytes),
        round_trip::<PieceList>(bytes),
        round_trip::<Trailer>(bytes),
        round_trip::<KeyFile>(bytes),
        round_trip::<LostBlobs>(bytes),
        round_trip::<Scope>(bytes),
        round_trip::<crate::format::report::Report>(bytes),
        round_trip::<crate::format::alarm::Alarm>(bytes),
    );
    round_trip::<Unpacked>(bytes).inspect(|record| assert!(record.layers[0].span_at(record.len()).is_none()));
    round_trip::<Snapshot>(bytes).inspect(|snapshot| {
        drop((
            snapshot.base(),
            snapshot.copied_from(),
            RewrittenOut::of(snapshot),
            Omitted::of(&snapshot.root.metadata),
        ))
    });
    round_trip::<Config>(bytes).inspect(|config| drop(config.settings(&Keys::new(None))));
    if let Some(settings) = round_trip::<Settings>(bytes) {
        let chunker = Keys::new(None).chunker(settings.chunker).unwrap();
        assert_eq!(chunker.slice(bytes).map(|chunk| chunk.len).sum::<usize>(), bytes.len());
    }
}

/// Any bytes as a delta, and any bytes as a blob and its bases.
pub fn deltas(bytes: &[u8]) {
    let Some((&[first, second], rest)) = bytes.split_first_chunk() else { return };
    let (target, bases) = rest.split_at(rest.len() * usize::from(first) / 256);
    let bases = <[&[u8]; 2]>::from(bases.split_at(bases.len() * usize::from(second) / 256));
    let _ = delta::decode(target, &bases.map(Bytes::copy_from_slice), usize::from(second));
    if let Some(delta) = delta::encode(target, &bases) {
        let used: Vec<_> = delta.used.iter().map(|&used| Bytes::copy_from_slice(bases[used])).collect();
        assert_eq!(delta::decode(&delta.payload, &used, target.len()).unwrap(), target);
    }
}

/// Any bytes as a chain: a full copy, and then deltas that each rest on the two layers before. Each layer must be what
/// its delta makes of those two.
pub fn chains(bytes: &[u8]) {
    let mut parts = bytes.split(|&byte| byte == 0xFF);
    let mut blobs = vec![Bytes::copy_from_slice(parts.next().unwrap_or_default())];
    let mut stack = delta::Stack::default();
    stack.push_full(blobs[0].clone());
    for part in parts.take(MAX_CHAIN_DEPTH.into()) {
        let positions = [blobs.len() - 1, blobs.len().saturating_sub(2)];
        let bases = positions.map(|position| blobs[position].clone());
        let Some((&len, payload)) = part.split_first() else { continue };
        delta::inherited_bytes(payload, len.into(), payload, len.into());
        let pushed = stack.push_delta(Bytes::copy_from_slice(payload), &positions, len.into());
        let decoded = delta::decode(payload, &bases, len.into());
        assert_eq!(pushed.ok().map(|()| stack.bytes_of(blobs.len())).as_ref(), decoded.as_ref().ok());
        blobs.extend(decoded);
    }
}

/// Any bytes as a file to unpack. They must come back.
pub fn containers(bytes: &[u8]) {
    crate::unpack::examples::round_trip(bytes);
}

/// Any bytes as a deflate stream. What can be read of it must come back in either form, with no proof to fall back on.
pub fn streams(bytes: &[u8]) {
    let Some((&choice, bytes)) = bytes.split_first() else { return };
    let Ok(mut part) = Inflater::default().next_part(bytes) else { return };
    deflate::derive_headers(&mut part.blocks, &part.tokens);
    let mut rebuilt = Vec::new();
    deflate::write_blocks(&part.blocks, &part.tokens, &mut rebuilt).unwrap();
    assert_eq!(rebuilt, bytes[..part.len]);

    let mut text = Vec::new();
    token_text::encode(&part.tokens, &mut text);
    assert_eq!(token_text::decode(&text).unwrap(), part.tokens);
    let model = Model { level: 1 + choice % 9, hash_bits: 8 + choice / 9 % 9, ..Model::USUAL };
    let predictor = || Predictor::new(&part.text, 0, model);
    if let Some(corrections) = predictor().corrections(&part.blocks.list, &part.tokens, usize::MAX) {
        let mut tokens_left = &part.tokens[..];
        let compare = |tokens: &[deflate::Token]| {
            assert_eq!(tokens_left.split_off(..tokens.len()), Some(tokens));
            Ok(())
        };
        predictor().tokens(&part.blocks.list, &corrections, compare).unwrap();
        assert!(tokens_left.is_empty());
    }
}

/// Any bytes as a recipe, which ends before the last 0xFF, and its text. And as a file, whose recipe is then damaged.
pub fn recipes(bytes: &[u8]) {
    let follow = |recipe: &[u8], text: &[u8]| drop(Recipe::decode(recipe).map(|recipe| recipe.rebuild(text, 1 << 16)));
    let (recipe, text) = bytes.split_at(bytes.iter().rposition(|&byte| byte == 0xFF).unwrap_or(0));
    follow(recipe, text);

    let Some((file, changes)) = bytes.split_last_chunk::<8>() else { return };
    let Outcome { mut text, recipes: [mut recipe, ..], .. } = crate::unpack::examples::round_trip(file);
    for (number, &[place, value]) in changes.as_chunks().0.iter().enumerate() {
        let changed = if number == 3 { &mut text } else { &mut recipe };
        let place = if number % 2 == 0 { place.into() } else { changed.len().wrapping_sub(place.into()) };
        if let Some(byte) = changed.get_mut(place) {
            *byte = value;
        }
        follow(&recipe, &text);
    }
}

/// Compressed blocks and their tables.
pub fn blocks(bytes: &[u8]) {
    let _ = (block::decompress(bytes).map(|plain| Table::of(&plain)), Table::of(bytes));
}

/// Any bytes as a stored file, with the geometries' checksums put right. And as a payload, which
/// must come back from damage anywhere in its file.
pub fn envelopes(bytes: &[u8]) {
    let mut file = bytes.to_vec();
    for start in file.len().checked_sub(parity::GEOMETRY_BYTES).into_iter().flat_map(|last| [0, last]) {
        let (fields, checksum) = file[start..][..parity::GEOMETRY_BYTES].split_at_mut(parity::GEOMETRY_BYTES - 4);
        checksum.copy_from_slice(&crc32fast::hash(fields).to_le_bytes());
    }
    let _ = (parity::is_intact(&file), parity::payload(&file), parity::heal(&file, |_| true));

    let Some(&place) = bytes.last_chunk() else { return };
    let original = parity::protect(bytes).unwrap();
    let mut damaged = original.clone();
    let start = usize::from(u16::from_le_bytes(place)) % damaged.len();
    damaged[start..].iter_mut().take(4096).zip(bytes).for_each(|(byte, other)| *byte = *other);
    assert_eq!(parity::heal(&damaged, |healed| healed == original).unwrap(), original);
}

/// A pack's frames, found with and without its trailer, and a snapshot's file.
pub fn frames(bytes: &[u8]) {
    let keys = Keys::new(None);
    let _ = (pack::trailer_in(&keys, &bytes.to_vec().into()), Snapshot::from_file(&keys, &Id::default(), bytes));
    let opener = PackOpener::new(&keys, &pack::likeliest_salt(&keys, bytes)).unwrap();
    for (range, body) in opener.scan(bytes) {
        blocks(&body);
        let _ = opener.trailer(&mut bytes[range.start..].to_vec(), range.start);
    }
}

/// Checksums are put right first, so that the fuzzer gets past them. No decompressor program is started.
pub fn archives(bytes: &[u8]) {
    let mut bytes = bytes.to_vec();
    for block in bytes.as_chunks_mut::<512>().0.iter_mut().filter(|block| block[257] == b'u' || block[155] == b' ') {
        let mut header = tar::Header::from_byte_slice(block).clone();
        header.set_cksum();
        *block = *header.as_bytes();
    }
    if matches!(Compression::of(&bytes), Compression::External(_)) {
        let mut second_stream = SecondStream::new(Joins::NeverRead);
        let _ = bytes.chunks(512).try_for_each(|part| second_stream.refuse_in(part));
        return;
    }
    let Ok(mut archive) = TarReader::new(&bytes[..]) else { return };
    while let Ok(Some(_)) = archive.next_member() {}
}

/// Text files, ACLs, sizes, times, periods, locations, mounts, crontabs, names of files and patterns. A name must come back from how it is shown.
pub fn texts(bytes: &[u8]) {
    let name = RawPath(bytes.into());
    assert_eq!(RawPath::from_shown(&name.to_string()), Some(name));
    let _ = acl::to_text(bytes);
    // Only a last line end may be added to a crontab that has no such timer.
    assert!(crate::cli::crontab_without(bytes, "no such timer").starts_with(bytes));
    if let Some(&seconds) = bytes.first_chunk() {
        let time = FileTime::new(i64::from_le_bytes(seconds), bytes.len() as u32);
        let _ = (time.local(), time.iso());
    }
    if let Ok(text) = text::decode(bytes).and_then(text::utf8) {
        let _ = (acl::from_text(&text), units::parse_size(&text), text.parse::<crate::Within>());
        let _ = (units::parse_time(&text), units::parse_date(&text), units::parse_duration(&text));
        let _ = (Name::parse(&text), Name::looks_like_one(&text), text.parse::<crate::GroupBy>());
        let _ = (crate::store::Location::parse(text.as_ref()), RawPath::from_shown(&text), notice::subject_of(&text));
        let _ = crate::repo::storage::parse_report_name(&text);
        let _ = (names::subject_of(&text), names::key_id(&text), mounts::type_of("0:1", &text));
        let _ = (safety::parse_start_mark(&text), safety::judge_lock(&text, false, LockKind::Shared, "a"));
        let (mut patterns, source) = (Patterns::default(), RawPath::of("/a/b"));
        let _ = patterns.add(&text, "").map(|()| patterns.in_source(&source, &source));
    }
}

/// The files of the AWS tools, and what an S3 server and a credential process send.
pub fn s3_texts(bytes: &[u8]) {
    crate::store::parse_as_s3(bytes);
}

/// What an append-only server is sent. It must leave the files that it has as they are, and touch nothing outside.
/// Each line is a message, or else data, so that whole requests are easy to find. The same bytes then go as they are.
pub fn store_protocol(bytes: &[u8]) {
    let mut framed = Vec::new();
    for line in bytes.split(|&byte| byte == b'\n').take(16) {
        let frame =
            serde_json::from_slice::<Request>(line).map_or_else(|_| Frame::Data(line.to_vec().into()), Frame::Message);
        protocol::write_frame(&mut framed, 0, &frame).unwrap();
    }
    let outer = tempfile::tempdir().unwrap();
    let dir = outer.path().join("r");
    let kept = ["config", "keys/k", "snapshots/s", "locks/exclusive-h-p-n"].map(|name| dir.join(name));
    for file in &kept {
        std::fs::create_dir_all(file.parent().unwrap()).unwrap();
        std::fs::write(file, "kept").unwrap();
    }
    let options = server::Options { dir, append_only: true, quota_bytes: Some(1 << 20) };
    for frames in [&framed, bytes] {
        let input = [b"cdcbak-store {\"version\":1,\"dir\":\"\"}\n", frames].concat();
        let mut output = Vec::new();
        let _ = server::serve(&options, &input[..], &mut output);
        let mut replies = &output[..];
        protocol::read_greeting::<ServerGreeting>(&mut replies).unwrap().unwrap();
        while protocol::read_frame::<Reply>(&mut replies).unwrap().is_some() {}
    }
    assert!(kept.iter().all(|file| std::fs::read(file).unwrap() == b"kept"));
    assert_eq!(outer.path().read_dir().unwrap().count(), 1);
    let _ =
        (protocol::read_greeting::<ServerGreeting>(&mut &bytes[..]), protocol::read_frame::<Reply>(&mut &bytes[..]));
}

/// A git index, with the shared one that it may link to, and a git config. Zeros stand for a checksum.
pub fn git_files(bytes: &[u8]) {
    let (own, shared) = bytes.split_at(bytes.iter().rposition(|&byte| byte == b'D').unwrap_or(0));
    for (hash, checksum) in [(git::index::Hash::Sha1, &[0; 20][..]), (git::index::Hash::Sha256, &[0; 32])] {
        for file in [bytes, own] {
            let _ = git::index::entries(&[file, checksum].concat(), hash, |_| Ok([shared, checksum].concat()));
        }
    }
    git::config::Config::default().update(bytes);
}

/// A path, and then lines of patterns. They must say the same of it after they have been stored.
pub fn patterns(bytes: &[u8]) {
    let _ = mounts::types_by_dir(bytes);
    let (first_line, lines) = bytes.split_at(bytes.iter().position(|&byte| byte == b'\n').unwrap_or(0));
    let source = Source::new(RawPath::of("/a/b"), RawPath::of("/c"));
    let path = source.recorded.join(&RawPath(first_line.into()));
    let typed = String::from_utf8_lossy(lines);
    for search in [Search::words(&typed), Search::glob(&typed, Case::Ignored)].into_iter().flatten() {
        search.is_match(&path, &path.name());
    }
    for dialect in [Dialect::Git, Dialect::GitIgnoringCase] {
        let _ =
            Patterns::of_gitignore(lines, &path, dialect).map(|git| git.in_dir(&source.recorded).verdict(&path, true));
    }
    let mut patterns = Patterns::default();
    let _ = patterns.add_lines(lines.into(), &path);
    patterns.report_doubts(&());
    let rule_of = |patterns: &Patterns| {
        patterns.in_source(&source.recorded, &source.on_disk).verdict(&path, true).map(Verdict::excluding_rule)
    };
    let stored = Patterns::from_lines(&patterns.to_lines(), "").unwrap();
    assert_eq!(rule_of(&stored).map(|rule| rule.is_some()), rule_of(&patterns).map(|rule| rule.is_some()));
    let mut trial = Trial::new(&patterns, &[]);
    match rule_of(&patterns).flatten() {
        Some(rule) => trial.on_excluded(&source, &path, &rule),
        None => trial.on_saved(&source, &path, true),
    }
    trial.report(&());
}

/// What `migrate` reads of other tools.
pub fn foreign(bytes: &[u8]) {
    restic::fuzz::parse_everything(bytes);
    let items = borg::parse_items(bytes).unwrap().readable;
    let words: Vec<String> = String::from_utf8_lossy(bytes).split(' ').take(8).map(Into::into).collect();
    let roots = borg::Roots::of(&items, &words, borg::WorkingDirs { recorded: Some("/cwd".as_ref()), given: None });
    let sources = roots.sources();
    for (path, _) in items.iter().filter_map(|item| roots.place(&item.path)) {
        assert!(path.names().all(|name| name.is_valid_name()) && sources.iter().any(|source| path.is_within(source)));
    }
}

#[test]
fn no_target_panics_on_noise() {
    let mut rng = crate::chunker::Rng::new(1);
    for round in 0..3000 {
        let bytes: Vec<_> = [1 + round as u8 % 2]
            .into_iter()
            .chain(rng.bytes(round % 700).iter().map(|byte| byte >> (round % 8)))
            .collect();
        [records, deltas, chains, blocks, envelopes, frames, archives, texts].iter().for_each(|target| target(&bytes));
        [git_files, patterns, containers, streams, recipes, foreign].iter().for_each(|target| target(&bytes));
    }
}
