//! Faults that a test switches on.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
    time::Duration,
};

use amfset_sbi_model::{NfType, ProblemDetails, Request, Response, Service};
use amfset_types::Supi;
use parking_lot::Mutex;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::{Peers, smf, state::context_not_found};

const LONGEST_HOLD: Duration = Duration::from_secs(600);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// Acts at once, and answers this much later.
    Slow(Duration),
    /// Answers 503 and does nothing.
    Down,
    /// Does nothing, and does not answer while the fault lasts.
    Silent,
    /// Answers 404 and does nothing.
    NotFound,
    /// Acts at once, and answers when the fault ends.
    HoldAnswer,
    /// Acts and answers when the fault ends.
    HoldRequest,
    /// Does nothing, and answers with this status and no body, as a proxy in front of it would.
    Status(u16),
}

/// The requests that a fault strikes.
#[derive(Debug, Clone)]
pub struct Matcher {
    nf_type: NfType,
    texts: Vec<String>,
    times: u32,
}

impl Matcher {
    pub fn to(nf_type: NfType) -> Self {
        Self { nf_type, texts: Vec::new(), times: u32::MAX }
    }

    /// The text is in the path or the body, such as `DEACTIVATED` or `/release`.
    pub fn containing(mut self, text: &str) -> Self {
        self.texts.push(text.into());
        self
    }

    /// Every request but an authentication by SUCI names its UE.
    pub fn about(self, supi: &Supi) -> Self {
        self.containing(supi.as_str())
    }

    pub fn times(self, times: u32) -> Self {
        Self { times, ..self }
    }

    fn matches(&self, request: &Request) -> bool {
        let has =
            |text: &String| request.path.contains(text) || String::from_utf8_lossy(&request.body.bytes).contains(text);
        Service::of_path(&request.path).map(Service::nf_type) == Some(self.nf_type) && self.texts.iter().all(has)
    }
}

struct Rule {
    matcher: Matcher,
    fault: Fault,
    hits: AtomicU32,
    struck: CancellationToken,
    ended: CancellationToken,
}

/// The fault lasts until this is dropped.
#[must_use]
pub struct FaultGuard(Arc<Rule>);

impl FaultGuard {
    pub fn hits(&self) -> u32 {
        self.0.hits.load(Ordering::Relaxed)
    }

    /// Waits for the first request that the fault strikes.
    pub async fn struck(&self) {
        self.0.struck.cancelled().await;
    }
}

impl Drop for FaultGuard {
    fn drop(&mut self) {
        self.0.ended.cancel();
    }
}

impl Peers {
    /// Of several faults that match, the oldest strikes.
    pub fn inject(&self, matcher: Matcher, fault: Fault) -> FaultGuard {
        let (struck, ended) = (CancellationToken::new(), CancellationToken::new());
        let rule = Arc::new(Rule { matcher, fault, hits: AtomicU32::new(0), struck, ended });
        self.0.faults.0.lock().push(rule.clone());
        FaultGuard(rule)
    }
}

#[derive(Default)]
pub(super) struct Faults(Mutex<Vec<Arc<Rule>>>);

impl Faults {
    fn strike(&self, request: &Request) -> Option<Arc<Rule>> {
        let mut rules = self.0.lock();
        rules.retain(|rule| !rule.ended.is_cancelled() && rule.hits.load(Ordering::Relaxed) < rule.matcher.times);
        let rule = rules.iter().find(|rule| rule.matcher.matches(request))?;
        rule.hits.fetch_add(1, Ordering::Relaxed);
        Some(rule.clone())
    }

    pub async fn apply(&self, request: &Request, act: impl FnOnce() -> Response) -> Response {
        let Some(rule) = self.strike(request) else { return act() };
        let hold = async |longest| {
            rule.struck.cancel();
            timeout(longest, rule.ended.cancelled()).await.ok();
        };
        let refuse = |problem| smf::error_response(request, problem);
        let (response, longest) = match rule.fault {
            Fault::Slow(delay) => (act(), delay),
            Fault::HoldAnswer => (act(), LONGEST_HOLD),
            Fault::Down => (refuse(ProblemDetails::congestion()), Duration::ZERO),
            Fault::Silent => (refuse(ProblemDetails::congestion()), LONGEST_HOLD),
            Fault::NotFound => (refuse(context_not_found()), Duration::ZERO),
            Fault::Status(status) => (Response::new(status), Duration::ZERO),
            Fault::HoldRequest => {
                hold(LONGEST_HOLD).await;
                return act();
            }
        };
        hold(longest).await;
        response
    }
}
