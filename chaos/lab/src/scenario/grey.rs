//! Faults that leave a node in the Set: too little CPU, a slow disk and a wrong clock. Other faults can meet them.

use std::time::Duration;

use amfset_peers::peers::{Fault, Matcher};
use amfset_sbi_model::NfType;
use anyhow::Context;
use futures::future::join_all;
use tokio::time::sleep;

use super::{Action, Step, deployment::Order, director::Director};

const PERCENT: u8 = 20;
const SYNC_DELAY: Duration = Duration::from_millis(400);
const CLOCK_ERROR: Duration = Duration::from_secs(7200);
const STATUS: u16 = 500;

/// How bad the fault is.
#[derive(Debug, Clone, Copy)]
pub enum Degree {
    /// Of the time, in which the node runs.
    Percent(u8),
    SyncDelay(Duration),
    /// In milliseconds.
    Ahead(i64),
}

/// One that is not undone yet.
pub(super) struct Impaired {
    node: String,
    undo: Order,
    mark: usize,
}

impl Director<'_> {
    pub(super) async fn impair(&mut self, step: &Step, nodes: Vec<String>) -> anyhow::Result<()> {
        let (order, undo) = step.action.orders().context("it strikes no node")?;
        let (degree, what) = match (step.action, step.behind) {
            (Action::Slow, _) => {
                let percent = step.percent.unwrap_or(PERCENT);
                (Degree::Percent(percent), format!("runs {percent}% of the time"))
            }
            (Action::SlowDisk, _) => {
                let delay = step.delay.unwrap_or(SYNC_DELAY);
                (Degree::SyncDelay(delay), format!("each sync takes {delay:?} longer"))
            }
            (_, Some(behind)) => (Degree::Ahead(-(behind.as_millis() as i64)), format!("clock {behind:.0?} behind")),
            (_, None) => {
                let ahead = step.ahead.unwrap_or(CLOCK_ERROR);
                (Degree::Ahead(ahead.as_millis() as i64), format!("clock {ahead:.0?} ahead"))
            }
        };
        let earlier = self.impaired.len();
        for node in &nodes {
            let mark = self.mark(&what, node);
            self.impaired.push(Impaired { node: node.clone(), undo, mark });
        }
        join_all(nodes.iter().map(|node| self.target.impair(order, node, degree)))
            .await
            .into_iter()
            .collect::<anyhow::Result<()>>()?;
        self.tell_checker();
        if let Some(duration) = step.duration {
            sleep(duration).await;
            self.mend_from(earlier).await?;
        }
        Ok(())
    }

    /// Undoes these faults from this one on.
    pub(super) async fn mend_from(&mut self, first: usize) -> anyhow::Result<()> {
        let mut outcome = Ok(());
        for Impaired { node, undo, mark } in self.impaired.split_off(first.min(self.impaired.len())) {
            outcome = outcome.and(self.target.order(undo, &[node], None).await);
            self.end_mark(mark);
        }
        self.tell_checker();
        outcome
    }

    pub(super) async fn fail_smf(&mut self, step: &Step) -> anyhow::Result<()> {
        let status = step.status.unwrap_or(STATUS);
        let (fault, what) = match step.action {
            Action::SmfDown => (Fault::Down, "answers 503".into()),
            Action::SmfSilent => (Fault::Silent, "silent".into()),
            _ => (Fault::Status(status), format!("answers {status}")),
        };
        let peers = self.target.peers().context("the SMF is not a stand-in")?;
        let (fault, mark) = (peers.inject(Matcher::to(NfType::Smf), fault), self.mark(&what, "SMF"));
        sleep(step.duration.unwrap_or_default()).await;
        self.end_mark(mark);
        if fault.hits() == 0 && !self.scenario.is_soak() {
            self.unmet(format!("{} left no evidence: no request came to the SMF", step.action));
        }
        Ok(())
    }
}
