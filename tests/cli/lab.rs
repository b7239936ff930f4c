use crate::support::*;

#[test]
fn cuts_cover_the_file_and_are_those_of_a_snapshot() {
    let s = Sandbox::with_init("--chunker nc2 --hash buzhash --window 32 --avg 10K");
    s.write("f", random(1, 3_000_000));
    let (listing, mut end) = (s.ok("lab cuts f --chunker nc2 --hash buzhash --window 32 --avg 10K"), 0);
    for line in listing.lines() {
        let (offset, length) = line.split_once(' ').unwrap();
        assert_eq!(offset.parse(), Ok(end));
        end += length.parse::<u64>().unwrap();
    }
    assert_eq!(end, 3_000_000);
    s.assert_restores(&s.snapshot("f"), "f");
    assert_eq!(s.json("stats")["chunk_sizes"][0]["content_chunks"], listing.lines().count() - 1);
}

#[test]
fn every_rule_makes_real_snapshots() {
    let s = Sandbox::new();
    s.write("d/f", text(1, 300_000));
    for rule in [
        "nc1",
        "nc3",
        "weibull2 --hash rollsum",
        "weibull3",
        "chopped2 --hash rabinkarp",
        "chopped3 --hash gear32",
        "fixed",
        "fastcdc",
    ] {
        s.assert_restores(&s.snapshot(&format!("d --avg 4K --chunker {rule}")), "d");
    }
    assert_eq!(s.json("history d/f").as_array().unwrap().len(), 1);
    assert_eq!(s.json("diff latest~1 latest"), json!([]));
}

#[test]
fn sizes_on_random_data_are_those_of_theory() {
    let s = Sandbox::bare();
    let report = s.json("lab sizes --avg 4K --chunker weibull2 --svg sizes.svg");
    for figure in ["mean", "median", "p98"] {
        assert!(
            (report["measured"][figure].as_f64().unwrap() / report["expected"][figure].as_f64().unwrap() - 1.0).abs()
                < 0.03
        );
    }
    has(&s.sh("cat sizes.svg"), "share of chunks");
    assert!(!s.path(".local").exists());
}

#[test]
fn edits_reproduce_the_published_table() {
    let s = Sandbox::bare();
    let rows = s.json("lab edits --seeds 4 --svg edits.svg");
    assert_eq!(rows.as_array().unwrap().len(), 16);
    for row in rows.as_array().unwrap() {
        assert!(
            (row["found_percent"].as_f64().unwrap() - row["published_percent"].as_f64().unwrap()).abs() <= 2.5,
            "{row}"
        );
        assert!(row["resync"]["p99_bytes"].as_f64().unwrap() > row["resync"]["mean_bytes"].as_f64().unwrap());
    }
    let fixed = &s.json("lab edits --chunker fixed --size 4M --seeds 1")[0];
    assert!(fixed["resync"].is_null() && fixed["found_percent"].as_f64().unwrap() < 3.0);
}

#[test]
fn compare_works_at_equal_mean_and_recommends_flags_that_init_takes() {
    let s = Sandbox::bare();
    let mut data = text(1, 4_000_000);
    s.write("v1/f", &data);
    (1..40).for_each(|n| drop(data.splice(n * 100_000..n * 100_000, *b"inserted")));
    s.write("v2/f", &data);
    let report = s.json("lab compare v1 v2 --avg 8K --svg compare.svg");
    let rows = report["chunkers"].as_array().unwrap();
    assert!(rows.len() > 1, "{report}");
    for row in rows {
        assert!((row["mean"].as_f64().unwrap() / rows[0]["mean"].as_f64().unwrap() - 1.0).abs() < 0.04, "{row}");
        assert!(number(&row["stored_with_deltas_bytes"]) < number(&row["stored_bytes"]), "{row}");
        assert_eq!(row["duplicate_share"].as_f64().unwrap() > 0.6, row["name"] != "fixed", "{row}");
    }
    s.ok(&format!("init {}", report["recommended_flags"].as_str().unwrap()));
    let named = s.json("lab compare v1 v2 --chunker nc1,fixed --with '--hash buzhash'");
    assert_eq!(column(&named["chunkers"], "name"), ["nc1", "fixed", "exponential, buzhash, window 48"]);
}
