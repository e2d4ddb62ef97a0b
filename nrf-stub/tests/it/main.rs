//! The NRF with the consumer's side of amfset-sbi, on the simulated network.
#![cfg(test)]

mod management;
mod resolver;
mod tokens;

use std::{sync::Arc, time::Duration};

use amfset_nrf::{Config, Nrf};
use amfset_sbi::{
    Client, Clock, Handler, async_trait,
    memory::Network,
    nrf::{Registration, discover},
};
use amfset_sbi_model::{
    ApiRoot, NfInstanceId, NfType, Request, Response, Service,
    nrf::{Discovery, NfProfile},
};
use amfset_types::Timestamp;
use parking_lot::Mutex;

const MINUTE: Duration = Duration::from_secs(60);

fn root(name: &str) -> ApiRoot {
    format!("http://{name}:80").parse().unwrap()
}

fn profile(name: &str, service: Service) -> NfProfile {
    NfProfile::new(NfInstanceId::from_name(name), service.nf_type(), &root(name), &[service])
}

struct Lab {
    network: Network,
    client: Arc<dyn Client>,
    clock: Clock,
    /// The paths that the NRF was asked for.
    asked: Arc<Mutex<Vec<String>>>,
}

impl Lab {
    fn new(config: &Config) -> Self {
        let network = Network::new(1);
        let (client, clock) = (network.client(&root("consumer")), Clock::simulated(Timestamp(1_800_000_000_000)));
        let lab = Self { network, client, clock, asked: Arc::default() };
        let asked = lab.asked.clone();
        lab.network.tap(Arc::new(move |exchange| asked.lock().push(exchange.request.path.clone())));
        lab.start_nrf(config);
        lab
    }

    fn start_nrf(&self, config: &Config) {
        let nrf = Nrf::new(root("nrf"), config, self.network.client(&root("nrf")), self.clock).unwrap();
        self.network.bind(&root("nrf"), nrf);
    }

    async fn register(&self, profile: NfProfile) -> Registration {
        let registration = Registration::start(self.client.clone(), root("nrf"), profile);
        assert!(registration.settle(MINUTE).await);
        registration
    }

    async fn call(&self, request: Request) -> Response {
        self.client.call(&root("nrf"), request).await.unwrap()
    }

    /// The names of the NFs that a query finds.
    async fn find(&self, query: &Discovery) -> Vec<String> {
        let found = discover(&*self.client, &root("nrf"), NfType::Smf, query).await.unwrap();
        found.nf_instances.into_iter().filter_map(|profile| profile.fqdn).collect()
    }

    fn count(&self, prefix: &str) -> usize {
        self.asked.lock().iter().filter(|path| path.starts_with(prefix)).count()
    }
}

#[derive(Default)]
struct Inbox(Mutex<Vec<Request>>);

#[async_trait]
impl Handler for Inbox {
    async fn handle(&self, request: Request) -> Response {
        self.0.lock().push(request);
        Response::no_content()
    }
}
