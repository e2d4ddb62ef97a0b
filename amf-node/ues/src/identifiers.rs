//! AMF UE NGAP IDs and 5G-TMSIs that are unique in the Set, across restarts too (P6).
//!
//! Each comes from a counter in the store, of which a member reserves a block at a time. What a member had not
//! used when it stopped is never used.

use std::{collections::VecDeque, ops::Range, sync::Arc, time::Duration};

use amfset_set::{
    Clock, Membership, Random,
    control::{self, Edit, Read},
};
use amfset_types::{AmfUeNgapId, STmsi, Timestamp, Tmsi, stored::Unknown, stored_struct};
use amfset_udsf::{Error, Store};
use futures::future::try_join_all;
use parking_lot::Mutex;
use ring::hmac;
use tokio::{sync::Notify, time::sleep};

use crate::{Current, record};

const BLOCK: u64 = 2048;
/// The next block is reserved when so few are left.
const LOW: usize = 1024;
/// More than the steps that run at one instant can draw.
const ENOUGH: usize = 256;
/// How far a counter jumps when the store may have lost some of its writes.
const LEAP: u64 = 1 << 28;
/// It jumps this much further for each millisecond of its age, so that a backup can be restored more than once.
const LEAP_PER_MS: u64 = 16;
const RETRY: Duration = Duration::from_millis(20);

pub struct Identifiers {
    store: Arc<dyn Store>,
    current: Arc<Current>,
    random: Arc<Random>,
    clock: Clock,
    reserved: Mutex<Reserved>,
    low: Notify,
    refilled: Notify,
}

#[derive(Default)]
struct Reserved {
    ngap_ids: VecDeque<AmfUeNgapId>,
    /// Each is permuted when it is drawn, so that a new block costs next to nothing.
    tmsis: VecDeque<(Arc<hmac::Key>, u32)>,
}

struct Counter {
    next: u64,
    /// Keys the permutation that keeps a 5G-TMSI from telling when it was given (TS 33.501 6.12.3).
    key: [u8; 32],
    written: Timestamp,
    unknown: Unknown,
}

stored_struct!(Counter { 1: next, 2: key, 3: written, ..unknown });

impl Identifiers {
    pub fn new(store: Arc<dyn Store>, current: Arc<Current>, random: Arc<Random>, clock: Clock) -> Self {
        let (reserved, low, refilled) = Default::default();
        Self { store, current, random, clock, reserved, low, refilled }
    }

    /// Returns when a step can draw what it needs.
    pub async fn available(&self) {
        loop {
            let refilled = self.refilled.notified();
            if self.least() >= ENOUGH {
                return;
            }
            refilled.await;
        }
    }

    fn least(&self) -> usize {
        let reserved = self.reserved.lock();
        reserved.ngap_ids.len().min(reserved.tmsis.len())
    }

    pub(crate) fn draw(&self) -> Draw<'_> {
        Draw { identifiers: self, ran_out: false }
    }

    /// Reserves the next block whenever few are left, from when this process has joined the Set.
    pub async fn run(self: Arc<Self>, set: Arc<Membership>) {
        set.until(|view| set.me(view).is_some()).await;
        loop {
            if self.least() > LOW {
                self.low.notified().await;
            } else if self.refill().await.is_err() {
                sleep(RETRY).await;
            }
            self.refilled.notify_waiters();
        }
    }

    async fn refill(&self) -> Result<(), Error> {
        let reserved = &self.reserved;
        if reserved.lock().ngap_ids.len() <= LOW {
            // At 10,000 connections a second, 40 bits last for over three years: no connection lives that long.
            let (block, _) = self.reserve("counter-ngap-id").await?;
            reserved.lock().ngap_ids.extend(block.map(|number| AmfUeNgapId(number % (1 << AmfUeNgapId::BITS))));
        }
        if reserved.lock().tmsis.len() <= LOW {
            let (block, key) = self.reserve("counter-tmsi").await?;
            let key = Arc::new(hmac::Key::new(hmac::HMAC_SHA256, &key));
            let lapped = block.end > 1 << 32;
            let mut numbers: Vec<_> = block.map(|number| number as u32).collect();
            if lapped {
                let free =
                    try_join_all(numbers.iter().map(|number| self.is_unused(Tmsi(permute(&key, *number))))).await?;
                numbers = numbers.into_iter().zip(free).filter_map(|(number, free)| free.then_some(number)).collect();
            }
            reserved.lock().tmsis.extend(numbers.into_iter().map(|number| (key.clone(), number)));
        }
        Ok(())
    }

    /// 32 bits can wrap in weeks, while a sleeping UE still has its 5G-TMSI from the lap before.
    async fn is_unused(&self, tmsi: Tmsi) -> Result<bool, Error> {
        let Some(amf_id) = self.current.identity().map(|identity| identity.amf_id) else { return Ok(true) };
        let tag = record::s_tmsi_tag(STmsi { set: amf_id.set, pointer: amf_id.pointer, tmsi });
        Ok(record::search(&*self.store, tag).await?.is_empty())
    }

    async fn reserve(&self, record: &str) -> Result<(Range<u64>, [u8; 32]), Error> {
        let reserve = |read: Option<Read<Counter>>| {
            let now = self.clock.now();
            let mut counter = match read {
                Some(Read { value, stale: true, .. }) => {
                    let leap = now.0.saturating_sub(value.written.0).saturating_mul(LEAP_PER_MS).saturating_add(LEAP);
                    Counter { next: value.next.saturating_add(leap), ..value }
                }
                Some(read) => read.value,
                None => Counter { next: 1, key: self.random.octets(), written: now, unknown: Unknown::default() },
            };
            let reserved = (counter.next..counter.next.saturating_add(BLOCK), counter.key);
            (counter.next, counter.written) = (reserved.0.end, now);
            Edit::Put(counter, Vec::new(), reserved)
        };
        control::update(&*self.store, record, reserve).await
    }
}

/// One step's use of the reserved identifiers.
pub struct Draw<'a> {
    identifiers: &'a Identifiers,
    ran_out: bool,
}

impl Draw<'_> {
    /// The step got an identifier that is not unique, and must be thrown away.
    pub fn ran_out(&self) -> bool {
        self.ran_out
    }

    fn take<T>(&mut self, queue: impl FnOnce(&mut Reserved) -> &mut VecDeque<T>) -> Option<T> {
        let mut reserved = self.identifiers.reserved.lock();
        let queue = queue(&mut reserved);
        if queue.len() <= LOW {
            self.identifiers.low.notify_one();
        }
        self.ran_out |= queue.is_empty();
        queue.pop_front()
    }
}

impl amfset_core::Identifiers for Draw<'_> {
    fn amf_ue_ngap_id(&mut self) -> AmfUeNgapId {
        self.take(|reserved| &mut reserved.ngap_ids).unwrap_or(AmfUeNgapId(0))
    }

    fn tmsi(&mut self) -> Tmsi {
        loop {
            match self.take(|reserved| &mut reserved.tmsis).map_or(0, |(key, number)| permute(&key, number)) {
                // All ones means "no TMSI" (TS 23.003 2.4).
                u32::MAX => {}
                tmsi => return Tmsi(tmsi),
            }
        }
    }
}

/// A Feistel network, which maps no two numbers to one.
fn permute(key: &hmac::Key, number: u32) -> u32 {
    let (mut left, mut right) = ((number >> 16) as u16, number as u16);
    for round in 0..8 {
        let [high, low] = right.to_be_bytes();
        let mask = hmac::sign(key, &[round, high, low]).as_ref().first_chunk().copied().unwrap_or_default();
        (left, right) = (right, left ^ u16::from_be_bytes(mask));
    }
    u32::from(left) << 16 | u32::from(right)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn consecutive_numbers_give_distinct_and_scattered_tmsis() {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &[7; 32]);
        let tmsis: BTreeSet<_> = (60_000..70_000).map(|number| permute(&key, number)).collect();
        assert_eq!(tmsis.len(), 10_000);
        assert_eq!(tmsis.iter().map(|tmsi| tmsi >> 24).collect::<BTreeSet<_>>().len(), 256);
    }
}
