#![allow(clippy::unwrap_used)]

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use amfset_reader::{Document, Error};
use amfset_types::{Plmn, Sd, Snssai, Tac};
use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde::Deserialize;

#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
struct File {
    name: String,
    plmn: Option<Plmn>,
    tacs: Vec<Tac>,
    slices: Vec<Snssai>,
    store: Option<Store>,
    cluster: Cluster,
}

#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
struct Cluster {
    listen: Option<SocketAddr>,
    #[serde(with = "humantime_serde")]
    heartbeat: Duration,
    key: Option<PathBuf>,
    size: u8,
    open: bool,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Store {
    Memory,
    Raft { name: String },
}

const SAMPLE: &str = "# Größe\nname = \"amf-1\"\nplmn = { mcc = 001, mnc = 01 }\ntacs = [1, 0xA]\n\
    slices = [{ sst = 1, sd = \"00aBcD\" }]\n\n[cluster]\nheartbeat = \"1s 500ms\"\nkey = \"a.key\"\n";

fn document(text: impl AsRef<[u8]>) -> Result<Document, Error> {
    Document::parse_toml(Path::new("/etc/a.toml"), text.as_ref())
}

fn read(text: impl AsRef<[u8]>) -> Result<File, Error> {
    document(text)?.decode()
}

fn with_variables(variables: &[(&str, &str)]) -> Result<File, Error> {
    let mut document = document(SAMPLE)?;
    document.override_with("A__", variables.iter().map(|(name, value)| (name.to_string(), value.to_string())))?;
    document.decode()
}

#[test]
fn every_encoding_and_line_end_gives_the_same_settings() {
    let expected = File {
        name: "amf-1".into(),
        plmn: Some(Plmn::TEST),
        tacs: vec![Tac(1), Tac(10)],
        slices: vec![Snssai { sst: 1, sd: Some(Sd(0xabcd)) }],
        store: None,
        cluster: Cluster {
            heartbeat: Duration::from_millis(1500),
            key: Some("/etc/a.key".into()),
            ..Cluster::default()
        },
    };
    for (mark, end) in ["", "\u{feff}"].into_iter().flat_map(|mark| ["\n", "\r\n", "\r"].map(|end| (mark, end))) {
        let text = mark.to_owned() + &SAMPLE.replace('\n', end);
        let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        for octets in [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            assert_eq!(read(octets).as_ref(), Ok(&expected), "{mark:?} {end:?}");
        }
    }
    let latin_1: Vec<_> = SAMPLE.chars().map(|letter| letter as u8).collect();
    assert_eq!(read(latin_1), Ok(expected));
    assert!(read(b"name = \"\xf6\"").unwrap_err().0.ends_with("save the file as UTF-8"));
}

#[test]
fn identifiers_are_taken_as_typed() {
    let plmns = [
        ("{ mcc = 1, mnc = \"01\" }", "001-01"),
        ("{ mcc = \"001\", mnc = 001 }", "001-001"),
        ("{ mcc = 999, mnc = 70 }", "999-70"),
        ("{ mcc = 310, mnc = 070 }", "310-070"),
        ("\"208/93\"", "208-93"),
    ];
    for (typed, meant) in plmns {
        assert_eq!(read(format!("plmn = {typed}")).unwrap().plmn.unwrap().to_string(), meant);
    }
    let tacs = read(r#"tacs = [100, 0X64, "0064", "000064", "0x64", 000007]"#).unwrap().tacs;
    assert_eq!(tacs, [100, 100, 100, 100, 100, 7].map(Tac));
    for sd in ["010203", "0x10203", "\"010203\"", "\"0X010203\""] {
        assert_eq!(read(format!("slices = {{ sst = \"1\", sd = {sd} }}")).unwrap().slices[0].sd, Some(Sd(0x01_0203)));
    }
    assert_eq!(read("store = \"Memory\"").unwrap().store, Some(Store::Memory));
}

#[test]
fn an_error_names_the_line_the_key_and_what_is_expected() {
    let cases = [
        ("\nplmn = { mcc = 1, mnc = 1 }", r#"2: `plmn.mnc`: 1 is ambiguous; write "01" or "001", which differ"#),
        ("tacs = [\n1,\n0010]", "3: `tacs[1]`: 0010 could be decimal or hex; write it without zeros"),
        ("tacs = 16777216", "1: `tacs`: expected a number from 0 to 16777215, not 16777216"),
        ("slices = [{ sst = 1, sd = 100 }]", "1: `slices[0].sd`: 100 could be decimal or hex"),
        ("slices = [{ sst = 1, sdd = 1 }]", "1: `slices[0].sdd`: there is no such key; did you mean `sd`?"),
        ("\n[[slices]]\nsd = 1", "2: `slices[0]`: `sst` is missing"),
        ("[cluster]\nHeart-beat = 1", "2: `cluster.Heart-beat`: there is no such key; did you mean `heartbeat`?"),
        ("[cluster]\nzzz = 1", "2: `cluster.zzz`: there is no such key; expected `listen`, `heartbeat`, `key`"),
        ("[cluster]\nname = \"a\"", "2: `cluster.name`: there is no such key; it belongs above the first [section]"),
        ("[cluster]\nheartbeat = 100", "2: `cluster.heartbeat`: expected a duration with its unit"),
        ("[cluster]\nsize = 256", "2: `cluster.size`: expected a whole number from 0 to 255, not 256"),
        ("[cluster]\nlisten = \"::1\"", "2: `cluster.listen`: expected an IP address and a port"),
        ("store = \"memroy\"", "1: `store`: \"memroy\" is not possible; did you mean `memory`?"),
        ("store = \"raft\"", "1: `store`: `raft` has settings"),
        ("name = \"a\"\nname = 01", "2: `name`: duplicate key"),
    ];
    for (text, expected) in cases {
        let Error(message) = read(text).unwrap_err();
        assert!(message.starts_with(&format!("/etc/a.toml, line {expected}")), "{message}");
    }
}

#[test]
fn a_syntax_error_gets_a_hint_and_does_not_repeat_the_value() {
    let cases = [("name = hunter2", "in quotes"), ("name = “hunter2”", "straight"), ("name: hunter2", "key = value")];
    for (text, hint) in cases {
        let Error(message) = read(text).unwrap_err();
        assert!(message.contains("line 1") && message.contains(hint) && !message.contains("hunter2"), "{message}");
    }
}

#[test]
fn variables_override_the_file() {
    let file = with_variables(&[
        ("A__NAME", "007"),
        ("A__TACS", "5, 6"),
        ("A__PLMN", ""),
        ("A__SLICES__0__SST", "2"),
        ("A__STORE", "{ raft = { name = \"x\" } }"),
        ("A__STORE__RAFT__NAME", "y"),
        ("A__CLUSTER__LISTEN", "[::1]:7000"),
        ("A__CLUSTER__OPEN", "yes"),
        ("A__CLUSTER__KEY", "b.key"),
        ("A_OTHER", "1"),
    ]);
    let File { name, plmn, tacs, slices, store, cluster } = file.unwrap();
    assert_eq!((&*name, plmn, tacs, slices[0].sst), ("007", None, vec![Tac(5), Tac(6)], 2));
    assert_eq!(store, Some(Store::Raft { name: "y".into() }));
    assert_eq!((cluster.listen, cluster.open, cluster.key), ("[::1]:7000".parse().ok(), true, Some("b.key".into())));
    let Error(message) = with_variables(&[("A__CLUSTER__SIZ", "1")]).unwrap_err();
    assert_eq!(message, "the variable A__CLUSTER__SIZ: `cluster.siz`: there is no such key; did you mean `size`?");
    assert!(with_variables(&[("A__TACS__2", "1")]).unwrap_err().0.contains("no entry `2`"));
}

#[test]
fn a_later_complaint_finds_its_line() {
    let document = document(SAMPLE).unwrap();
    let cases = [("`cluster.key` is", ", line 9"), ("`cluster`: heartbeat is", ", line 8"), ("`store.x` is", "")];
    for (complaint, place) in cases {
        assert_eq!(document.locate(&Error(complaint.into())).0, format!("/etc/a.toml{place}: {complaint}"));
    }
}

#[test]
fn yaml_keeps_its_zeros_and_tells_what_was_not_read() {
    let text =
        b"base: &home\n  mcc: 001\n  mnc: 01\namf:\n  plmn:\n    <<: *home\n  tai:\n    - tac: 1\n      x: [1, 2]\n";
    let document = Document::parse_yaml(Path::new("a.yaml"), text).unwrap();
    let root = document.root();
    assert_eq!(root.require("amf.plmn.mnc").and_then(|mnc| mnc.text()), Ok("01"));
    assert!(root.require("amf.tai").unwrap().items().all(|tai| tai.get("tac").is_some()));
    let unread: Vec<_> = root.unread().iter().map(|unread| unread.error("").0).collect();
    assert_eq!(
        unread,
        ["a.yaml, line 2: `amf.plmn.mcc`: ", "a.yaml, line 9: `amf.tai[0].x`: ", "a.yaml, line 1: `base`: "]
    );
}

#[test]
fn nesting_and_aliases_are_bounded() {
    let laughs: String =
        (1..20).map(|n| format!("a{n}: &a{n} [{}]\n", vec![format!("*a{}", n - 1); 9].join(","))).collect();
    for yaml in [format!("a0: &a0 x\n{laughs}"), "[".repeat(50_000), "- ".repeat(50_000)] {
        assert!(Document::parse_yaml(Path::new("a"), yaml.as_bytes()).is_err());
    }
    for toml in [format!("a = {}", "[".repeat(50_000)), format!("{}a = 1", "a.".repeat(50_000))] {
        assert!(document(toml).is_err());
    }
}

#[test]
fn no_damage_causes_a_panic_or_a_message_without_its_place() {
    let pieces: Vec<_> = "[ ] { } = , . \" ' \n # 0 0x - : & * ä \\ \0 mnc [[slices]] sd".split(' ').collect();
    for seed in 0..3000 {
        let (mut random, mut octets) = (StdRng::seed_from_u64(seed), SAMPLE.as_bytes().to_vec());
        for _ in 0..random.random_range(1..4) {
            let start = random.random_range(0..octets.len());
            let end = octets.len().min(start + random.random_range(0..4));
            octets.splice(start..end, pieces.choose(&mut random).unwrap().bytes());
        }
        let yaml = Document::parse_yaml(Path::new("/etc/a.yaml"), &octets).and_then(|document| document.decode());
        for Error(message) in [read(&octets), yaml].into_iter().filter_map(Result::err) {
            assert!(message.starts_with("/etc/a.") && !message.contains('\n'), "seed {seed}: {message}");
        }
    }
}
