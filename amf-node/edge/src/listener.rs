//! Listening on each of this member's TNL addresses.

use std::{
    collections::BTreeMap,
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use amfset_sctp::{Backend, Transport};
use amfset_set::{Membership, Tasks, View};
use tracing::{error, info};

use crate::association::Reader;

/// TS 38.412 clause 7.
pub const N2_PORT: u16 = 38412;

pub struct Listener {
    pub(crate) set: Arc<Membership>,
    pub(crate) transports: Vec<Transport>,
    pub(crate) address: SocketAddr,
    pub(crate) multihoming: Vec<IpAddr>,
    pub(crate) reader: Arc<Reader>,
    pub(crate) tasks: Tasks,
}

impl Listener {
    /// Listens on the configured address.
    pub async fn start(&self) -> io::Result<()> {
        self.listen(self.address, &self.tasks).await
    }

    /// Follows the TNLAs that the operator adds and removes.
    pub async fn run(self) {
        let added = |view: &View| -> Vec<SocketAddr> {
            let tnlas = view.members.get(self.set.name()).map_or(&[][..], |member| &member.tnlas);
            tnlas.iter().skip(1).map(|tnla| tnla.address).collect()
        };
        let mut open = BTreeMap::<SocketAddr, Tasks>::new();
        loop {
            let wanted = added(&self.set.view());
            open.extract_if(.., |address, _| !wanted.contains(address)).for_each(|(_, tasks)| tasks.kill());
            for &address in &wanted {
                if open.contains_key(&address) {
                    continue;
                }
                let accepting = self.tasks.child();
                if let Err(error) = self.listen(address, &accepting).await {
                    error!("{error}");
                }
                open.insert(address, accepting);
            }
            self.set.until(|view| added(view) != wanted).await;
        }
    }

    /// Listens with every SCTP back end, until the `accepting` tasks end. The associations outlive that.
    async fn listen(&self, address: SocketAddr, accepting: &Tasks) -> io::Result<()> {
        for transport in &self.transports {
            let is_multihomed = address == self.address && transport.backend() == Backend::Kernel;
            let others = if is_multihomed { &self.multihoming[..] } else { &[] };
            let mut listener = transport.listen_multihomed(address, others).await?;
            info!(%address, sctp = %transport.backend(), "listening on N2");
            let (reader, tasks) = (self.reader.clone(), self.tasks.clone());
            accepting.spawn(async move {
                while let Ok(accepted) = listener.accept().await {
                    tasks.spawn(reader.clone().run(accepted));
                }
            });
        }
        Ok(())
    }
}
