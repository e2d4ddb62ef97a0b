//! The gRPC services between the members of a Set.
//!
//! `generated/` is made from `proto/` by the test below. It is committed because the generator and its dependencies
//! would add a tenth to every cold build.

mod transport;

pub use transport::{Error, TlsConfig, Transport};

pub mod backup {
    include!("generated/amfset.backup.rs");
}

pub mod member {
    include!("generated/amfset.member.rs");
}

pub mod store {
    include!("generated/amfset.store.rs");
}

#[cfg(test)]
mod tests {
    use std::{fs, path::Path};

    #[test]
    fn the_generated_code_is_that_of_the_proto_files() {
        let names = |dir: &Path| {
            let mut names: Vec<_> = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().file_name()).collect();
            names.sort();
            names
        };
        let (fresh, committed) = (tempfile::tempdir().unwrap(), Path::new("src/generated"));
        let out = if std::env::var_os("AMFSET_REGENERATE").is_some() { committed } else { fresh.path() };
        let descriptors = protox::compile(names(Path::new("proto")), ["proto"]).unwrap();
        tonic_prost_build::configure().out_dir(out).bytes(".").btree_map(".").compile_fds(descriptors).unwrap();

        assert_eq!(names(out), names(committed));
        for name in names(out) {
            let is_current = fs::read(out.join(&name)).unwrap() == fs::read(committed.join(&name)).unwrap();
            assert!(is_current, "{name:?} is out of date: run `AMFSET_REGENERATE=1 cargo test -p amfset-cluster`");
        }
    }
}
