//! Whether the Set can spare a member, and what its drain would do.

use std::sync::Arc;

use amfset_edge::Registry;
use amfset_set::{DrainOptions, Membership, Name, Phase, Reason, State, View};
use amfset_types::stored_struct;
use amfset_udsf::Store;
use serde::{Deserialize, Serialize};

/// What a drain would do.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct DrainPlan {
    pub target: Name,
    pub connected_ues: u64,
    /// RAN nodes that reach no other member.
    pub stranded: Vec<String>,
}

stored_struct!(DrainPlan { 1: target, 2: connected_ues, 3: stranded });

pub struct Planner {
    pub set: Arc<Membership>,
    pub store: Arc<dyn Store>,
    pub registry: Arc<Registry>,
    /// `None` if the store does not run in the AMFs.
    pub quorum: Option<Quorum>,
}

/// The majority that a store inside the AMFs needs.
pub struct Quorum {
    /// The store's configured members. Those that are no AMF are taken to be up.
    pub listed: Vec<String>,
}

impl Planner {
    /// Checks that this member can be spared and, unless it is a dry run, enters the first phase in the `set` record.
    pub async fn begin(
        &self,
        options: DrainOptions,
        dry_run: bool,
        connected_ues: impl Fn() -> u64,
    ) -> Result<DrainPlan, String> {
        options.validate()?;
        let spare = self.store.can_spare_this_member().await;
        let (name, connected_ues) = (self.set.name(), connected_ues());
        let plan = self.set.update(|view| {
            let me = self.set.me(view).ok_or("it is not in the Set at the moment")?;
            let target = view.backup(name, view.first_pointer(name), Reason::Removal);
            let target = target.ok_or("it is the last AMF that serves")?.name.clone();
            let stranded = self.registry.reached_only_by(view, me).iter().map(ToString::to_string).collect();
            let plan = DrainPlan { target, connected_ues, stranded };
            if me.state == State::Serving {
                spare.clone().map_err(|error| error.to_string())?;
                self.quorum.iter().try_for_each(|quorum| quorum.holds_without_one(view))?;
                if let (Some(node), false) = (plan.stranded.first(), options.force) {
                    return Err(format!("{node} reaches no other member and would lose its AMF; --force goes ahead"));
                }
                if !dry_run {
                    view.set_state(name, State::Draining { phase: Phase::Finishing, options });
                }
            }
            Ok(plan)
        });
        plan.await.map_err(|error| error.to_string())?
    }
}

impl Quorum {
    /// The store knows who is up now, but a drained member may be stopped at any moment.
    fn holds_without_one(&self, view: &View) -> Result<(), String> {
        let voters = || view.members.values().filter(|member| member.amf.is_some());
        let witnesses = self.listed.iter().filter(|name| !view.members.contains_key(name.as_str())).count();
        let (left, all) = (view.serving().count().saturating_sub(1) + witnesses, voters().count() + witnesses);
        if left * 2 > all {
            return Ok(());
        }
        let away: Vec<_> = voters().filter(|member| !member.is_serving()).map(|member| &*member.name).collect();
        let away = if away.is_empty() { String::new() } else { format!("; not serving: {}", away.join(", ")) };
        Err(format!("the store needs a majority, and {left} of {all} would be left{away}"))
    }
}

#[cfg(test)]
mod tests {
    use amfset_set::samples::{amf, front, view_of};

    use super::*;

    #[test]
    fn when_the_store_can_spare_another_amf() {
        let cases = [
            // The AMFs, those of them that are drained, the store's other members, and the refusal.
            (3, &[][..], &[][..], None),
            (3, &["amf-3"], &[], Some("1 of 3 would be left; not serving: amf-3")),
            (5, &["amf-3"], &[], None),
            (2, &[], &[], Some("1 of 2 would be left")),
            (2, &[], &["witness"], None),
        ];
        for (amfs, drained, witnesses, expected) in cases {
            let mut view = view_of((1..=amfs).map(amf).chain([front()]));
            drained.iter().for_each(|name| view.set_state(name, State::Drained));
            let listed =
                (1..=amfs).map(|n| format!("amf-{n}")).chain(witnesses.iter().map(|name: &&str| name.to_string()));
            let refusal = Quorum { listed: listed.collect() }.holds_without_one(&view).err();
            assert_eq!(refusal, expected.map(|rest| format!("the store needs a majority, and {rest}")));
        }
    }
}
