//! Events at the wrong moment.

use super::{bench::Bench, script::Script};
use crate::{CallError, Event, UeContext};

/// The bench checks each step. After it nobody answers any more, so only stored timers can end what was begun.
#[test]
fn any_event_in_any_state_leaves_a_context_that_comes_to_rest() {
    let life = Script::whole_life().bench;
    let from_the_runtime = [
        Event::Order { number: 1, order: crate::Order::Release },
        Event::ReleaseBinding,
        Event::Rebind { new_amf_ue_ngap_id: true },
        Event::Resumed { stale: false },
        Event::Resumed { stale: true },
    ];
    let events: Vec<_> = life.history.iter().map(|(_, event)| event.clone()).chain(from_the_runtime).collect();
    for (state, _) in &life.history {
        for event in &events {
            let mut bench = Bench { ids: life.ids.clone(), ..Bench::new(life.now) };
            bench.contexts.insert(state.key().clone(), state.clone());
            if bench.step(state.key(), event.clone()) == crate::Outcome::Ignored {
                continue;
            }
            let refuse = |_: &_| Ok::<_, CallError>(amfset_sbi_model::ProblemDetails::status(403).into());
            let at_rest = (0..40).any(|_| {
                bench.answer(refuse);
                let waits = |ue: &UeContext| ue.is_busy() || ue.connections.iter().any(|n2| n2.is_unconfirmed());
                !bench.contexts.values().any(waits) || !bench.expire()
            });
            let stuck = bench
                .contexts
                .values()
                .find(|ue| ue.is_busy() || ue.connections.iter().any(|n2| !n2.is_live() || !ue.is_registered()));
            assert!(at_rest && stuck.is_none(), "{event:?}\nin {state:?}\nleaves {stuck:?}");
        }
    }
}
