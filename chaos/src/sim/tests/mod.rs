mod defects;

use super::*;

fn assert_pass(seeds: impl IntoIterator<Item = u64>) {
    for seed in seeds {
        let outcome = play(seed, false, None);
        assert!(outcome.passed(), "{outcome}");
    }
}

#[test]
fn a_share_of_the_seeds_passes() {
    assert_pass(0..40);
}

#[test]
fn a_seed_replays_exactly_and_another_tells_another_story() {
    let traces: Vec<_> = (0..8).map(|seed| play(seed, false, None).trace).collect();
    for (seed, first) in (0..).zip(&traces) {
        let mut again = replay(seed).trace;
        again.retain(|entry| !matches!(entry.what, crate::trace::What::Inside(_)));
        assert!(first.len() > 30 && *first == again, "seed {seed}");
    }
    assert!(traces.windows(2).all(|pair| pair[0] != pair[1]));
}
