//! tokio's watch channel, with its receivers woken in the order in which they began to wait. tokio's own order is
//! random, which would keep a simulation from replaying.

use std::sync::Arc;

use openraft::async_runtime::watch::{self as openraft_watch, RecvError, SendError, WatchReceiver, WatchSender};
use tokio::sync::{Notify, watch};

pub struct Watch;

/// The fields are dropped in this order, so that a receiver wakes to a closed channel.
pub struct Sender<T>(watch::Sender<T>, WakeOnDrop);

pub struct Receiver<T>(watch::Receiver<T>, Arc<Notify>);

#[derive(Clone, Default)]
struct WakeOnDrop(Arc<Notify>);

impl Drop for WakeOnDrop {
    fn drop(&mut self) {
        self.0.notify_waiters();
    }
}

impl<T: Default> Default for Sender<T> {
    fn default() -> Self {
        Self(watch::Sender::default(), WakeOnDrop::default())
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), self.1.clone())
    }
}

impl<T> Clone for Receiver<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), self.1.clone())
    }
}

impl openraft_watch::Watch for Watch {
    type Sender<T: Send + Sync> = Sender<T>;
    type Receiver<T: Send + Sync> = Receiver<T>;
    type Ref<'a, T: Send + 'a> = watch::Ref<'a, T>;

    fn channel<T: Send + Sync>(value: T) -> (Sender<T>, Receiver<T>) {
        let sender = Sender(watch::Sender::new(value), WakeOnDrop::default());
        let receiver = sender.subscribe();
        (sender, receiver)
    }
}

impl<T: Send + Sync> WatchSender<Watch, T> for Sender<T> {
    fn send(&self, value: T) -> Result<(), SendError<T>> {
        self.0.send(value).map(|()| self.1.0.notify_waiters()).map_err(|error| SendError(error.0))
    }

    fn send_if_modified<F: FnOnce(&mut T) -> bool>(&self, modify: F) -> bool {
        self.0.send_if_modified(modify).then(|| self.1.0.notify_waiters()).is_some()
    }

    fn borrow_watched(&self) -> watch::Ref<'_, T> {
        self.0.borrow()
    }

    fn subscribe(&self) -> Receiver<T> {
        Receiver(self.0.subscribe(), self.1.0.clone())
    }
}

impl<T: Send + Sync> WatchReceiver<Watch, T> for Receiver<T> {
    async fn changed(&mut self) -> Result<(), RecvError> {
        loop {
            let (woken, is_closed) = (self.1.notified(), self.0.has_changed().is_err());
            if self.0.borrow_and_update().has_changed() {
                return Ok(());
            }
            if is_closed {
                return Err(RecvError(()));
            }
            woken.await;
        }
    }

    fn borrow_watched(&self) -> watch::Ref<'_, T> {
        self.0.borrow()
    }

    fn borrow_and_update(&mut self) -> watch::Ref<'_, T> {
        self.0.borrow_and_update()
    }
}
