//! The status page, in a real browser.

use std::{process::Stdio, sync::Arc};

use amfset_chaos::ran::lab_supi;
use amfset_node::set::DrainOptions;
use amfset_sbi::{
    Client, Handler, async_trait,
    model::{ApiRoot, Request, Response},
};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::TcpListener,
    process::{Child, ChildStdout, Command},
};

use crate::{
    secured,
    support::{ran, soon, until},
};

const MARKUP: &str = "</td><img src=x onerror=\"document.title='broken'\"><script>document.title='broken'</script>";

/// Chromium, driven by the DevTools protocol on descriptors 3 and 4.
struct Browser {
    process: Child,
    answers: BufReader<ChildStdout>,
    session: Option<Value>,
    _profile: TempDir,
}

impl Browser {
    async fn open(url: &str) -> Self {
        let profile = TempDir::new().unwrap();
        let start = "exec chromium --headless --no-sandbox --disable-gpu --disable-background-networking \
            --disable-component-update --remote-debugging-pipe --user-data-dir=\"$0\" 3<&0 4>&1 >/dev/null 2>&1";
        let mut command = Command::new("sh");
        command.args(["-c", start]).arg(profile.path()).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = command.kill_on_drop(true).spawn().unwrap();
        let answers = BufReader::new(process.stdout.take().unwrap());
        let mut browser = Self { process, answers, session: None, _profile: profile };
        let target = browser.call("Target.createTarget", json!({ "url": url })).await["targetId"].take();
        let mut attached = browser.call("Target.attachToTarget", json!({ "targetId": target, "flatten": true })).await;
        browser.session = Some(attached["sessionId"].take());
        browser
    }

    async fn call(&mut self, method: &str, params: Value) -> Value {
        let mut call = json!({ "id": 1, "method": method, "params": params });
        self.session.iter().for_each(|session| call["sessionId"] = session.clone());
        self.process.stdin.as_mut().unwrap().write_all(format!("{call}\0").as_bytes()).await.unwrap();
        loop {
            let mut message = Vec::new();
            soon(method, self.answers.read_until(0, &mut message)).await.unwrap();
            assert_eq!(message.pop(), Some(0), "chromium has ended");
            let mut message: Value = serde_json::from_slice(&message).unwrap();
            if message["id"] == 1 {
                return message["result"].take();
            }
        }
    }

    async fn evaluate(&mut self, expression: &str) -> Value {
        let mut answer =
            self.call("Runtime.evaluate", json!({ "expression": expression, "returnByValue": true })).await;
        answer["result"]["value"].take()
    }

    /// Returns all that is visible then.
    async fn shows(&mut self, text: &str) -> String {
        let mut visible = String::new();
        until(text, async || {
            visible = self.evaluate("document.body?.innerText").await.as_str().unwrap_or_default().into();
            visible.contains(text)
        })
        .await;
        visible
    }

    async fn log_in(&mut self, token: &str) {
        let fill_in =
            format!("document.querySelector('#token').value = '{token}'; document.querySelector('button').click()");
        self.evaluate(&fill_in).await;
    }
}

/// The admin port, but with markup as each RAN node's name. NGAP's PrintableString has no `<`, and the page must not
/// depend on that.
struct Renaming(Arc<dyn Client>, ApiRoot);

#[async_trait]
impl Handler for Renaming {
    async fn handle(&self, request: Request) -> Response {
        let is_ran_nodes = request.path == "/ran-nodes";
        let authorization = request.header("authorization").unwrap_or_default();
        let forwarded = Request::get(&request.path).with_header("authorization", authorization);
        let Ok(response) = self.0.call(&self.1, forwarded).await else { return Response::new(502) };
        match response.json::<Vec<Value>>() {
            Ok(mut nodes) if is_ran_nodes => {
                nodes.iter_mut().for_each(|node| node["name"] = MARKUP.into());
                Response::ok(&nodes)
            }
            _ => response,
        }
    }
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn the_page_shows_the_set_and_a_drain_and_a_name_stays_text() {
    let mut lab = secured::lab(3, false).await;
    lab.launch().await.unwrap();
    let listener = TcpListener::bind((lab.subnet().gnbs(), 0)).await.unwrap();
    let (url, renaming) = (
        format!("http://{}/", listener.local_addr().unwrap()),
        Renaming(lab.http(), lab.host("amf-1").unwrap().admin()),
    );
    tokio::spawn(amfset_sbi::serve(listener, Arc::new(renaming), Default::default(), None, Default::default()));
    let mut browser = Browser::open(&url).await;
    assert!(!browser.shows("token").await.contains("amf-1"));
    browser.log_in("a-token-that-is-wrong").await;
    browser.shows("The token is wrong").await;

    let (ran, gnb, _) = ran(lab.subnet().gnbs(), lab.n2_addresses(), lab.peers()).await;
    for ue in (1..=40).map(|n| ran.add_ue(lab_supi(n), &gnb)) {
        ue.prefer(Some(lab.host("amf-2").unwrap().n2()));
        soon("a registration", ue.register()).await.unwrap();
    }
    browser.log_in(secured::token(&lab, "viewer").reveal()).await;
    let visible = browser.shows(MARKUP).await;
    assert!(visible.contains("3 of 3 AMFs serve"), "{visible}");
    assert!(visible.contains("001-01\t020042\t2\t1\t2\tamf-2\tamf-3\tamf-3"), "{visible}");
    let harm = browser.evaluate("[document.title, document.querySelectorAll('main img, main script').length]").await;
    assert_eq!(harm, json!(["AMF Set", 0]));
    browser.shows("amf-2\tserving\t40").await;

    let (admin, slowly) = (
        lab.admin().with_token(Some(secured::token(&lab, "admin"))),
        DrainOptions { rate: 4, ..DrainOptions::default() },
    );
    admin.begin_drain("amf-2", slowly, false).await.unwrap();
    until("progress", async || browser.evaluate("document.querySelector('progress')?.value > 0").await == true).await;
    browser.shows("amf-2\tdrained").await;
    lab.signal("amf-1", amfset_chaos::lab::Signal::SIGKILL);
    browser.shows("This node does not answer").await;
}
