//! Calling the procedures of `amfset-core`, with all that they may know of the world.

use std::sync::Arc;

use amfset_core::{Env, Event, Finished, Outcome, Settings, step_at};
use amfset_set::{Membership, SetClock, View};

use crate::{AnyUeSubscriptions, Current, Delivery, Identifiers, Topology, table::Loaded};

pub struct Stepper {
    pub settings: Settings,
    pub set: Arc<Membership>,
    pub current: Arc<Current>,
    pub topology: Arc<dyn Topology>,
    pub identifiers: Arc<Identifiers>,
    pub subscriptions: Arc<dyn AnyUeSubscriptions>,
    pub clock: SetClock,
}

impl Stepper {
    /// After an error the context must be thrown away.
    pub(super) fn step(
        &self,
        view: &View,
        loaded: &mut Loaded,
        event: &Event,
        finished: &mut Vec<Finished>,
    ) -> Result<Outcome, Delivery> {
        let mut ids = self.identifiers.draw();
        let mut env = Env {
            now: self.clock.now(),
            settings: &self.settings,
            amf: &*self.current.identity().ok_or(Delivery::Retry)?,
            ran: &*self.topology.ran(view, self.set.me(view)),
            ids: &mut ids,
            any_ue_subscriptions: &self.subscriptions.any_ue(),
            finished,
        };
        let outcome = step_at(&mut loaded.ue, event, &mut env, self.clock.wall());
        loaded.awaited.retain(|awaited| loaded.ue.effects().any(|(id, _)| id == *awaited));
        if ids.ran_out() { Err(Delivery::Retry) } else { Ok(outcome) }
    }
}
