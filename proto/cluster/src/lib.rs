//! The gRPC services between the members of a Set.
