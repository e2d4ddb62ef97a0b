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
fn the_seeds_that_have_found_a_defect_pass() {
    assert_pass([
        2117, 3243, 3331, 4336, 4646, 4854, 5796, 6104, 6356, 6398, 7475, 8191, 8237, 8871, 10297, 11292, 11869, 12000,
        12533, 13526, 15715, 16322, 16528, 18197, 18496, 19937, 19999, 21433, 23635, 29021, 29672, 29866, 31521, 32845,
        35458, 37473, 39323, 41535, 42334, 43072, 44614, 45656, 47045, 54101, 54181, 54508, 60556, 62820, 64551, 71331,
        72440, 80652, 82575, 84436, 84831, 86859, 97455, 98947, 105146, 105657, 117754, 1066, 1120, 1307, 3047,
        900002850, 900005080, 900006841, 900010217, 900016329, 900017848, 5263, 700001641, 1001961, 1002938, 1006942,
        2007079, 2017026, 2021743, 2034102, 2036316, 2040691, 2046006, 3005272, 3011299, 3021846, 640003366, 640004176,
        11028977, 11040102, 11048496, 11051242, 11054214, 20008598, 20115505, 20701077, 20824770, 21179970, 21200905,
        21576429, 22070777, 22389070, 23262275, 23335150, 23427519, 23565328, 24739209, 26087397, 28013645, 28126314,
        28383172, 1653953624,
    ]);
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
