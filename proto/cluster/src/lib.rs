//! The gRPC services between the members of a Set.

mod transport;

pub use transport::{Error, TlsConfig, Transport};

pub mod store {
    tonic::include_proto!("amfset.store");
}
