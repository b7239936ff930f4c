//! The seconds that our zstd library alone needs for a file, in memory, in 2 MiB blocks on all cores.
//!
//!     cargo bench --bench zstd_floor -- FILE

use std::sync::Mutex;
use std::time::Instant;

fn main() {
    let Some(path) = std::env::args().skip(1).find(|argument| !argument.starts_with("--")) else {
        return println!("give a file");
    };
    let data = std::fs::read(path).unwrap();
    let (blocks, started) = (Mutex::new(data.chunks(2 << 20)), Instant::now());
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().unwrap().get() {
            scope.spawn(|| {
                let (mut compressor, mut out) = (zstd::bulk::Compressor::new(3).unwrap(), Vec::with_capacity(3 << 20));
                for block in std::iter::from_fn(|| blocks.lock().unwrap().next()) {
                    compressor.compress_to_buffer(block, &mut out).unwrap();
                }
            });
        }
    });
    println!("{:.2}", started.elapsed().as_secs_f64());
}
