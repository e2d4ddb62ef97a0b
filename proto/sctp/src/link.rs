//! The two bounded queues between an application and the back end that drives its association.

use std::{collections::VecDeque, pin::pin, sync::Arc};

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::Notify;

use crate::{Closed, Message, SendError, Settings};

/// Bytes of unread messages at which the peer is held back.
pub(crate) const RECEIVE_WINDOW: usize = 1 << 20;

/// What a message counts against a bound. The overhead keeps tiny messages from being free.
pub(crate) fn cost(message: &Message) -> usize {
    message.payload.len() + size_of::<Message>()
}

/// What the application wants. It only ever moves down this list.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Intent {
    #[default]
    Open,
    Close,
    Abort,
}

#[derive(Default)]
struct Queue {
    messages: VecDeque<Message>,
    cost: usize,
}

impl Queue {
    fn push(&mut self, message: Message) {
        self.cost += cost(&message);
        self.messages.push_back(message);
    }

    fn pop(&mut self) -> Option<Message> {
        self.messages.pop_front().inspect(|message| self.cost -= cost(message))
    }
}

#[derive(Default)]
struct State {
    outbound: Queue,
    inbound: Queue,
    intent: Intent,
    closed: Option<Closed>,
    receiver_dropped: bool,
    /// The back end has been woken and has not yet called `take`.
    woken: bool,
}

pub(crate) struct Link {
    state: Mutex<State>,
    readable: Notify,
    writable: Notify,
    wake: Box<dyn Fn() + Send + Sync>,
    outbound_streams: u16,
    max_message_size: usize,
    send_queue: usize,
}

/// The application's side.
impl Link {
    pub fn outbound_streams(&self) -> u16 {
        self.outbound_streams
    }

    pub fn try_send(&self, message: Message) -> Result<(), SendError> {
        if message.stream >= self.outbound_streams || !(1..=self.max_message_size).contains(&message.payload.len()) {
            return Err(SendError::Invalid);
        }
        let mut state = self.state.lock();
        if state.intent != Intent::Open || state.closed.is_some() {
            return Err(SendError::Closed);
        }
        if state.outbound.cost >= self.send_queue {
            return Err(SendError::Full);
        }
        state.outbound.push(message);
        self.wake_back_end(state);
        Ok(())
    }

    pub async fn send(&self, message: Message) -> Result<(), SendError> {
        tokio::task::coop::consume_budget().await;
        loop {
            let writable = pin!(self.writable.notified());
            match self.try_send(message.clone()) {
                Err(SendError::Full) => writable.await,
                result => return result,
            }
        }
    }

    pub async fn recv(&self) -> Result<Message, Closed> {
        tokio::task::coop::consume_budget().await;
        loop {
            if let Some(result) = self.try_recv() {
                return result;
            }
            self.readable.notified().await;
        }
    }

    fn try_recv(&self) -> Option<Result<Message, Closed>> {
        let mut state = self.state.lock();
        let before = state.inbound.cost;
        let Some(message) = state.inbound.pop() else { return state.closed.map(Err) };
        // The window reopens in one large step (RFC 9260 6.2, silly window syndrome).
        if before > RECEIVE_WINDOW / 2 && state.inbound.cost <= RECEIVE_WINDOW / 2 {
            self.wake_back_end(state);
        }
        Some(Ok(message))
    }

    pub fn request(&self, intent: Intent) {
        let mut state = self.state.lock();
        state.intent = state.intent.max(intent);
        if intent == Intent::Abort {
            state.outbound = Queue::default();
            state.closed.get_or_insert(Closed::AbortedLocally);
            self.readable.notify_one();
        }
        self.writable.notify_waiters();
        self.wake_back_end(state);
    }

    pub fn stop_reading(&self) {
        let mut state = self.state.lock();
        state.receiver_dropped = true;
        state.inbound = Queue::default();
        self.wake_back_end(state);
    }

    fn wake_back_end(&self, mut state: MutexGuard<'_, State>) {
        let woken = std::mem::replace(&mut state.woken, true);
        drop(state);
        if !woken {
            (self.wake)();
        }
    }
}

/// The back end's side.
impl Link {
    /// `wake` asks the back end to call [`Self::take`] and to look at [`Self::room`]. No lock is held meanwhile.
    pub fn new(outbound_streams: u16, settings: &Settings, wake: impl Fn() + Send + Sync + 'static) -> Arc<Self> {
        Arc::new(Self {
            state: Mutex::default(),
            readable: Notify::new(),
            writable: Notify::new(),
            wake: Box::new(wake),
            outbound_streams,
            max_message_size: settings.max_message_size,
            send_queue: settings.send_queue,
        })
    }

    /// Hands over queued messages until `budget` is spent. Reports `Close` only once the queue is empty.
    pub fn take(&self, mut budget: usize, mut sink: impl FnMut(Message)) -> Intent {
        let mut state = self.state.lock();
        state.woken = false;
        let was_full = state.outbound.cost >= self.send_queue;
        while budget > 0
            && let Some(message) = state.outbound.pop()
        {
            budget = budget.saturating_sub(cost(&message));
            sink(message);
        }
        if was_full && state.outbound.cost < self.send_queue {
            self.writable.notify_waiters();
        }
        if state.outbound.messages.is_empty() { state.intent } else { Intent::Open }
    }

    /// The cost of what the application has yet to read.
    pub fn unread(&self) -> usize {
        self.state.lock().inbound.cost
    }

    /// What is left of the receive window.
    pub fn room(&self) -> usize {
        RECEIVE_WINDOW.saturating_sub(self.unread())
    }

    pub fn deliver(&self, messages: impl IntoIterator<Item = Message>) {
        let mut state = self.state.lock();
        if state.receiver_dropped || state.closed.is_some() {
            return;
        }
        let before = state.inbound.cost;
        messages.into_iter().for_each(|message| state.inbound.push(message));
        let grown = state.inbound.cost > before;
        drop(state);
        if grown {
            self.readable.notify_one();
        }
    }

    /// Ends the association for the application. The first reason stands.
    pub fn finish(&self, reason: Closed) {
        let mut state = self.state.lock();
        state.closed.get_or_insert(reason);
        state.intent = state.intent.max(Intent::Close);
        drop(state);
        self.readable.notify_one();
        self.writable.notify_waiters();
    }
}
