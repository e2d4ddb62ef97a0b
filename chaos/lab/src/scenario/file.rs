//! A scenario file.

use std::{path::Path, time::Duration};

use amfset_checker::Promise;
use amfset_node::{
    config::{self, Error},
    set::DrainOptions,
};
use amfset_peers::peers::Subscriber;
use amfset_sctp::Backend;
use amfset_types::{Plmn, Snssai, Supi, Tac};
use serde::Deserialize;

use super::{Action, Deployment, During, Step, catalogue};
use crate::lab::Store;

const MOST_UES: u32 = 1_000_000;
const MOST_GNBS: u32 = 256;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scenario {
    /// A built-in scenario's name, or the stem of the file.
    #[serde(skip)]
    pub name: String,
    #[serde(default)]
    pub description: String,
    #[serde(default = "ues")]
    pub ues: u32,
    #[serde(default)]
    pub seed: u64,
    /// Procedures a second, beside the steps.
    #[serde(default = "rate")]
    pub rate: u32,
    #[serde(default)]
    pub mix: Mix,
    /// Beyond the promises, no procedure may fail or need a second attempt.
    #[serde(default)]
    pub seamless: bool,
    /// Promises that the store under test does not make. The report names them.
    #[serde(default)]
    pub waive: Vec<Promise>,
    pub lab: Option<LabSettings>,
    pub deployment: Option<Deployment>,
    #[serde(default)]
    pub ran: RanSettings,
    #[serde(default)]
    pub subscribers: Subscribers,
    #[serde(default)]
    pub drain: DrainOptions,
    #[serde(rename = "step")]
    pub steps: Vec<Step>,
}

fn ues() -> u32 {
    1000
}

fn rate() -> u32 {
    200
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mix {
    /// AN Release and Service Request.
    #[default]
    Cycles,
    /// Also paging, registration update, handover, session modification and deregistration.
    Full,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LabSettings {
    pub nodes: Option<u8>,
    pub store: Store,
    pub front: bool,
    pub sctp: Backend,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RanSettings {
    pub gnbs: u32,
    /// The gNBs know nothing of AMF Sets. By default they do, unless there is a front.
    pub plain: Option<bool>,
    pub first_id: u32,
    pub plmn: Plmn,
    pub tac: Tac,
}

impl Default for RanSettings {
    fn default() -> Self {
        Self { gnbs: 2, plain: None, first_id: 1, plmn: Plmn::TEST, tac: Tac(1) }
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Subscribers {
    /// The others follow it. By default number 1 of the PLMN.
    pub first: Option<Supi>,
    #[serde(with = "hex")]
    pub k: [u8; 16],
    #[serde(with = "hex")]
    pub opc: [u8; 16],
    pub slice: Snssai,
    pub dnn: String,
}

impl Default for Subscribers {
    fn default() -> Self {
        let Subscriber { k, opc, .. } = Subscriber::default();
        Self { first: None, k, opc, slice: Snssai { sst: 1, sd: None }, dnn: "internet".into() }
    }
}

pub(super) fn require(holds: bool, complaint: impl Into<String>) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error(complaint.into())) }
}

impl Scenario {
    /// A built-in scenario by its name, or else a file.
    pub fn find(name: &str) -> Result<Self, Error> {
        let path = Path::new(name);
        if let Some(found) = catalogue::all()?.into_iter().find(|scenario| scenario.name == name) {
            return Ok(found);
        }
        let is_file = path.exists() || path.extension().is_some();
        require(is_file, format!("`{name}` is neither a scenario nor a file; `amfset chaos list` names them"))?;
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into();
        Ok(Self { name, ..config::read(path)? })
    }

    pub fn has_front(&self) -> bool {
        match &self.deployment {
            Some(deployment) => !deployment.fronts.is_empty(),
            None => self.lab.as_ref().is_some_and(|lab| lab.front),
        }
    }

    pub(super) fn store(&self) -> Option<Store> {
        self.deployment.is_none().then(|| self.lab.clone().unwrap_or_default().store)
    }

    pub(super) fn has(&self, action: Action) -> bool {
        self.steps.iter().any(|step| step.action == action)
    }

    pub(super) fn is_soak(&self) -> bool {
        self.steps.iter().any(|step| step.action.is_soak())
    }

    /// Whether its lab starts on an older release. See [`super::run_from`].
    pub fn needs_older_release(&self) -> bool {
        self.steps.iter().any(|step| step.action.changes_release())
    }

    /// Whether an older release is given if, and only if, it needs one.
    pub fn check_older_release(&self, is_given: bool) -> Result<(), Error> {
        let (name, is_needed) = (&self.name, self.needs_older_release());
        require(is_given || !is_needed, format!("{name} needs --from, with the executable of the older release"))?;
        require(is_needed || !is_given, format!("--from is for upgrade steps, and {name} has none"))
    }

    /// Sets how long its random faults go on.
    pub fn set_duration(&mut self, duration: Duration) -> Result<(), Error> {
        require(self.is_soak(), format!("--duration is for random faults, and {} has none", self.name))?;
        let random = self.steps.iter_mut().filter(|step| step.action.is_soak());
        random.for_each(|step| step.duration = Some(duration));
        Ok(())
    }

    /// The SUPI of UE `n`, counted from 0.
    pub(super) fn supi(&self, n: u32) -> Result<Supi, Error> {
        let home = format!("imsi-{}{}", self.ran.plmn.mcc(), self.ran.plmn.mnc());
        let first = self.subscribers.first.as_ref().map_or_else(|| format!("{home:0<19}1"), Supi::to_string);
        let supi = first.strip_prefix(&home).and_then(|msin| {
            let (width, number) = (msin.len(), msin.parse::<u64>().ok()? + u64::from(n));
            Some(format!("{home}{number:0width$}")).filter(|supi| supi.len() == first.len())?.parse().ok()
        });
        let (plmn, ues) = (self.ran.plmn, self.ues);
        supi.ok_or_else(|| Error(format!("`subscribers.first` must be the first of {ues} IMSIs of PLMN {plmn}")))
    }

    pub fn validate(&self) -> Result<(), Error> {
        self.check().map_err(|error| Error(format!("{}: {error}", self.name)))
    }

    fn check(&self) -> Result<(), Error> {
        require((1..=MOST_UES).contains(&self.ues), format!("`ues` must be from 1 to {MOST_UES}"))?;
        require((1..=MOST_GNBS).contains(&self.ran.gnbs), format!("`ran.gnbs` must be from 1 to {MOST_GNBS}"))?;
        require(self.ran.first_id < 1 << 21, "`ran.first_id` must be below 2097152")?;
        require(!self.steps.is_empty(), "it needs a [[step]]")?;
        let registering = self.steps.iter().filter(|step| step.during == Some(During::Registrations));
        require(registering.count() <= 1, "only one step can be `during` registrations")?;
        self.supi(self.ues - 1)?;
        self.drain.validate().map_err(|problem| Error(format!("`drain`: {problem}")))?;
        let nodes = match &self.deployment {
            Some(deployment) => {
                require(self.lab.is_none(), "a [deployment] has its own nodes, store and front, so it takes no [lab]")?;
                deployment.check()?;
                deployment.nodes.iter().map(|node| node.name.clone()).collect()
            }
            None => self.check_lab()?,
        };
        self.steps.iter().zip(1..).try_for_each(|(step, number)| {
            let checked = step.check(&nodes).and_then(|()| self.deployment.iter().try_for_each(|it| it.allows(step)));
            checked.map_err(|error| Error(format!("step {number} ({}): {error}", step.action)))
        })
    }

    /// Returns the names of its AMFs.
    fn check_lab(&self) -> Result<Vec<String>, Error> {
        let LabSettings { nodes, store, .. } = self.lab.clone().unwrap_or_default();
        let nodes = store.node_count(nodes)?;
        let is_lab_network = (self.ran.plmn, self.ran.tac) == (Plmn::TEST, Tac(1));
        require(is_lab_network, "the lab serves PLMN 001/01 and TAC 1; others are for a [deployment]")?;
        let least = if store.is_embedded() { 3 } else { 2 };
        if self.steps.iter().any(|step| step.action.strikes_a_node() || step.action.is_soak()) {
            require(store != Store::Memory, "the store `memory` does not outlive its node")?;
            require(nodes >= least, format!("a Set on {store} needs {least} nodes to lose one"))?;
        }
        let loses_both_copies = store == Store::Backup && self.steps.iter().any(Step::kills_several);
        require(
            !loses_both_copies,
            "`backup` keeps each UE in the memory of two nodes, so it cannot lose two at once",
        )?;
        let strikes_disk = self.has(Action::FillDisk) || self.has(Action::SlowDisk);
        require(store.is_embedded() || !strikes_disk, format!("on {store} an AMF has no disk"))?;
        let reaches_store = !matches!(store, Store::External(_)) || !self.needs_namespace();
        require(reaches_store, "it runs in a network namespace of its own, from which that store cannot be reached")?;
        Ok((1..=nodes).map(|n| format!("amf-{n}")).collect())
    }

    /// Whether it cannot run without a namespace of its own.
    pub fn needs_namespace(&self) -> bool {
        self.deployment.is_none() && (self.has(Action::Partition) || self.has(Action::FillDisk))
    }

    /// Whether it does more with one.
    pub fn wants_namespace(&self) -> bool {
        let is_self_contained = self.store().is_some_and(|store| !matches!(store, Store::External(_)));
        self.needs_namespace() || (is_self_contained && self.has(Action::Random))
    }
}
