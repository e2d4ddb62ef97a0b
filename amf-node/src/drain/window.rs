//! How many UEs a drain has on their way at once. A move makes much work at its target, and signalling comes first, so
//! the number grows and shrinks as a congestion window does.

use std::time::Duration;

const SMALLEST: f32 = 16.0;
/// The target's other work waits behind no more than these.
const LARGEST: f32 = 64.0;
/// While moves take longer, the window grows by one for each round of them, and does not double.
const BRISK: Duration = Duration::from_millis(100);

pub struct Window(f32);

impl Window {
    pub fn new() -> Self {
        Self(SMALLEST)
    }

    pub fn size(&self) -> usize {
        self.0 as usize
    }

    /// `is_congested`: new procedures are waiting at some member.
    pub fn moved(&mut self, took: Duration, is_congested: bool) {
        self.0 = match (is_congested, took < BRISK) {
            (true, _) => SMALLEST,
            (false, true) => LARGEST.min(self.0 + 1.0),
            (false, false) => LARGEST.min(self.0 + self.0.recip()),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn how_the_window_follows_the_moves() {
        let cases = [
            // Runs of moves, each as their number, their milliseconds and whether a member is congested. Then the size.
            ("a quick Set", &[(100, 10, false)][..], 64),
            ("a slow one", &[(100, 900, false)], 21),
            ("a slow one, for long", &[(3000, 900, false)], 64),
            ("signalling has to wait", &[(100, 10, false), (1, 10, true)], 16),
        ];
        for (case, runs, expected) in cases {
            let mut window = Window::new();
            for &(moves, ms, is_congested) in runs {
                (0..moves).for_each(|_| window.moved(Duration::from_millis(ms), is_congested));
            }
            assert_eq!(window.size(), expected, "{case}");
        }
    }
}
