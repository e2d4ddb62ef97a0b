//! Each property on seeded damage to its examples.

use std::{fs, panic::catch_unwind, path::Path};

use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};

const TOKENS: [&[u8]; 12] = [
    b"0",
    b"-1",
    b"99999999999999999999",
    b"\"",
    b"[",
    b"{}",
    b"\r\n",
    b"--",
    b"\0",
    b"\xff\xff\xff\xff\x0f",
    "é".as_bytes(),
    b"=",
];

fn damaged(examples: &[Vec<u8>], random: &mut StdRng) -> Vec<u8> {
    let mut input = examples.choose(random).unwrap().clone();
    for _ in 0..random.random_range(1..4) {
        let (other, start) = (examples.choose(random).unwrap(), random.random_range(0..=input.len()));
        let new = match random.random_range(0..6) {
            0 => Vec::new(),
            1 => TOKENS.choose(random).unwrap().to_vec(),
            2 => other
                .iter()
                .skip(random.random_range(0..other.len()))
                .take(random.random_range(1..40))
                .copied()
                .collect(),
            3 => vec![random.random()],
            _ => Vec::from_iter(input.get(start).map(|octet| octet ^ (1 << random.random_range(0..3)))),
        };
        let end = input.len().min(start + *[0, 1, 1, 1, new.len(), 9].choose(random).unwrap());
        input.splice(start..end, new);
    }
    input
}

/// `AMFSET_SEEDS` asks for more.
fn holds(name: &str, property: fn(&[u8]) -> bool) {
    let folder = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples").join(name)).unwrap();
    let mut examples: Vec<_> = folder.map(|entry| fs::read(entry.unwrap().path()).unwrap()).collect();
    examples.sort();
    examples.iter().for_each(|example| assert!(property(example), "{}", example.escape_ascii()));
    let (seeds, mut accepted) = (std::env::var("AMFSET_SEEDS").map_or(400, |seeds| seeds.parse().unwrap()), 0);
    for seed in 0..seeds {
        let input = damaged(&examples, &mut StdRng::seed_from_u64(seed));
        let verdict = catch_unwind(|| property(&input));
        accepted += u64::from(verdict.unwrap_or_else(|_| panic!("seed {seed}: {}", input.escape_ascii())));
    }
    println!("{name}: {accepted} of {seeds} inputs accepted");
    assert!(accepted > seeds / 100 && accepted < seeds);
}

#[test]
fn multipart() {
    holds("multipart", crate::multipart);
}

#[test]
fn filter() {
    holds("filter", crate::filter);
}

#[test]
fn configuration() {
    holds("configuration", crate::configuration);
}

#[test]
fn context() {
    holds("context", crate::context);
}

#[test]
fn backup() {
    holds("backup", crate::backup);
}
