//! Wireshark's reading of our capture files.

use std::{
    io::Write,
    process::{Command, Stdio},
    time::Duration,
};

use amfset_sctp::pcap::Writer;

#[test]
#[ignore = "needs tshark"]
fn tshark_finds_ngap_with_good_checksums() {
    // Error Indication with the cause misc/unspecified.
    let pdu = [0x00, 0x09, 0x40, 0x08, 0x00, 0x00, 0x01, 0x00, 0x0f, 0x40, 0x01, 0x8a];
    let mut writer = Writer::new(Vec::new()).unwrap();
    let packets = [
        ("10.0.0.1:50000", "10.0.0.2:38412"),
        ("10.0.0.1:50000", "10.0.0.2:38412"),
        ("10.0.0.1:50000", "10.0.0.3:38412"),
        ("[fd00::2]:38412", "[fd00::1]:50000"),
    ];
    for (n, (source, destination)) in (1..).zip(packets) {
        let time = Duration::from_millis(1500 * u64::from(n));
        writer.write(time, source.parse().unwrap(), destination.parse().unwrap(), n, &pdu).unwrap();
    }

    let fields = ["frame.time_epoch", "ip.checksum.status", "sctp.checksum.status", "sctp.data_sid", "ngap.misc"];
    let mut tshark = Command::new("tshark")
        .args(["-r", "-", "-o", "ip.check_checksum:TRUE", "-o", "sctp.checksum:CRC-32C", "-T", "fields"])
        .args(fields.into_iter().chain(["_ws.expert"]).flat_map(|field| ["-e", field]))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    tshark.stdin.take().unwrap().write_all(&writer.finish().unwrap()).unwrap();
    assert_eq!(
        String::from_utf8(tshark.wait_with_output().unwrap().stdout).unwrap(),
        "1.500000000\t1\t1\t0x0001\t5\t\n3.000000000\t1\t1\t0x0002\t5\t\n\
         4.500000000\t1\t1\t0x0003\t5\t\n6.000000000\t\t1\t0x0004\t5\t\n"
    );
}
