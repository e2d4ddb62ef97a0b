//! `status`, `ue` and `gnb`.

use std::{collections::BTreeSet, io::IsTerminal, time::Duration};

use amfset_node::admin::{self, MemberStatus, NodeStatus, UeStatus};
use amfset_types::Supi;

use crate::{
    operator::Admin,
    output::{Output, list, print, table},
};

#[derive(clap::Args)]
pub struct Status {
    /// Show it again every second
    #[arg(long, conflicts_with = "json")]
    watch: bool,
    #[command(flatten)]
    admin: Admin,
}

#[derive(clap::Args)]
pub struct Ue {
    #[command(subcommand)]
    command: UeCommand,
    #[command(flatten)]
    admin: Admin,
}

#[derive(clap::Subcommand)]
enum UeCommand {
    /// One UE's context, without keys
    Show { supi: Supi },
    /// Registered UEs, in the order of their SUPIs
    List {
        /// Begin after this SUPI
        #[arg(long, value_name = "SUPI")]
        after: Option<Supi>,
        #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u16).range(1..=1000))]
        limit: u16,
    },
    /// Start an AN release from the AMF
    Release { supi: Supi },
    /// Deregister the UE from the network
    Deregister {
        supi: Supi,
        /// Ask it to register again
        #[arg(long)]
        reregister: bool,
    },
}

#[derive(clap::Args)]
pub struct Gnb {
    #[command(subcommand)]
    command: GnbCommand,
    #[command(flatten)]
    admin: Admin,
}

#[derive(clap::Subcommand)]
enum GnbCommand {
    /// The RAN nodes, and the members that reach each
    List,
}

impl Status {
    pub async fn run(&self, output: Output) -> anyhow::Result<()> {
        let client = self.admin.client();
        if !self.watch {
            let status = client.set_status(true).await?;
            return output.result(&status, || describe(&status));
        }
        loop {
            let text = client.set_status(true).await.map_or_else(|error| error.to_string(), |status| describe(&status));
            let clear = if std::io::stdout().is_terminal() { "\x1b[H\x1b[2J" } else { "" };
            print(format_args!("{clear}{text}\n"));
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    }
}

pub fn state(node: &NodeStatus) -> String {
    let name = node.state.name();
    match node.drain {
        Some(drain) if drain.ues_left > 0 => format!("{name} ({} UEs to move)", drain.ues_left),
        Some(drain) => format!("{name} ({:?})", drain.phase).to_lowercase(),
        None if node.state == admin::NodeState::Drained && !node.running => format!("{name} (stopped)"),
        None => name.into(),
    }
}

fn describe(status: &admin::SetStatus) -> String {
    let rows = status.nodes.iter().chain(&status.fronts).map(|MemberStatus { node, version, .. }| {
        let guamis = || node.guamis.iter();
        [
            node.name.to_string(),
            state(node),
            list(node.running.then_some(node.pid)),
            list(node.capacity.map(|_| node.ues)),
            node.ran_nodes.to_string(),
            list(guamis().map(|served| served.guami.amf_id.pointer).collect::<BTreeSet<_>>()),
            list(guamis().filter_map(|served| served.failure_backup.as_ref()).collect::<BTreeSet<_>>()),
            list(node.tnlas.iter().map(|tnla| tnla.address)),
            list(version),
        ]
    });
    let store = &status.store;
    let health = match &store.leader {
        _ if !store.available => format!(", UNAVAILABLE: this is what {} last knew", status.seen_by),
        Some(leader) => format!(", led by {leader}"),
        None => String::new(),
    };
    let nodes = table(["NODE", "STATE", "PID", "UES", "GNBS", "POINTERS", "BACKUP", "N2", "VERSION"], rows);
    let level = status.feature_level.map(|level| format!("\nfeature level: {level}")).unwrap_or_default();
    format!("{nodes}\nstore: {}{health}{level}", store.back_end)
}

impl Ue {
    pub async fn run(&self, output: Output) -> anyhow::Result<()> {
        let client = self.admin.client();
        match &self.command {
            UeCommand::Show { supi } => {
                let ue = client.ue(supi).await?;
                output.result(&ue, || describe_ue(&ue))
            }
            UeCommand::List { after, limit } => {
                let ues = client.ues(after.as_ref(), (*limit).into()).await?;
                let row = |UeStatus { context: ue, owner }: &UeStatus| {
                    let sessions = list(ue.sessions.iter().map(|session| session.id));
                    [list(&ue.supi), ue.cm_state.clone(), owner.to_string(), list(&ue.ran_node), sessions]
                };
                output.result(&ues, || table(["SUPI", "CM", "OWNER", "RAN NODE", "SESSIONS"], ues.iter().map(row)))
            }
            UeCommand::Release { supi } => {
                client.release(supi).await?;
                output.done(format!("any N2 connection of {supi} is being released"))
            }
            UeCommand::Deregister { supi, reregister } => {
                client.deregister(supi, *reregister).await?;
                output.done(format!("{supi} is being deregistered"))
            }
        }
    }
}

fn describe_ue(UeStatus { context: ue, owner }: &UeStatus) -> String {
    let connection = ue.ran_node.as_ref().map(|node| {
        format!("{node}, AMF UE NGAP ID {}, RAN UE NGAP ID {}", list(ue.amf_ue_ngap_id), list(ue.ran_ue_ngap_id))
    });
    let facts = [
        ("state", format!("RM-{}, CM-{}", ue.rm_state, ue.cm_state)),
        ("owner", owner.to_string()),
        ("5G-GUTI", list(ue.guti)),
        ("PEI", list(&ue.pei)),
        ("TAI", list(ue.tai.map(|tai| format!("{} {}", tai.plmn, tai.tac)))),
        ("algorithms", list(&ue.algorithms)),
        ("N2", list(connection)),
    ];
    let sessions = ue.sessions.iter().map(|session| {
        let user_plane = if session.active { "active" } else { "inactive" };
        ("session", format!("{}: {}, SST {}, {user_plane}", session.id, session.dnn, session.snssai.sst))
    });
    table(["SUPI", &list(&ue.supi)], facts.into_iter().chain(sessions).map(|(name, value)| [name.into(), value]))
}

impl Gnb {
    pub async fn run(&self, output: Output) -> anyhow::Result<()> {
        let GnbCommand::List = self.command;
        let nodes = self.admin.client().ran_nodes().await?;
        let rows = nodes.iter().map(|node| {
            [node.id.clone(), list(&node.name), list(node.tais.iter().map(|tai| tai.tac.0)), list(&node.reached_by)]
        });
        output.result(&nodes, || table(["RAN NODE", "NAME", "TACS", "REACHED BY"], rows))
    }
}
