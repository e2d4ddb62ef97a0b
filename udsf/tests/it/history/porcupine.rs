//! A second opinion from a checker that we did not write.

use std::{fs::File, path::Path, process::Command};

use super::{Call, is_linearizable};

/// It must pass every sound history, and fail just those broken ones that [`is_linearizable`] fails.
pub fn assert_porcupine_agrees(sound: &[Vec<Call>], broken: &[Vec<Call>]) {
    let input = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&input, serde_json::to_vec(&[sound, broken].concat()).unwrap()).unwrap();
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["run", "--quiet", "--locked", "--manifest-path", "tests/porcupine/Cargo.toml", "--target-dir"]);
    cargo.arg(Path::new(env!("CARGO_TARGET_TMPDIR")).join("porcupine"));
    let output = cargo.stdin(File::open(&input).unwrap()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let verdicts: Vec<bool> = serde_json::from_slice(&output.stdout).unwrap();
    let (on_sound, on_broken) = verdicts.split_at(sound.len());
    println!("{} histories of {} calls", sound.len(), sound.iter().map(Vec::len).sum::<usize>());
    assert!(!on_sound.contains(&false) && on_broken.contains(&false));
    assert_eq!(on_broken, Vec::from_iter(broken.iter().map(|calls| is_linearizable(calls))));
}
