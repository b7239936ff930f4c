//! Random edits, snapshots, forgets, rewrites, prunes and lost indexes, against a model of what each snapshot holds.

use std::collections::BTreeMap;

use crate::support::*;

fn edit(s: &Sandbox, rng: &mut Rng) {
    let (name, files) =
        (format!("d/{}/{}.{}", rng.below(3), rng.below(4), ["a", "b", "c"][rng.below(3)]), s.files("d"));
    let Some(old) = files.get(rng.below(files.len() + 2)) else {
        return s.write(name, [text, random][rng.below(2)](rng.below(6) as u64, rng.below(150_000)));
    };
    let mut bytes = s.read(old);
    let at = rng.below(bytes.len() + 1);
    match rng.below(6) {
        0 => return std::fs::remove_file(old).unwrap(),
        1 => drop(bytes.splice(at..at, rng.bytes(300))),
        2 => bytes.truncate(at),
        _ => sprinkle(&mut bytes, at as u64, 3000),
    }
    s.write(if rng.below(3) == 0 { s.path(name) } else { old.clone() }, bytes);
}

fn run(seed: u64, flags: &str) {
    let (s, rng, mut model) = (Sandbox::with_init(flags), &mut Rng::new(seed), BTreeMap::new());
    s.write("d/first", "first");
    let (mut chained, mut max_depth) = (random(seed, 60_000), 0);
    for step in 0..70 {
        let chosen = model.keys().nth(rng.below(model.len().max(1))).cloned();
        match (rng.below(10), chosen) {
            (0 | 1, Some(id)) if model.len() > 2 => {
                s.ok(&format!("forget {id}"));
                model.remove(&id);
            }
            (2, Some(id)) => {
                let suffix = ["a", "b", "c"][rng.below(3)];
                for one in s.json(&format!("rewrite {id} --forget --exclude '*.{suffix}'")).as_array().unwrap() {
                    let mut files: Vec<String> = model.remove(&id).unwrap();
                    files.retain(|line| !line.contains(&format!(".{suffix}\"")));
                    model.insert(one["id"].as_str().unwrap().to_owned(), files);
                }
                // A rewrite may leave a snapshot alone only if nothing in it is excluded.
                if let Some(files) = model.get(&id) {
                    let excluded = files.iter().find(|line| line.contains(&format!(".{suffix}\"")));
                    assert_eq!(excluded, None, "seed {seed}, step {step}");
                }
            }
            (3 | 4, _) => {
                s.ok(&format!("prune --max-unused {}", [0, 5, 30][rng.below(3)]));
                assert_eq!(s.exits(0, "stats").stderr, "");
            }
            (5, _) => s.drop_index(),
            _ => {
                (0..1 + rng.below(6)).for_each(|_| edit(&s, rng));
                s.write("d/step", step.to_string());
                revise(&mut chained, step, 4000);
                s.write(format!("d/chained.{}", ["a", "b", "c"][step as usize / 24]), &chained);
                model.insert(s.snapshot("d"), s.describe("d"));
                max_depth = max_depth.max(s.max_depth());
                if model.len() > 6 {
                    s.ok("forget --keep-last 4");
                    let left = s.ids();
                    model.retain(|id, _| left.contains(id));
                    assert_eq!(model.len(), 4);
                }
            }
        }
        for (id, files) in &model {
            assert_eq!(&s.restored(id, "d"), files, "seed {seed}, step {step}");
        }
    }
    assert!(max_depth >= 3, "{max_depth}");
    assert_eq!(s.ids().len(), model.len());
    s.ok("check --read-data");
}

#[test]
fn plain() {
    run(1, "--avg 8K");
}

#[test]
fn encrypted() {
    run(2, "--avg 2K --encrypt");
}
