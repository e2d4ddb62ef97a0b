//! The stand-ins' memory.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use amfset_sbi_model::{ProblemDetails, cause};
use amfset_types::Supi;
use rand::{SeedableRng, rngs::StdRng};

use super::{EventReport, PeersConfig, Subscriber, UeView, amfs::Directory, ausf::Challenge};

const MAX_UES: usize = 2_000_000;

pub(super) struct State {
    pub random: StdRng,
    pub ues: BTreeMap<Supi, Ue>,
    pub amfs: Directory,
    pub reports: VecDeque<EventReport>,
    pub complaints: VecDeque<String>,
    last_number: u64,
}

#[derive(Default)]
pub(super) struct Ue {
    pub view: UeView,
    pub own_subscription: Option<Box<Subscriber>>,
    pub withdrawn: bool,
    pub sqn: u64,
    pub challenges: VecDeque<Challenge>,
    /// The data subscriptions that end with their AMF's registration.
    pub implicit_subscriptions: BTreeSet<u64>,
}

impl Ue {
    pub fn subscriber<'a>(&'a self, config: &'a PeersConfig) -> &'a Subscriber {
        self.own_subscription.as_deref().unwrap_or(&config.subscriber)
    }
}

impl State {
    pub fn new(seed: u64) -> Self {
        Self {
            random: StdRng::seed_from_u64(seed),
            ues: BTreeMap::new(),
            amfs: Directory::default(),
            reports: VecDeque::new(),
            complaints: VecDeque::new(),
            last_number: 0,
        }
    }

    /// Names a new resource.
    pub fn number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }

    pub fn subscriber(&mut self, supi: &Supi, config: &PeersConfig) -> Result<&mut Ue, ProblemDetails> {
        if !self.ues.get(supi).map_or_else(|| config.knows(supi), |ue| !ue.withdrawn) {
            return Err(user_not_found());
        }
        if self.ues.len() >= MAX_UES && !self.ues.contains_key(supi) {
            return Err(ProblemDetails::new(500, cause::INSUFFICIENT_RESOURCES));
        }
        Ok(self.ues.entry(supi.clone()).or_default())
    }

    /// The UE and the number in the last segment of a resource's path.
    pub fn owner(&mut self, segment: &str) -> Result<(Supi, &mut Ue, u64), ProblemDetails> {
        let (number, supi) = segment.split_once('-').ok_or_else(context_not_found)?;
        let (number, supi) = number.parse().ok().zip(supi.parse::<Supi>().ok()).ok_or_else(context_not_found)?;
        let ue = self.ues.get_mut(&supi).ok_or_else(context_not_found)?;
        Ok((supi, ue, number))
    }
}

pub(super) fn user_not_found() -> ProblemDetails {
    ProblemDetails::new(404, "USER_NOT_FOUND")
}

pub(super) fn context_not_found() -> ProblemDetails {
    ProblemDetails::new(404, "CONTEXT_NOT_FOUND")
}

pub(super) fn push_bounded<T>(history: &mut VecDeque<T>, entry: T, bound: usize) {
    history.push_back(entry);
    if history.len() > bound {
        history.pop_front();
    }
}

/// An AMF that repeats a creation leaves resources behind; the oldest go.
pub(super) fn insert_bounded<T>(resources: &mut BTreeMap<u64, Box<T>>, number: u64, resource: T) {
    resources.insert(number, Box::new(resource));
    if resources.len() > 16 {
        resources.pop_first();
    }
}
