//! A value whose changes can be awaited.
//!
//! tokio's `watch` wakes its receivers in a random order, which would keep a simulation from replaying.

use parking_lot::Mutex;
use tokio::sync::Notify;

#[derive(Default)]
pub struct Watched<T> {
    /// With the number of times it was set.
    value: Mutex<(u64, T)>,
    changed: Notify,
}

/// Remembers which value its holder has seen.
pub struct Changes<'a, T> {
    watched: &'a Watched<T>,
    seen: u64,
}

impl<T: Clone> Watched<T> {
    pub fn get(&self) -> T {
        self.value.lock().1.clone()
    }

    pub fn set(&self, value: T) {
        let mut current = self.value.lock();
        *current = (current.0 + 1, value);
        drop(current);
        self.changed.notify_waiters();
    }

    pub fn changes(&self) -> Changes<'_, T> {
        Changes { watched: self, seen: self.value.lock().0 }
    }

    /// The first value, from the current one on, for which the condition holds.
    pub async fn until(&self, mut holds: impl FnMut(&T) -> bool) -> T {
        loop {
            let (seen, value) = self.value.lock().clone();
            if holds(&value) {
                return value;
            }
            Changes { watched: self, seen }.changed().await;
        }
    }
}

impl<T> Changes<'_, T> {
    /// Returns once the value has been set since the last call. Cancel-safe.
    pub async fn changed(&mut self) {
        let notified = self.watched.changed.notified();
        if self.watched.value.lock().0 == self.seen {
            notified.await;
        }
        self.seen = self.watched.value.lock().0;
    }
}
