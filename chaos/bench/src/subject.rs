//! What is measured: a lab that the benchmark starts, or an AMF that is running already.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use amfset_lab::lab::{Host, Lab, Plan, Role};
use amfset_peers::peers::PeersConfig;
use amfset_sbi_model::Request;
use anyhow::Context;
use tokio::time::sleep;

use super::{Settings, meter::Process};

/// The last octet of the first gNB's address.
const FIRST_GNB: u8 = 150;
/// A process is at rest when it has run for less than half of this time.
const REST: Duration = Duration::from_millis(400);

pub struct Subject {
    pub lab: Option<Lab>,
    pub n2: Vec<SocketAddr>,
    others: Vec<Process>,
}

/// Sums over the AMFs, from their metrics.
#[derive(Clone, Copy, Default)]
pub struct Counters {
    pub commits: u64,
    pub takeovers: u64,
}

impl Subject {
    pub async fn start(settings: &Settings) -> anyhow::Result<Self> {
        let others = settings.pids.iter().map(|pid| Process::find(*pid)).collect::<Result<_, _>>()?;
        if let Some(target) = settings.target {
            return Ok(Self { lab: None, n2: vec![target], others });
        }
        let peers = PeersConfig { history: 0, ..settings.plan.peers.clone() };
        let lab = Lab::start(Plan { peers, ..settings.plan.clone() }).await?;
        Ok(Self { n2: lab.n2_addresses(), lab: Some(lab), others })
    }

    /// On loopback each gNB has an address of its own, or the kernel would show each packet to every gNB's socket.
    pub fn gnb_address(&self, n: u8) -> IpAddr {
        match self.n2.first().map(SocketAddr::ip) {
            Some(IpAddr::V4(amf)) if amf.is_loopback() => {
                let [a, b, c, _] = amf.octets();
                [a, b, c, FIRST_GNB + n].into()
            }
            Some(IpAddr::V6(_)) => Ipv6Addr::UNSPECIFIED.into(),
            _ => Ipv4Addr::UNSPECIFIED.into(),
        }
    }

    /// The AMFs, fronts and store members.
    pub fn processes(&self) -> anyhow::Result<Vec<Process>> {
        let own = self.lab.iter().flat_map(|lab| {
            lab.hosts().iter().filter(|host| host.role != Role::Nrf).map(move |Host { name, .. }| {
                let pid = lab.pid(name).with_context(|| format!("{name} has ended:\n{}", lab.log_tail(name)))?;
                Ok(Process { name: name.clone(), pid })
            })
        });
        own.chain(self.others.iter().cloned().map(Ok)).collect()
    }

    /// Waits until every process is at rest.
    pub async fn rest(&self) -> anyhow::Result<()> {
        let processes = self.processes()?;
        let cpu = || processes.iter().map(Process::cpu).collect::<anyhow::Result<Vec<_>>>();
        loop {
            let before = cpu()?;
            sleep(REST).await;
            if cpu()?.into_iter().zip(before).all(|(now, then)| now - then < REST / 2) {
                return Ok(());
            }
        }
    }

    pub async fn counters(&self) -> anyhow::Result<Option<Counters>> {
        let Some(lab) = &self.lab else { return Ok(None) };
        let mut sum = Counters::default();
        for host in lab.amfs() {
            let answer = lab.http().call(&host.admin(), Request::get("/metrics")).await?;
            let text = String::from_utf8_lossy(&answer.body.bytes);
            let read = |metric: &str| {
                let count = text.lines().find_map(|line| line.strip_prefix(metric)?.trim().parse::<u64>().ok());
                count.with_context(|| format!("{} has no metric {metric}", host.name))
            };
            sum.commits += read("amfset_commit_seconds_count")?;
            sum.takeovers += read("amfset_takeover_seconds_count")?;
        }
        Ok(Some(sum))
    }
}
