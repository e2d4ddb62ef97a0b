//! Listening on each of this member's TNL addresses.

use std::{collections::BTreeMap, io, net::SocketAddr, sync::Arc};

use amfset_sctp::Backend;
use tracing::{error, info};

use super::association;
use crate::{Tasks, amf::Amf, set::View};

/// Listens with every SCTP back end, until `tasks` end. The associations outlive that.
pub async fn listen(amf: &Arc<Amf>, address: SocketAddr, tasks: &Tasks) -> io::Result<()> {
    for transport in &amf.sctp {
        let is_multihomed = address == amf.config.n2_listen() && transport.backend() == Backend::Kernel;
        let others = if is_multihomed { &amf.config.n2.multihoming[..] } else { &[] };
        let (amf, mut listener) = (amf.clone(), transport.listen_multihomed(address, others).await?);
        info!(%address, sctp = %transport.backend(), "listening on N2");
        tasks.spawn(async move {
            while let Ok(accepted) = listener.accept().await {
                amf.tasks.spawn(association::run(amf.clone(), accepted));
            }
        });
    }
    Ok(())
}

/// Follows the TNLAs that the operator adds and removes.
pub async fn run(amf: Arc<Amf>) {
    let added = |view: &View| -> Vec<SocketAddr> {
        let tnlas = view.members.get(&amf.config.name).map_or(&[][..], |member| &member.tnlas);
        tnlas.iter().skip(1).map(|tnla| tnla.address).collect()
    };
    let mut open = BTreeMap::<SocketAddr, Tasks>::new();
    loop {
        let wanted = added(&amf.set.view());
        open.extract_if(.., |address, _| !wanted.contains(address)).for_each(|(_, tasks)| tasks.kill());
        for &address in &wanted {
            if open.contains_key(&address) {
                continue;
            }
            let tasks = amf.tasks.child();
            if let Err(error) = listen(&amf, address, &tasks).await {
                error!("{error}");
            }
            open.insert(address, tasks);
        }
        amf.set.until(|view| added(view) != wanted).await;
    }
}
