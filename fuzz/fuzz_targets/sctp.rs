#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| amfset_sctp::any_packets(input));
