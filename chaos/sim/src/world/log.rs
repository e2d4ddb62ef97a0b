//! What goes on inside the nodes, written into the trace between the messages. The checker sees none of it.

use std::fmt::{self, Write};

use amfset_sbi::tap::{Exchange, Tap};
use tracing::{Event, Level, Metadata, Subscriber, field::Field, span, subscriber::DefaultGuard};

use crate::trace::Trace;

/// Shows `each` what this thread logs, down to the debug level, until the guard is dropped.
pub fn follow_log(each: impl Fn(&Event<'_>) + Send + Sync + 'static) -> DefaultGuard {
    tracing::subscriber::set_default(Log(each))
}

pub(super) fn line(event: &Event<'_>) -> String {
    let mut line = event.metadata().level().to_string();
    event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
        let name = Some(field.name()).filter(|name| *name != "message").map(|name| format!("{name}="));
        write!(line, " {}{value:?}", name.unwrap_or_default()).ok();
    });
    line
}

struct Log<F>(F);

impl<F: Fn(&Event<'_>) + 'static> Subscriber for Log<F> {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        let level = if metadata.target().starts_with("openraft") { Level::ERROR } else { Level::DEBUG };
        metadata.is_event() && *metadata.level() <= level
    }

    fn event(&self, event: &Event<'_>) {
        self.0(event);
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}

    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}

    fn enter(&self, _: &span::Id) {}

    fn exit(&self, _: &span::Id) {}
}

/// The exchanges about sessions and UEs, with the members that tell one update from another.
pub(super) fn requests(trace: Trace) -> Tap {
    std::sync::Arc::new(move |Exchange { client, server, request, response }: Exchange<'_>| {
        if request.path.starts_with("/nnrf") || request.path.contains("status") && !request.path.contains("imsi") {
            return;
        }
        let body = String::from_utf8_lossy(&request.body.bytes);
        let member = |name: &str| body.split_once(&format!("\"{name}\":\""))?.1.split('"').next();
        let gist: Vec<_> =
            ["upCnxState", "n2SmInfoType", "ngapIeType", "hoState", "cause"].into_iter().filter_map(member).collect();
        let (method, path, status) = (request.method, request.resource(), response.status);
        trace.inside(format!("{client} -> {server} {method} {path} {}: {status}", gist.join(" ")));
    })
}
