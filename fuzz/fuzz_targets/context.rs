#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    amfset_properties::context(input);
});
