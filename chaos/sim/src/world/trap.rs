//! Stopping a node between two of its actions.

use std::sync::{Arc, Weak};

use amfset_node::{Action, Moment, Point, Probe};
use async_trait::async_trait;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::{World, members::Members};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    Kill,
    Crash,
    Pause,
    /// The trap only tells that the point has come.
    Not,
}

type Condition = Box<dyn FnMut(u8, &Point) -> bool + Send>;

pub(super) struct Snare {
    condition: Mutex<Condition>,
    stop: Stop,
    victim: Mutex<Option<(u8, Point)>>,
    sprung: CancellationToken,
}

/// It springs once. Dropping it takes it away.
#[must_use]
pub struct Trap(Arc<Snare>);

impl Trap {
    /// The node that it stopped, and where.
    pub fn sprung(&self) -> Option<(u8, Point)> {
        self.0.victim.lock().clone()
    }

    pub async fn until_sprung(&self) {
        self.0.sprung.cancelled().await;
    }
}

impl World {
    /// Stops whichever node reaches the `nth` point from now, counted from 0. Each commit and each send has two: before
    /// and after.
    pub fn stop_at(&self, nth: usize, stop: Stop) -> Trap {
        let mut points = 0..;
        self.stop_when(move |_, _| points.next() == Some(nth), stop)
    }

    /// `condition` sees each node's every point, until it holds.
    pub fn stop_when(&self, condition: impl FnMut(u8, &Point) -> bool + Send + 'static, stop: Stop) -> Trap {
        let (victim, sprung) = Default::default();
        let snare = Arc::new(Snare { condition: Mutex::new(Box::new(condition)), stop, victim, sprung });
        self.members.snares.lock().push(Arc::downgrade(&snare));
        Trap(snare)
    }
}

pub(super) struct Tripwire {
    pub node: u8,
    pub members: Weak<Members>,
}

impl Tripwire {
    fn trips(&self, point: &Point) -> Option<Stop> {
        let members = self.members.upgrade()?;
        let Point { ue, action, moment, what } = point;
        if members.config.verbose && (*action, *moment) == (Action::Commit, Moment::After) {
            members.trace.inside(format!("amf-{} commits {ue}: {what}", self.node));
        }
        let snare = {
            let mut snares = members.snares.lock();
            snares.retain(|snare| snare.upgrade().is_some_and(|snare| !snare.sprung.is_cancelled()));
            snares.iter().filter_map(Weak::upgrade).find(|snare| snare.condition.lock()(self.node, point))?
        };
        members.trace.note(None, format!("{moment:?} {action:?} of {what} for {ue}:"));
        members.stop(self.node, snare.stop);
        *snare.victim.lock() = Some((self.node, point.clone()));
        snare.sprung.cancel();
        Some(snare.stop)
    }
}

#[async_trait]
impl Probe for Tripwire {
    async fn at(&self, point: Point) {
        match self.trips(&point) {
            None | Some(Stop::Not) => {}
            // The task is not polled again until its node is resumed.
            Some(Stop::Pause) => tokio::task::yield_now().await,
            Some(Stop::Kill | Stop::Crash) => std::future::pending().await,
        }
    }
}
