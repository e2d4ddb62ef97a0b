//! Whether a deployment's command has done anything. One that exits with 0 and strikes nothing would pass any run.

use std::time::Duration;

use amfset_node::admin::{NodeState, Status};
use amfset_sbi_model::Request;
use tokio::time::{Instant, sleep, timeout};

use super::{Action, director::Director};

/// A sound node says sooner that it is ready.
const PROMPT: Duration = Duration::from_millis(250);
const STATUS_PATIENCE: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(100);
/// Longer than SCTP takes to give up a peer that it is cut off from.
const NOTICE: Duration = Duration::from_secs(30);
/// For what shows at once.
const GLANCE: Duration = Duration::from_secs(2);

/// The node and the gNBs before the fault.
pub(super) struct Before {
    pid: Option<u32>,
    associations_lost: u64,
}

impl Director<'_> {
    /// Nothing for a lab, whose processes the run strikes itself.
    pub(super) async fn before_fault(&self, node: &str) -> Option<Before> {
        if self.target.lab().is_some() {
            return None;
        }
        let pid = self.glimpse().await.and_then(|status| Some(status.node(node)?.pid));
        Some(Before { pid, associations_lost: self.recorder.lock().associations_lost })
    }

    /// Waits until the fault shows, so a partition lasts at least until it has been noticed.
    pub(super) async fn seek_evidence(&mut self, action: Action, node: &str, before: Option<Before>) {
        let Some(before) = before else { return };
        let (began, patience) = (Instant::now(), if action == Action::Partition { NOTICE } else { GLANCE });
        while !self.shows(action, node, &before).await {
            if began.elapsed() > patience {
                return self.unmet(format!("{action} left no evidence: {node} serves as before, so check its command"));
            }
            sleep(POLL).await;
        }
    }

    async fn shows(&self, action: Action, node: &str, before: &Before) -> bool {
        let Some(own) = self.target.admin_of(node) else { return false };
        if self.recorder.lock().associations_lost > before.associations_lost && action != Action::Pause {
            return true;
        }
        if !matches!(timeout(PROMPT, own.send(Request::get("/readyz"))).await, Ok(Ok(_))) {
            return true;
        }
        // A supervisor may have started another process already.
        let Some(status) = self.glimpse().await else { return true };
        status.node(node).is_none_or(|it| it.state == NodeState::Failed || !it.heard || Some(it.pid) != before.pid)
    }

    async fn glimpse(&self) -> Option<Status> {
        timeout(STATUS_PATIENCE, self.target.admin.status_with(false)).await.ok()?.ok()
    }
}
