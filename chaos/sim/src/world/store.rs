//! One node's way to the store.

use std::{sync::Arc, time::Duration};

use amfset_udsf::{Error, Fence, Health, Query, Record, RecordId, Store, Version, Write};
use async_trait::async_trait;
use tokio::time::sleep;

use super::weather::{Mishap, STORE, Weather};

const TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(super) struct Path {
    pub node: u8,
    pub store: Arc<dyn Store>,
    pub weather: Arc<Weather>,
}

fn unavailable() -> Error {
    Error::Unavailable("the call has timed out".into())
}

impl Path {
    async fn call<T>(&self, mishap: Option<Mishap>, call: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
        if let Some(Mishap::Late(delay) | Mishap::Straggles(delay)) = mishap {
            sleep(delay).await;
        }
        if !self.weather.cross(self.node, STORE, TIMEOUT).await || mishap == Some(Mishap::Lost) {
            return Err(unavailable());
        }
        let result = call.await;
        if !self.weather.cross(STORE, self.node, TIMEOUT).await || mishap == Some(Mishap::AnswerLost) {
            return Err(unavailable());
        }
        result
    }

    /// A change that has left its node goes on, whatever becomes of that node.
    async fn change<T: Send + 'static>(
        &self,
        change: impl Future<Output = Result<T, Error>> + Send + 'static,
    ) -> Result<T, Error> {
        let (path, mishap) = (self.clone(), self.weather.mishap(STORE));
        let outcome = tokio::spawn(async move { path.call(mishap, change).await });
        if let Some(Mishap::Straggles(_)) = mishap {
            return Err(unavailable());
        }
        outcome.await.unwrap_or_else(|_| Err(unavailable()))
    }
}

#[async_trait]
impl Store for Path {
    async fn get(&self, id: &str) -> Result<Option<Record>, Error> {
        self.call(self.weather.mishap(STORE), self.store.get(id)).await
    }

    async fn write(&self, write: Write) -> Result<Version, Error> {
        let store = self.store.clone();
        self.change(async move { store.write(write).await }).await
    }

    async fn search(&self, query: &Query) -> Result<Vec<RecordId>, Error> {
        self.call(self.weather.mishap(STORE), self.store.search(query)).await
    }

    async fn raise_fence(&self, fence: &Fence) -> Result<(), Error> {
        let (store, fence) = (self.store.clone(), fence.clone());
        self.change(async move { store.raise_fence(&fence).await }).await
    }

    fn health(&self) -> Health {
        self.store.health()
    }
}
