//! Discovery with a cache, and the selection of one producer (TS 23.501 6.3).

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use amfset_sbi_model::{
    ApiRoot, NfInstanceId, NfType, Service,
    nrf::{Discovery, NfProfile, NfStatus},
};
use amfset_types::Snssai;
use parking_lot::Mutex;
use rand::{SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;

use crate::Client;

/// The life of an empty or failed answer, and the least time between two queries for one thing.
const MIN_VALIDITY: Duration = Duration::from_secs(1);
/// Nothing tells the cache of a change, so a long validity period is not taken at its word.
const MAX_VALIDITY: Duration = Duration::from_secs(30);
/// An NRF that has restarted knows nobody until the producers' next heartbeats.
const DOUBT: Duration = Duration::from_secs(30);
/// How long a producer that failed is passed over.
const AVOID: Duration = Duration::from_secs(10);
/// How long a caller waits for the NRF when nothing is cached.
const PATIENCE: Duration = Duration::from_secs(3);
const MAX_ENTRIES: usize = 4096;

/// A producer from the configuration, for when there is no NRF or it offers none.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StaticPeer {
    pub nf_type: NfType,
    pub api_root: ApiRoot,
    /// Empty means any.
    #[serde(default)]
    pub slices: Vec<Snssai>,
    #[serde(default)]
    pub dnns: Vec<String>,
}

impl StaticPeer {
    fn serves(&self, query: &Discovery) -> bool {
        let has_slice = |wanted| self.slices.is_empty() || self.slices.iter().any(|slice| slice.matches(wanted));
        let has_dnn = |wanted| self.dnns.is_empty() || self.dnns.iter().any(|dnn| dnn.eq_ignore_ascii_case(wanted));
        self.nf_type == query.service.nf_type()
            && query.instance.is_none()
            && query.snssai.is_none_or(has_slice)
            && query.dnn.as_deref().is_none_or(has_dnn)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Producer {
    pub root: ApiRoot,
    /// A static peer has none.
    pub instance: Option<NfInstanceId>,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum NoProducer {
    #[error("no NF offers {0} as it is needed")]
    NoneOffered(Service),
    #[error("no NF is known for {0}, and the NRF does not answer")]
    NrfUnavailable(Service),
}

/// Once an answer is cached, no caller waits for the NRF: a stale answer serves while it is renewed.
#[derive(Clone)]
pub struct Resolver(Arc<Shared>);

struct Shared {
    client: Arc<dyn Client>,
    nrf: Option<ApiRoot>,
    requester: NfType,
    fallbacks: Vec<StaticPeer>,
    state: Mutex<State>,
}

struct State {
    random: StdRng,
    cache: BTreeMap<Discovery, Entry>,
    avoided_until: BTreeMap<ApiRoot, Instant>,
}

struct Entry {
    offers: Vec<Offer>,
    asked: Instant,
    validity: Duration,
    answered: bool,
    empty_since: Option<Instant>,
    /// Cancelled when the query under way ends.
    query: Option<CancellationToken>,
}

struct Offer {
    profile: NfProfile,
    root: ApiRoot,
    priority: u16,
    capacity: u16,
}

impl Offer {
    fn new(profile: NfProfile, service: Service) -> Option<Self> {
        let offered = profile.service(service).filter(|_| profile.nf_status == NfStatus::Registered)?;
        let priority = offered.priority.or(profile.priority).unwrap_or(u16::MAX);
        let capacity = offered.capacity.or(profile.capacity).unwrap_or(100);
        Some(Self { root: profile.api_root(service)?, priority, capacity, profile })
    }
}

impl Resolver {
    pub fn new(
        client: Arc<dyn Client>,
        nrf: Option<ApiRoot>,
        requester: NfType,
        fallbacks: Vec<StaticPeer>,
        seed: u64,
    ) -> Self {
        let state =
            State { random: StdRng::seed_from_u64(seed), cache: BTreeMap::new(), avoided_until: BTreeMap::new() };
        Self(Arc::new(Shared { client, nrf, requester, fallbacks, state: Mutex::new(state) }))
    }

    /// Prefers in turn: not failed lately, discovered, low priority value. Then picks at random by capacity.
    pub async fn resolve(&self, query: &Discovery) -> Result<Producer, NoProducer> {
        // One answer serves all subscribers: the SUPI is matched here, against the profiles' ranges.
        let key = Discovery { supi: None, ..query.clone() };
        if let Some(first_answer) = self.renew(&key) {
            timeout(PATIENCE, first_answer.cancelled()).await.ok();
        }
        self.select(&key, query)
    }

    /// Steers the next selections away from a producer, and has the NRF asked again.
    pub fn report_failure(&self, root: &ApiRoot) {
        let (mut state, now) = (self.0.state.lock(), Instant::now());
        state.avoided_until.retain(|_, until| *until > now);
        if state.avoided_until.len() < MAX_ENTRIES && state.avoided_until.insert(root.clone(), now + AVOID).is_none() {
            let affected =
                state.cache.values_mut().filter(|entry| entry.offers.iter().any(|offer| offer.root == *root));
            affected.for_each(|entry| entry.validity = MIN_VALIDITY);
        }
    }

    /// Starts a query if one is due. Returns its end, if that is worth waiting for.
    fn renew(&self, key: &Discovery) -> Option<CancellationToken> {
        let nrf = self.0.nrf.as_ref()?;
        let (mut state, now) = (self.0.state.lock(), Instant::now());
        let new = !state.cache.contains_key(key);
        if new {
            state.make_room();
            let (offers, validity) = (Vec::new(), Duration::ZERO);
            let entry = Entry { offers, asked: now, validity, answered: true, empty_since: None, query: None };
            state.cache.insert(key.clone(), entry);
        }
        let entry = state.cache.get_mut(key)?;
        if entry.query.is_none() && now >= entry.asked + entry.validity {
            let done = entry.query.insert(CancellationToken::new()).clone().drop_guard();
            let (shared, nrf, key) = (self.0.clone(), nrf.clone(), key.clone());
            tokio::spawn(async move {
                shared.query(&nrf, &key).await;
                drop(done);
            });
        }
        let has_fallback = || self.0.fallbacks.iter().any(|peer| peer.serves(key));
        entry.query.clone().filter(|_| entry.offers.is_empty() && (entry.answered || !has_fallback()))
    }

    fn select(&self, key: &Discovery, query: &Discovery) -> Result<Producer, NoProducer> {
        let (mut state, now) = (self.0.state.lock(), Instant::now());
        let State { random, cache, avoided_until } = &mut *state;
        let entry = cache.get(key);
        let avoided = |root| avoided_until.get(root).is_some_and(|until| *until > now);
        let discovered = entry.iter().flat_map(|entry| &entry.offers).filter(|offer| query.admits(&offer.profile));
        let discovered = discovered.map(|offer| {
            let rank = (avoided(&offer.root), u32::from(offer.priority));
            (rank, offer.capacity, &offer.root, Some(&offer.profile.nf_instance_id))
        });
        let fixed = self.0.fallbacks.iter().filter(|peer| peer.serves(query));
        let fixed = fixed.map(|peer| ((avoided(&peer.api_root), u32::MAX), 1, &peer.api_root, None));
        let mut choices: Vec<_> = discovered.chain(fixed).collect();
        let best = choices.iter().map(|(rank, ..)| *rank).min();
        choices.retain(|(rank, ..)| Some(*rank) == best);
        let chosen = choices.choose_weighted(random, |(_, capacity, ..)| u64::from(*capacity)).ok();
        match chosen.or(choices.first()) {
            Some(&(_, _, root, instance)) => Ok(Producer { root: root.clone(), instance: instance.cloned() }),
            None if entry.is_some_and(|entry| !entry.answered || entry.query.is_some()) => {
                Err(NoProducer::NrfUnavailable(query.service))
            }
            None => Err(NoProducer::NoneOffered(query.service)),
        }
    }
}

impl State {
    /// A UE chooses the DNN, so it can make up keys. Those that found nothing go first.
    fn make_room(&mut self) {
        if self.cache.len() >= MAX_ENTRIES {
            let least = self.cache.iter().min_by_key(|(_, entry)| (!entry.offers.is_empty(), entry.asked));
            if let Some(key) = least.map(|(key, _)| key.clone()) {
                self.cache.remove(&key);
            }
        }
    }
}

impl Shared {
    async fn query(&self, nrf: &ApiRoot, key: &Discovery) {
        let outcome = super::discover(&*self.client, nrf, self.requester, key).await;
        let (mut state, now) = (self.state.lock(), Instant::now());
        let Some(entry) = state.cache.get_mut(key) else { return };
        let answered_before = std::mem::replace(&mut entry.answered, true);
        (entry.query, entry.asked, entry.validity) = (None, now, MIN_VALIDITY);
        let (profiles, seconds) = match outcome {
            Ok(result) => (result.nf_instances, result.validity_period),
            Err(super::NrfError::Answer(problem)) if problem.status == 404 => (Vec::new(), 0),
            Err(error) => {
                if answered_before {
                    tracing::warn!(%nrf, service = %key.service, %error, "discovery failed; using what is known");
                }
                entry.answered = false;
                return;
            }
        };
        let offers: Vec<_> = profiles.into_iter().filter_map(|profile| Offer::new(profile, key.service)).collect();
        if !offers.is_empty() {
            entry.validity = Duration::from_secs(seconds.into()).clamp(MIN_VALIDITY, MAX_VALIDITY);
            (entry.offers, entry.empty_since) = (offers, None);
        } else if now >= *entry.empty_since.get_or_insert(now) + DOUBT {
            entry.offers.clear();
        }
    }
}
