//! The server under clients that we did not write: curl with the manual's examples, and schemathesis.

use std::{net::SocketAddr, path::Path, sync::Arc};

use amfset_sbi::{Clock, Limits};
use amfset_sbi_model::ApiRoot;
use amfset_udsf::MemoryStore;
use tempfile::TempDir;
use tokio::{net::TcpListener, process::Command};

use super::Udsf;

const IN_THE_MANUAL: &str = "127.0.2.211:7777";

/// Its notifications go to the inbox, whatever callback a client names.
async fn serve() -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let udsf = Udsf::at(ApiRoot::http(address), Arc::new(MemoryStore::new()), Clock::default());
    tokio::spawn(amfset_sbi::serve(listener, udsf.server, Limits::default(), None, Default::default()));
    address
}

/// In a `console` block a command starts with `$ ` and goes on in indented lines. The rest is what it prints.
#[tokio::test]
#[ignore = "needs curl"]
async fn the_examples_in_the_manual_print_what_it_says() {
    let manual = include_str!("../../../../docs/nudsf.md").replace(IN_THE_MANUAL, &serve().await.to_string());
    let lines = manual.split("```console\n").skip(1).flat_map(|block| block.split("```").next().unwrap().lines());
    let (mut script, mut expected) = (String::new(), Vec::new());
    for line in lines {
        match line.strip_prefix("$ ") {
            Some(command) => script += &format!("\necho\n{command}"),
            None if line.starts_with("  ") => script += &format!("\n{line}"),
            None => expected.push(line),
        }
    }
    let output = Command::new("sh").args(["-ec", &script]).env("no_proxy", "*").output().await.unwrap();
    assert!(output.status.success() && expected.len() > 10, "{output:?}");
    let printed = String::from_utf8(output.stdout).unwrap();
    assert_eq!(Vec::from_iter(printed.lines().filter(|line| !line.is_empty())), expected);
}

#[tokio::test]
#[ignore = "needs ../shared and Python's schemathesis"]
async fn schemathesis_finds_no_5xx_and_no_answer_outside_the_schema() {
    let (udsf, dir) = (Path::new(env!("CARGO_MANIFEST_DIR")), TempDir::new().unwrap());
    let mut python = Command::new("python3");
    python.arg(udsf.join("tests/schema.py")).arg(udsf.join("../../shared/spec/openapi"));
    python.arg(format!("http://{}", serve().await)).env("no_proxy", "*").current_dir(&dir);
    assert!(python.status().await.unwrap().success());
}
