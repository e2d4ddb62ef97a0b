//! The faults of a soak. Each, or each few that meet, is undone before the next.

use std::time::Duration;

use anyhow::Context;
use rand::{
    Rng,
    rngs::StdRng,
    seq::{IndexedRandom, SliceRandom},
};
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
const GREY_FAULTS: [(Action, u32); 5] =
    [(Action::Slow, 4), (Action::SlowDisk, 3), (Action::Clock, 3), (Action::SmfErrors, 2), (Action::Pause, 3)];
const STATUSES: [u16; 7] = [401, 408, 429, 500, 502, 503, 504];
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

    pub(super) async fn grey(&mut self, duration: Duration) -> anyhow::Result<()> {
        let (began, target) = (Instant::now(), self.target);
        let faults: Vec<_> = GREY_FAULTS.into_iter().filter(|(action, _)| target.can(*action)).collect();
        let mut names: Vec<_> = target.nodes.iter().map(|node| Choice::Named(node.name.clone())).collect();
        while began.elapsed() < duration {
            let (action, _) = *faults
                .choose_weighted(&mut self.rng, |(_, weight)| *weight)
                .context("no grey fault has its commands")?;
            names.shuffle(&mut self.rng);
            for step in grey_steps(action, &names, target.can(Action::Kill), &mut self.rng) {
                self.step(&step).await.with_context(|| step.action.to_string())?;
            }
        }
        Ok(())
    }
}

/// `nodes` are in the order in which they are struck.
fn grey_steps(action: Action, nodes: &[Choice], can_kill: bool, rng: &mut StdRng) -> Vec<Step> {
    let on = |index: usize, action| Step { node: nodes.iter().cycle().nth(index).cloned(), ..Step::new(action) };
    let seconds = |rng: &mut StdRng, most: f64| Some(Duration::from_secs_f64(rng.random_range(1.0..most)));
    let wait = |rng: &mut StdRng, most| Step { duration: seconds(rng, most), ..Step::new(Action::Wait) };
    let node = if rng.random() { Some(Choice::All) } else { nodes.first().cloned() };
    let mut steps = match action {
        Action::Slow => vec![Step { node, percent: Some(rng.random_range(10..50)), ..Step::new(action) }],
        Action::SlowDisk => {
            vec![Step { node, delay: Some(Duration::from_millis(rng.random_range(20..500))), ..Step::new(action) }]
        }
        Action::Clock if rng.random() => vec![Step { ahead: seconds(rng, 86_400.0), ..on(0, action) }],
        Action::Clock => vec![Step { behind: seconds(rng, 86_400.0), ..on(0, action) }],
        Action::Pause => vec![on(0, action), wait(rng, 4.0), on(1, action), on(0, Action::Resume)],
        _ => vec![Step { status: STATUSES.choose(rng).copied(), duration: seconds(rng, 6.0), ..Step::new(action) }],
    };
    steps.push(wait(rng, 8.0));
    if can_kill && action != Action::Pause && rng.random_ratio(1, 3) {
        steps.extend([on(1, Action::Kill), wait(rng, 5.0)]);
    }
    steps.extend([Step::new(Action::Recover), wait(rng, 4.0)]);
    steps
}
