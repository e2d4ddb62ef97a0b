//! The store on a UDSF, also on one that does no more than the standard demands.

use std::sync::Arc;

use amfset_sbi::{Client, Error};
use amfset_sbi_model::{ApiRoot, Method, Request, Response};
use amfset_udsf::{Condition, Fence, Filter, NudsfStore, Store, Write};
use async_trait::async_trait;
use futures::future::join_all;
use parking_lot::Mutex;
use rand::{SeedableRng, rngs::StdRng, seq::SliceRandom};
use serde_json::Value;

use super::{ROOT, Udsf};
use crate::conformance::{self, find, put};

/// Cuts a search short anywhere, and has ETags of another form.
struct OtherVendor {
    udsf: Udsf,
    random: Mutex<StdRng>,
    etag_prefix: &'static str,
}

#[async_trait]
impl Client for OtherVendor {
    async fn call(&self, _: &ApiRoot, mut request: Request) -> Result<Response, Error> {
        if let Some(etag) = request.header("if-match").map(|etag| etag.replace(self.etag_prefix, "\"")) {
            request = request.with_header("if-match", etag);
        }
        let limit: Option<usize> = request.parse_query("limit-range").unwrap();
        let mut response = self.udsf.ask(Request { path: request.path.replace("limit-range", "x"), ..request }).await;
        if let (Some(limit), Ok(mut result)) = (limit, response.json::<Value>()) {
            let references = result["references"].as_array_mut().unwrap();
            references.shuffle(&mut *self.random.lock());
            references.truncate(limit);
            result["count"] = references.len().into();
            response = response.with_json(&result);
        }
        let etag = response.header("etag").map(|etag| etag.replacen('"', self.etag_prefix, 1));
        Ok(etag.into_iter().fold(response, |response, etag| response.with_header("etag", etag)))
    }
}

fn other_vendor(etag_prefix: &'static str) -> NudsfStore {
    let vendor = OtherVendor { udsf: Udsf::start(), random: StdRng::seed_from_u64(0).into(), etag_prefix };
    NudsfStore::new(ROOT.parse().unwrap(), Arc::new(vendor)).unwrap()
}

#[tokio::test]
async fn conforms_with_unordered_searches_and_opaque_etags() {
    conformance::run(&other_vendor("\"v-")).await;
}

#[tokio::test(start_paused = true)]
async fn a_long_search_misses_nothing() {
    let (store, ids) = (other_vendor("\"v-"), Vec::from_iter((0..2500).map(|n| format!("{n:04}"))));
    join_all(ids.iter().map(|id| store.write(put(id, Condition::Absent, &[], &[])))).await;
    assert_eq!(find(&store, Filter::And(vec![]), 10_000).await, ids);
}

#[tokio::test]
async fn weak_etags_and_a_wrong_storage_are_refused() {
    let refusal = other_vendor("W/\"").write(put("r", Condition::Absent, &[], &[])).await.unwrap_err();
    assert!(refusal.to_string().contains("no strong ETag"));
    let config = format!("{ROOT}/nudsf-dr/v1/lab/typo").parse().unwrap();
    let refusal = NudsfStore::new(config, Arc::new(Udsf::start())).unwrap().get("r").await.unwrap_err();
    assert!(refusal.to_string().contains("STORAGE_NOT_FOUND"));
}

/// Raises a fence while each write is on its way.
struct Overtaken(Udsf);

#[async_trait]
impl Client for Overtaken {
    async fn call(&self, _: &ApiRoot, request: Request) -> Result<Response, Error> {
        if request.method == Method::Put {
            self.0.store().raise_fence(&Fence { writer: "w".into(), epoch: 2 }).await.unwrap();
        }
        Ok(self.0.ask(request).await)
    }
}

#[tokio::test]
async fn a_write_that_crosses_its_fence_is_not_acknowledged() {
    let store = NudsfStore::new(ROOT.parse().unwrap(), Arc::new(Overtaken(Udsf::start()))).unwrap();
    let write = Write { fence: Some(Fence { writer: "w".into(), epoch: 1 }), ..put("r", Condition::Always, &[], &[]) };
    assert!(matches!(store.write(write.clone()).await, Err(amfset_udsf::Error::Unavailable(_))));
    assert_eq!(store.write(write).await, Err(amfset_udsf::Error::Fenced));
}
