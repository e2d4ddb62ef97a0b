use std::process::Command;

use crate::samples;

#[test]
#[ignore = "needs pycrate"]
fn pycrate_reads_every_sample_as_intended() {
    let output = Command::new("python3")
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/pycrate_check.py"))
        .args(samples::all().iter().map(|message| hex::encode(message.encode().unwrap())))
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&[output.stdout, output.stderr].concat()));
}
