//! `guami`, `tnla` and `dns-zone`.

use std::net::{AddrParseError, IpAddr, SocketAddr};

use amfset_node::{admin::dns, config::N2_PORT, set};

use crate::{operator::Admin, output::Output};

#[derive(clap::Args)]
pub struct Guami {
    #[command(subcommand)]
    command: GuamiCommand,
    #[command(flatten)]
    admin: Admin,
}

#[derive(clap::Subcommand)]
enum GuamiCommand {
    /// Give the GUAMIs of an AMF Pointer to a node
    Move {
        #[arg(value_parser = clap::value_parser!(u8).range(..64))]
        pointer: u8,
        node: String,
    },
}

#[derive(clap::Args)]
pub struct Tnla {
    #[command(subcommand)]
    command: TnlaCommand,
    #[command(flatten)]
    admin: Admin,
}

#[derive(clap::Subcommand)]
enum TnlaCommand {
    /// Listen on another address and ask the gNBs to connect to it, or change its weight
    #[command(visible_alias = "update")]
    Add {
        node: String,
        #[arg(value_parser = n2_address)]
        address: SocketAddr,
        /// 0 keeps new UEs away
        #[arg(long, default_value_t = u8::MAX)]
        weight: u8,
    },
    /// Ask the gNBs to move their UEs off an address and close it
    Remove {
        node: String,
        #[arg(value_parser = n2_address)]
        address: SocketAddr,
    },
}

fn n2_address(text: &str) -> Result<SocketAddr, AddrParseError> {
    text.parse().or_else(|_| text.parse().map(|ip: IpAddr| (ip, N2_PORT).into()))
}

impl Guami {
    pub async fn run(&self, output: Output) -> anyhow::Result<()> {
        let GuamiCommand::Move { pointer, node } = &self.command;
        self.admin.client().move_pointer(*pointer, node).await?;
        output.done(format!("{node} serves AMF Pointer {pointer}"))
    }
}

impl Tnla {
    pub async fn run(&self, output: Output) -> anyhow::Result<()> {
        let client = self.admin.client();
        match &self.command {
            &TnlaCommand::Add { ref node, address, weight } => {
                client.put_tnla(node, set::Tnla { address, weight }).await?;
                output.done(format!("{node} offers {address} with weight {weight}"))
            }
            TnlaCommand::Remove { node, address } => {
                client.remove_tnla(node, *address).await?;
                output.done(format!("{node} no longer offers {address}"))
            }
        }
    }
}

pub async fn dns_zone(admin: &Admin, output: Output) -> anyhow::Result<()> {
    let records = dns::zone(&admin.client().status_with(false).await?);
    output.result(&records, || records.join("\n"))
}
