//! A Set of backup stores in one process, with the test in the place of the AMF's membership.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use amfset_udsf::{
    Error, Fence, Health, MemoryStore, Query, Record, RecordId, Store, Version, Write,
    backup::{BackupStore, Roster, Seat, sim::SimNetwork},
};
use async_trait::async_trait;
use parking_lot::Mutex;
use rand::{Rng, SeedableRng, rngs::StdRng};
use tokio::{task::JoinSet, time::sleep};

use crate::cluster::eventually;

/// Stands for the majority of the control store, as one end of a link.
pub const CONTROL: &str = "control";

pub fn name(n: usize) -> String {
    format!("m{n}")
}

struct Weather {
    cut: BTreeSet<(String, String)>,
    random: StdRng,
    trouble: f64,
    control_writes: usize,
}

impl Weather {
    fn reaches(&self, from: &str, to: &str) -> bool {
        !self.cut.contains(&(from.to_owned(), to.to_owned()))
    }
}

/// One member's way to the control store.
struct Control {
    store: Arc<MemoryStore>,
    weather: Arc<Mutex<Weather>>,
    member: String,
}

impl Control {
    async fn cross(&self) -> Result<(), Error> {
        let latency = self.weather.lock().random.random_range(0..3);
        sleep(Duration::from_millis(latency)).await;
        let mut weather = self.weather.lock();
        let passes = weather.reaches(&self.member, CONTROL) && weather.random.random::<f64>() >= weather.trouble;
        if passes { Ok(()) } else { Err(Error::Unavailable("no majority".into())) }
    }

    async fn call<R>(&self, call: impl Future<Output = Result<R, Error>>) -> Result<R, Error> {
        self.cross().await?;
        let result = call.await;
        self.cross().await.and(result)
    }
}

#[async_trait]
impl Store for Control {
    async fn get(&self, id: &str) -> Result<Option<Record>, Error> {
        self.call(self.store.get(id)).await
    }

    async fn write(&self, write: Write) -> Result<Version, Error> {
        self.weather.lock().control_writes += 1;
        self.call(self.store.write(write)).await
    }

    async fn search(&self, query: &Query) -> Result<Vec<RecordId>, Error> {
        self.call(self.store.search(query)).await
    }

    async fn raise_fence(&self, fence: &Fence) -> Result<(), Error> {
        self.call(self.store.raise_fence(fence)).await
    }

    fn health(&self) -> Health {
        self.store.health()
    }
}

struct Process {
    store: Arc<BackupStore>,
    tasks: JoinSet<()>,
}

pub struct Set {
    pub size: usize,
    held: &'static [&'static str],
    control: Arc<MemoryStore>,
    network: Arc<SimNetwork>,
    weather: Arc<Mutex<Weather>>,
    processes: BTreeMap<usize, Process>,
    roster: Roster,
}

impl Set {
    pub async fn start(size: usize, held: &'static [&'static str], seed: u64) -> Self {
        let random = StdRng::seed_from_u64(!seed);
        let weather = Arc::new(Mutex::new(Weather { cut: BTreeSet::new(), random, trouble: 0.0, control_writes: 0 }));
        let links = weather.clone();
        let network = SimNetwork::new(seed, move |from, to| links.lock().reaches(from, to));
        let (control, processes, roster) = Default::default();
        let mut set = Self { size, held, control, network, weather, processes, roster };
        for n in 0..size {
            set.run(n);
            set.seat(n, None, None);
        }
        set.settle().await;
        set
    }

    pub fn store(&self, n: usize) -> Arc<BackupStore> {
        self.processes[&n].store.clone()
    }

    /// Starts an empty process, in place of any other.
    pub fn run(&mut self, n: usize) {
        let control = Control { store: self.control.clone(), weather: self.weather.clone(), member: name(n) };
        let store = Arc::new(BackupStore::new(&name(n), self.held, Arc::new(control), self.network.endpoint(&name(n))));
        let mut tasks = JoinSet::new();
        tasks.spawn(store.run());
        tasks.spawn(self.network.serve(&name(n), &store));
        self.processes.insert(n, Process { store, tasks });
    }

    /// The task dies with the member.
    pub fn spawn(&mut self, n: usize, task: impl Future<Output = ()> + Send + 'static) {
        self.processes.get_mut(&n).unwrap().tasks.spawn(task);
    }

    pub fn kill(&mut self, n: usize) {
        self.processes.remove(&n);
    }

    pub fn seat(&mut self, n: usize, backup: Option<usize>, target: Option<usize>) {
        let [backup, target] = [backup, target].map(|other| other.map(|other| name(other).into()));
        self.roster.seats.insert(name(n).into(), Seat { address: name(n), backup, target });
        self.announce();
    }

    /// Gives the member up, rightly or not.
    pub fn unseat(&mut self, n: usize) {
        self.roster.seats.remove(&*name(n));
        self.announce();
    }

    fn announce(&mut self) {
        self.roster.revision += 1;
        for (n, process) in &self.processes {
            process.store.arrange(Roster { seated: self.roster.seats.contains_key(&*name(*n)), ..self.roster.clone() });
        }
    }

    pub fn cut(&self, from: &str, to: &str) {
        self.weather.lock().cut.insert((from.to_owned(), to.to_owned()));
    }

    /// Cuts the members off from all others, and from the control store.
    pub fn isolate(&self, members: &[usize]) {
        let others = (0..self.size).filter(|n| !members.contains(n)).map(name).chain([CONTROL.to_owned()]);
        for other in others {
            for member in members {
                self.cut(&name(*member), &other);
                self.cut(&other, &name(*member));
            }
        }
    }

    pub fn heal(&self) {
        self.weather.lock().cut.clear();
    }

    pub fn set_trouble(&self, share: f64) {
        self.weather.lock().trouble = share;
        self.network.set_trouble(share);
    }

    pub fn control_writes(&self) -> usize {
        self.weather.lock().control_writes
    }

    /// Until the placement follows the roster, and no record waits for a second copy.
    pub async fn settle(&self) {
        sleep(Duration::from_millis(300)).await;
        for process in self.processes.values() {
            eventually(async || process.store.can_spare_this_member().await).await;
        }
    }
}
