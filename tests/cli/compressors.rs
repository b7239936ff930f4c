//! What real compressors write is unpacked, and comes back.

use std::io::Write;

use crate::support::*;

/// Prose of two spans, with noise and zeros in it.
fn prepared() -> Sandbox {
    let s = Sandbox::new();
    s.write("long", [text(1, 1_900_000), random(1, 70_000), vec![0; 100_000], text(2, 300_000)].concat());
    s.write("short", text(3, 150_000));
    s.sh("mkdir d");
    s
}

/// Each file of `d` must be unpacked, and come back. Returns those that took the tokens form, even in part.
fn in_tokens_form(s: &Sandbox) -> Vec<String> {
    let run = s.exits(0, "-v snapshot d");
    let said = run.stderr + &run.stdout;
    let notes: Vec<&str> = said.lines().filter(|line| line.contains(" predicted, ")).collect();
    assert_eq!(notes.len(), s.files("d").len(), "{said}");
    s.assert_restores("latest", "d");
    let with_tokens = notes.iter().filter(|note| !note.ends_with(" 0 B as tokens"));
    with_tokens.map(|note| note.split_once("/d/").unwrap().1.split_once(':').unwrap().0.into()).collect()
}

#[test]
fn zlib_and_its_kin_are_predicted_so_well_that_all_their_files_cost_one_text() {
    let s = prepared();
    s.sh("cdcbak -q snapshot long short");
    s.write(
        "make.py",
        "import zlib
def write(name, *settings):
    packer = zlib.compressobj(settings[0], zlib.DEFLATED, *settings[1:])
    open(f'd/{name}{settings}', 'wb').write(packer.compress(open(name, 'rb').read()) + packer.flush())
for level in range(10):
    for strategy in [zlib.Z_DEFAULT_STRATEGY, zlib.Z_FILTERED, zlib.Z_FIXED]:
        write('short', level, 15, 8, strategy)
write('short', 6, 15, 9)
write('short', 6, 12, 8)
write('long', 6, 31, 8)",
    );
    s.sh("python3 make.py; for level in {1..9}; do gzip -$level < short > d/gzip$level; done
          gzip -9 < long > d/gzip-long; pigz < long > d/pigz; gzip --rsyncable < short > d/rsyncable
          zip -q d/plain.zip short; zip -q -fz d/64.zip short; zip -q - - < short | cat > d/streamed.zip
          jar --create --no-manifest --file d/java.jar short");
    let before = s.size_of("repo");
    assert_eq!(in_tokens_form(&s), [""; 0]);
    let added = s.size_of("repo") - before;
    assert!(added < s.size_of("d") / 100, "{added}");
}

#[test]
fn other_compressors_are_unpacked_too() {
    let s = prepared();
    s.write(
        "pack.go",
        r#"package main
import ("compress/gzip"; "io"; "os"; "strconv")
func main() {
    level, _ := strconv.Atoi(os.Args[1])
    writer, _ := gzip.NewWriterLevel(os.Stdout, level)
    io.Copy(writer, os.Stdin)
    writer.Close()
}"#,
    );
    s.write(
        "make.py",
        "import zlib
for strategy in [zlib.Z_RLE, zlib.Z_HUFFMAN_ONLY]:
    for level in range(1, 10):
        packer = zlib.compressobj(level, zlib.DEFLATED, 15, level, strategy)
        open(f'd/zlib{level}-{strategy}', 'wb').write(packer.compress(open('short', 'rb').read()) + packer.flush())",
    );
    s.sh("python3 make.py; go build pack.go; for level in -2 1 2 6 9; do ./pack $level < long > d/go$level; done
          for level in 1 6 9 12; do libdeflate-gzip -$level < short > d/libdeflate$level; done
          libdeflate-gzip < long > d/libdeflate-long; zopfli --i1 -c short > d/zopfli
          7z a -bso0 -tzip d/7.zip short; 7z a -bso0 -tgzip -mx1 d/7.gz long");
    let short = s.read("short");
    for level in 1..10 {
        let mut miniz = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::new(level));
        miniz.write_all(&short).unwrap();
        s.write(format!("d/miniz{level}"), miniz.finish().unwrap());
        // This is zlib-ng, ported to Rust.
        let mut buffer = vec![0; 2 * short.len()];
        let config = zlib_rs::DeflateConfig::new(level as i32);
        s.write(format!("d/zlib-ng{level}"), zlib_rs::compress_slice(&mut buffer, &short, config).0);
    }
    let in_tokens_form = in_tokens_form(&s);
    assert!(["go1", "zopfli", "7.zip"].iter().all(|name| in_tokens_form.contains(&name.to_string())));
}
