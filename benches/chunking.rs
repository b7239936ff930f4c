//! Chunking on one core, beside the `fastcdc` and `gearhash` crates, on random bytes.

use std::hint::black_box;
use std::time::Duration;

use cdcbak::chunker::{Chunker, Settings};
use criterion::{Criterion, Throughput, criterion_group, criterion_main};

const AVG: usize = 128 << 10;

/// The same work as our default: skip min, then test every position, up to max.
fn gearhash_chunks(mut data: &[u8]) -> usize {
    let mut chunks = 0;
    while data.len() > AVG / 2 {
        let scanned = &data[AVG / 2..data.len().min(4 * AVG)];
        let found = gearhash::Hasher::default().next_match(scanned, 0xFFFF << 48);
        (data, chunks) = (&data[AVG / 2 + found.unwrap_or(scanned.len())..], chunks + 1);
    }
    chunks
}

fn chunking(criterion: &mut Criterion) {
    let mut data = vec![0; 64 << 20];
    blake3::Hasher::new().finalize_xof().fill(&mut data);
    let mut group = criterion.benchmark_group("chunking");
    group.throughput(Throughput::BytesDecimal(data.len() as u64)).sample_size(30);
    group.warm_up_time(Duration::from_secs(1)).measurement_time(Duration::from_secs(3));
    for (name, min) in [("cdcbak", AVG / 2), ("cdcbak with min at a quarter", AVG / 4)] {
        let mut settings = Settings::default();
        settings.min = Some(min as u64);
        let chunker = Chunker::new(settings.solve().unwrap()).unwrap();
        group.bench_function(name, |bencher| bencher.iter(|| chunker.slice(black_box(&data)).count()));
    }
    group.bench_function("fastcdc crate", |bencher| {
        bencher.iter(|| fastcdc::v2020::FastCDC::new(black_box(&data), AVG / 4, AVG, 4 * AVG).count())
    });
    group.bench_function("gearhash crate", |bencher| bencher.iter(|| gearhash_chunks(black_box(&data))));
}

criterion_group!(benches, chunking);
criterion_main!(benches);
