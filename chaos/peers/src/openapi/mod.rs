//! Records SBI exchanges and has `check.py` judge them by 3GPP's OpenAPI files.

use std::{
    io::{Seek, Write},
    path::Path,
    process::Command,
    sync::Arc,
};

use amfset_sbi::tap::Tap;
use anyhow::{Context, ensure};
use parking_lot::Mutex;
use serde::Deserialize;

const MAX_EXCHANGES: usize = 20_000;

#[derive(Debug, Deserialize)]
pub struct Verdict {
    pub checked: usize,
    pub problems: Vec<String>,
}

/// The first exchanges that its taps see, as JSON lines.
#[derive(Clone, Default)]
pub struct Recording(Arc<Mutex<Vec<String>>>);

impl Recording {
    /// For `memory::Network::tap` or `tap::Tapped`. It leaves out the stand-ins' own routes.
    pub fn tap(&self) -> Tap {
        let lines = self.0.clone();
        Arc::new(move |exchange| {
            let mut lines = lines.lock();
            if lines.len() < MAX_EXCHANGES && !exchange.request.path.starts_with("/lab/") {
                lines.push(exchange.to_json().to_string());
            }
        })
    }

    pub fn json_lines(&self) -> String {
        self.0.lock().join("\n")
    }

    /// Fails unless something was recorded and all of it is right.
    pub fn verify(&self) -> anyhow::Result<usize> {
        let Verdict { checked, problems } = check(&self.json_lines())?;
        ensure!(checked > 0, "no exchange was recorded");
        ensure!(problems.is_empty(), "against the OpenAPI files:\n{}", problems.join("\n"));
        Ok(checked)
    }
}

/// Needs `../shared/spec/openapi` beside the workspace, and Python with jsonschema and PyYAML.
pub fn check(json_lines: &str) -> anyhow::Result<Verdict> {
    let mut input = tempfile::tempfile()?;
    input.write_all(json_lines.as_bytes())?;
    input.rewind()?;
    let here = Path::new(env!("CARGO_MANIFEST_DIR"));
    let arguments = [here.join("src/openapi/check.py"), here.join("../../../shared/spec/openapi")];
    let output = Command::new("python3").args(arguments).stdin(input).output().context("cannot run python3")?;
    serde_json::from_slice(&output.stdout).with_context(|| String::from_utf8_lossy(&output.stderr).into_owned())
}

#[cfg(test)]
mod tests {
    use amfset_sbi_model::{Body, multipart};
    use serde_json::Value;

    use super::*;

    fn open5gs_traffic() -> String {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/traffic/open5gs-ueransim/nea2.sbi.jsonl");
        std::fs::read_to_string(path).unwrap()
    }

    #[test]
    #[ignore = "needs ../shared and Python's jsonschema"]
    fn each_kind_of_mistake_is_caught() {
        let traffic = open5gs_traffic();
        let sound = check(&traffic).unwrap();
        let mistakes = [
            (r#""ratType": "NR"}"#, r#""pcfId": "x"}"#, "'ratType' is required"),
            (r#""amfId": "020040""#, r#""amfId": "0240""#, "/guami/amfId"),
            (r#""ngApCause""#, r#""ngapCause""#, "/ngapCause: no such member"),
            (r#""upCnxState": "ACTIVATING""#, r#""upCnxState": "ACTIVATE""#, "'ACTIVATE' is not a known value"),
            (r#""Content-Id": "ngap-sm""#, r#""Content-Id": "other""#, "no part has the Content-Id"),
            (r#""status": 202"#, r#""status": 201"#, "the status is not one of"),
            ("sm-contexts/1/release", "sm-contexts/1/delete", "neither an operation nor a callback"),
            ("am-data?plmn-id", "am-data?network", "there is no parameter network"),
        ];
        let wrong = mistakes.iter().fold(traffic, |traffic, (right, wrong, _)| traffic.replace(right, wrong));
        let found = check(&wrong).unwrap().problems.join("\n");
        for (_, _, message) in mistakes {
            assert!(found.contains(message) && !sound.problems.concat().contains(message), "{message} in {found}");
        }
        assert_eq!(sound.checked, 43);
    }

    #[test]
    #[ignore = "needs ../shared"]
    fn the_multipart_bodies_of_open5gs_are_read() {
        let exchanges: Vec<Value> = open5gs_traffic().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        let messages = exchanges.iter().flat_map(|exchange| [&exchange["request"], &exchange["response"]]);
        let messages: Vec<_> = messages.filter(|message| message["parts"].is_array()).collect();
        assert!(messages.len() >= 5);
        for message in messages {
            let text = |value: &Value| value.as_str().unwrap().to_owned();
            let body =
                Body::new(text(&message["headers"]["content-type"]), hex::decode(text(&message["body_hex"])).unwrap());
            let (parts, expected) = (multipart::parse(&body).unwrap(), message["parts"].as_array().unwrap());
            assert_eq!((parts.len(), body.parse()), (expected.len(), Ok(expected[0]["json"].clone())));
            for (part, expected) in parts.iter().zip(expected).skip(1) {
                assert_eq!(part.id, text(&expected["headers"]["Content-Id"]));
                assert_eq!(hex::encode(&part.body.bytes), text(&expected["hex"]));
            }
        }
    }
}
