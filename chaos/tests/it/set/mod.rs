//! AMF management (TS 23.501 5.21.2) and the N2 front.

mod addition;
mod decoders;
mod front;
mod recovery;
mod removal;
mod without_udsf;

use std::{net::SocketAddr, sync::Arc, time::Duration};

use amfset_chaos::{
    peers::{self, PeersConfig},
    ran::{Direction, Ue},
    trace::What,
    world::{StoreKind, World, WorldConfig},
};
use amfset_ngap::Message;
use amfset_node::{
    admin::{self, NodeState},
    config::Config,
    set::{Binding, DrainOptions},
};
use amfset_sbi::{Handler, async_trait, nrf::discover};
use amfset_sbi_model::{
    ApiRoot, NfType, Request, Response, Service,
    nrf::{Discovery, NfProfile},
};
use amfset_types::{AmfId, Guami, Plmn};
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::time::sleep;

/// Longer than any detection, takeover or announcement.
const A_WHILE: Duration = Duration::from_secs(3);

async fn start(config: WorldConfig) -> World {
    World::start(config).await.unwrap()
}

fn configured(change: impl Fn(&mut Config) + Send + Sync + 'static) -> WorldConfig {
    WorldConfig { configure: Arc::new(change), ..WorldConfig::default() }
}

/// `amf-1` has `amf-2` as its backup for a failure, and `amf-3` for its removal.
fn with_two_backups(store: StoreKind) -> WorldConfig {
    let name_backups = |config: &mut Config| {
        if &*config.name == "amf-1" {
            let guami = &mut config.amf.guamis[0];
            (guami.failure_backup, guami.removal_backup) = (Some("amf-2".into()), Some("amf-3".into()));
        }
    };
    WorldConfig { store, ..configured(name_backups) }
}

fn guami(pointer: u8) -> Guami {
    Guami { plmn: Plmn::TEST, amf_id: AmfId { region: 2, set: 1, pointer } }
}

fn amf_name(node: u8) -> String {
    Config::lab(node, node).amf_name()
}

/// A connected UE with a session, which began on this node.
async fn attached_at(world: &World, node: u8) -> Ue {
    let ue = world.ue();
    ue.prefer(Some(world.n2(node)));
    ue.attach().await.unwrap();
    ue.prefer(None);
    sleep(Duration::from_secs(1)).await;
    ue
}

async fn idle_at(world: &World, node: u8) -> Ue {
    let ue = attached_at(world, node).await;
    ue.release().await.unwrap();
    sleep(Duration::from_secs(1)).await;
    ue
}

async fn owner(world: &World, asked: u8, ue: &Ue) -> String {
    world.admin(asked).ue(&ue.supi()).await.unwrap().owner.to_string()
}

async fn state(world: &World, asked: u8, node: u8) -> NodeState {
    world.admin(asked).status().await.unwrap().node(&format!("amf-{node}")).unwrap().state
}

/// The traced NGAP messages of this name that the AMFs sent, each with its sender.
fn sent(world: &World, wanted: &str) -> Vec<(SocketAddr, Message)> {
    let pick = |what: What| match what {
        What::Ngap { direction: Direction::Downlink, amf, name, .. } if name == wanted => Some((amf, what.ngap()?)),
        _ => None,
    };
    world.trace.entries().into_iter().filter_map(|entry| pick(entry.what)).collect()
}

fn root(host: u8) -> ApiRoot {
    ApiRoot::http(([127, 0, 2, host], 7777).into())
}

/// A request from an NF other than the stand-ins.
async fn call(world: &World, to: &ApiRoot, request: Request) -> Response {
    world.sbi.client(&root(250)).call_without_redirects(to, &request).await.unwrap()
}

/// What the NRF offers for a GUAMI.
async fn profiles(world: &World, pointer: u8) -> Vec<NfProfile> {
    let query = Discovery { guami: Some(guami(pointer)), ..Discovery::new(Service::NamfComm) };
    discover(&*world.sbi.client(&root(250)), &root(200), NfType::Smf, &query).await.unwrap().nf_instances
}

async fn discovered(world: &World, pointer: u8) -> Vec<String> {
    let name = |profile: NfProfile| profile.amf_info?.n2_interface_amf_info?.amf_name;
    let mut names: Vec<_> = profiles(world, pointer).await.into_iter().filter_map(name).collect();
    names.sort();
    names
}

/// An NF that has subscribed to AMFStatusChange.
#[derive(Default)]
struct Subscriber(Mutex<Vec<Value>>);

impl Subscriber {
    async fn at(world: &World, node: u8) -> (Arc<Self>, String) {
        let subscriber = Arc::new(Self::default());
        world.sbi.bind(&root(250), subscriber.clone());
        let request = Request::post("/namf-comm/v1/subscriptions");
        let body = json!({ "amfStatusUri": root(250).uri("/status") });
        let created = call(world, &world.api_root(node), request.with_json(&body)).await;
        assert_eq!(created.status, 201);
        let (_, path) = ApiRoot::split(created.header("location").unwrap()).unwrap();
        (subscriber, path.to_string())
    }

    /// Each `AmfStatusInfo` since the last call.
    fn heard(&self) -> Vec<Value> {
        std::mem::take(&mut self.0.lock())
    }
}

#[async_trait]
impl Handler for Subscriber {
    async fn handle(&self, request: Request) -> Response {
        let notification: Value = request.json().unwrap();
        self.0.lock().extend(notification["amfStatusInfoList"].as_array().unwrap().iter().cloned());
        Response::no_content()
    }
}
