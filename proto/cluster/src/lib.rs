//! The gRPC services between the members of a Set.

mod transport;

pub use transport::{Error, TlsConfig, Transport};

pub mod backup {
    tonic::include_proto!("amfset.backup");
}

pub mod member {
    tonic::include_proto!("amfset.member");
}

pub mod store {
    tonic::include_proto!("amfset.store");
}
