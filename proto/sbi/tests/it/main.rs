#![cfg(test)]

mod http;
mod memory;
mod tls;

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use amfset_sbi::{
    Handler, Limits, ServerTls, async_trait,
    model::{ApiRoot, Request, Response, Scheme},
    serve,
};
use tokio::{net::TcpListener, sync::Notify, task::JoinHandle};
use tokio_util::sync::CancellationToken;

/// Returns the request's headers and body, with the path in a header.
#[derive(Default)]
struct Echo {
    arrived: Notify,
    release: Notify,
    answered: AtomicUsize,
}

#[async_trait]
impl Handler for Echo {
    async fn handle(&self, request: Request) -> Response {
        if request.resource() == "/hold" {
            self.arrived.notify_one();
            self.release.notified().await;
        }
        self.answered.fetch_add(1, Ordering::SeqCst);
        match request.query("to") {
            Some(location) => Response::redirect(307, location),
            None if request.path == "/loop" => Response::redirect(308, "/loop"),
            None => {
                Response { status: 200, headers: request.headers, body: request.body }.with_header("path", request.path)
            }
        }
    }
}

struct Server {
    root: ApiRoot,
    echo: Arc<Echo>,
    stop: CancellationToken,
    task: JoinHandle<()>,
}

impl Server {
    async fn start(address: &str, limits: Limits, tls: Option<ServerTls>) -> std::io::Result<Self> {
        let listener = TcpListener::bind(address).await?;
        let root = ApiRoot::new(if tls.is_some() { Scheme::Https } else { Scheme::Http }, listener.local_addr()?);
        let (echo, stop) = (Arc::new(Echo::default()), CancellationToken::new());
        let task = tokio::spawn(serve(listener, echo.clone(), limits, tls, stop.clone()));
        Ok(Self { root, echo, stop, task })
    }
}
