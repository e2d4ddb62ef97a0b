//! Members and views for the tests of this layer and of those above it.

use std::net::SocketAddr;

use amfset_sbi_model::{ApiRoot, NfInstanceId};
use amfset_types::Plmn;

use crate::{Epoch, Member, Profile, ServedGuami, State, Tnla, View};

fn address(host: u8, port: u16) -> SocketAddr {
    ([127, 0, 2, host], port).into()
}

fn member(name: &str, host: u8, amf: Option<Profile>) -> Member {
    Member {
        name: name.into(),
        boot: 0,
        pid: 0,
        joined: Epoch::default(),
        epoch: Epoch::default(),
        state: State::Serving,
        cluster: address(host, 7000).to_string(),
        amf_name: format!("{name}.example.org"),
        tnlas: vec![Tnla::new(address(host, 38412))],
        amf,
        unknown: Default::default(),
    }
}

/// `amf-N`, with AMF Pointer N.
pub fn amf(n: u8) -> Member {
    let name = format!("amf-{n}");
    let profile = Profile {
        instance: NfInstanceId::from_name(&name),
        api_root: ApiRoot::http(address(n, 7777)),
        region: 2,
        set: 1,
        guamis: vec![ServedGuami { pointer: n, failure_backup: None, removal_backup: None }],
        capacity: 100,
        plmns: vec![(Plmn::TEST, Vec::new())],
        unknown: Default::default(),
    };
    member(&name, n, Some(profile))
}

pub fn front() -> Member {
    member("front", 100, None)
}

/// The members have joined in this order, the first in epoch 1.
pub fn view_of(members: impl IntoIterator<Item = Member>) -> View {
    let mut view = View::default();
    for member in members {
        view.revision.0 += 1;
        view.join(member);
    }
    view
}
