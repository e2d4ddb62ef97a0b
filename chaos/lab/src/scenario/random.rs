//! The faults of a soak: one at a time, each undone before the next.

use std::time::Duration;

use anyhow::Context;
use rand::{Rng, seq::IndexedRandom};
use tokio::time::{Instant, sleep};

use super::{Action, Choice, Cut, During, Step, director::Director};

/// With how often each comes.
const FAULTS: [(Action, u32); 9] = [
    (Action::Kill, 8),
    (Action::Pause, 4),
    (Action::Partition, 5),
    (Action::Drain, 2),
    (Action::Restart, 2),
    (Action::RestartGnb, 1),
    (Action::SmfDown, 1),
    (Action::SmfSilent, 1),
    (Action::NrfDown, 1),
];
const CUTS: [Cut; 5] = [Cut::Peers, Cut::Gnbs, Cut::PeersInbound, Cut::PeersOutbound, Cut::All];

impl Director<'_> {
    pub(super) async fn random(&mut self, duration: Duration) -> anyhow::Result<()> {
        let (began, target) = (Instant::now(), self.target);
        let faults: Vec<_> = FAULTS.into_iter().filter(|(action, _)| target.can(*action)).collect();
        while began.elapsed() < duration {
            let (action, _) = *faults.choose_weighted(&mut self.rng, |(_, weight)| *weight)?;
            // The first node's process lives through the whole run, so that a leak would show in its memory.
            let spared = usize::from(matches!(action, Action::Kill | Action::Restart) && target.nodes.len() > 1);
            let node = target.nodes[spared..].choose(&mut self.rng).context("there is no node")?;
            let step = Step {
                node: Some(Choice::Named(node.name.clone())),
                during: self.rng.random_ratio(1, 3).then_some(During::Releases),
                duration: Some(Duration::from_millis(self.rng.random_range(200..4000))),
                from: CUTS.choose(&mut self.rng).copied().filter(|_| action == Action::Partition),
                ..Step::new(action)
            };
            self.step(&step).await.with_context(|| format!("{action} ({})", node.name))?;
            sleep(Duration::from_millis(self.rng.random_range(1000..4000))).await;
        }
        Ok(())
    }
}
