//! Configuration files, and the URLs of stores.

use amfset_node::config::{Config, read};
use amfset_udsf::{StoreConfig, nudsf::process::UdsfConfig};

/// The input is a file. A refusal names the file, and a node's effective settings read back as the same.
pub fn configuration(input: &[u8]) -> bool {
    let file = crate::file(input);
    let is_url = String::from_utf8_lossy(input).trim().parse::<StoreConfig>().is_ok_and(|store| store.check().is_ok());
    let is_udsfs = read::<UdsfConfig>(file.path()).is_ok_and(|config| config.check().is_ok());
    match Config::load(file.path()) {
        // A token is masked, and so does not read back.
        Ok(config) if config.admin.token.is_some() => true,
        Ok(config) => {
            let effective = crate::file(config.to_toml().unwrap().as_bytes());
            assert_eq!(Config::load(effective.path()), Ok(config));
            true
        }
        Err(error) => {
            assert!(error.to_string().contains(&*file.path().to_string_lossy()), "{error}");
            is_url || is_udsfs
        }
    }
}
