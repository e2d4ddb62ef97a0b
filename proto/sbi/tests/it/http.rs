use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use amfset_sbi::{
    Client, ClientOptions, Error, HttpClient, Limits, ViaScp,
    model::{Body, NfInstanceId, NfType, Request, header},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::Server;

async fn server(limits: Limits) -> Server {
    Server::start("127.0.0.1:0", limits, None).await.unwrap()
}

fn client() -> Arc<HttpClient> {
    let options = ClientOptions::for_nf(NfType::Amf, &NfInstanceId::from_name("amf-1"));
    Arc::new(HttpClient::new(ClientOptions { timeout: Duration::from_secs(60), ..options }))
}

fn hold(client: &Arc<HttpClient>, server: &Server) -> tokio::task::JoinHandle<Result<u16, Error>> {
    let (client, root) = (client.clone(), server.root.clone());
    tokio::spawn(async move { Ok(client.call(&root, Request::post("/hold")).await?.status) })
}

async fn raw(server: &Server, text: &str) -> String {
    let mut stream = TcpStream::connect(server.root.authority()).await.unwrap();
    stream.write_all(text.as_bytes()).await.unwrap();
    let mut answer = Vec::new();
    stream.read_to_end(&mut answer).await.ok();
    String::from_utf8_lossy(&answer).into()
}

#[tokio::test]
async fn a_message_arrives_as_it_was_sent() {
    let server = server(Limits::default()).await;
    let body = Body::new("application/octet-stream", vec![7; 300_000]);
    let request = Request::put("/a").with_query("b", "c d").with_header("If-Match", "1").with_body(body.clone());
    let response = client().call(&server.root, request).await.unwrap();
    assert_eq!(response.body, body);
    assert_eq!((response.header("path"), response.header("if-match")), (Some("/a?b=c%20d"), Some("1")));
    assert!(response.header(header::USER_AGENT).unwrap().starts_with("AMF-"));
    let answer = raw(&server, "GET /plain HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n").await;
    assert!(answer.starts_with("HTTP/1.1 200") && answer.contains("path: /plain"), "{answer}");
}

#[tokio::test]
async fn redirects_are_followed_but_not_for_ever() {
    let (first, second, client) = (server(Limits::default()).await, server(Limits::default()).await, client());
    let request = Request::post("/").with_query("to", second.root.uri("/there")).with_json(&1);
    let response = client.call(&first.root, request.clone()).await.unwrap();
    assert_eq!((response.header("path"), response.json()), (Some("/there"), Ok(1)));
    assert_eq!(client.call_without_redirects(&first.root, &request).await.unwrap().status, 307);
    assert_eq!(client.call(&first.root, Request::get("/loop")).await, Err(Error::BadRedirect));
}

#[tokio::test]
async fn an_scp_is_told_the_target() {
    let scp = server(Limits::default()).await;
    let target = "http://smf.invalid:7777/site".parse().unwrap();
    let response = ViaScp::new(client(), scp.root.clone()).call(&target, Request::get("/x")).await.unwrap();
    assert_eq!(response.header(header::TARGET_API_ROOT), Some("http://smf.invalid:7777/site"));
}

#[tokio::test]
async fn limits_are_kept() {
    let (server, client) = (server(Limits { body_octets: 10, requests: 1, ..Limits::default() }).await, client());
    let large = Request::post("/").with_body(Body::new("a/b", vec![0; 11]));
    assert_eq!(client.call(&server.root, large).await.unwrap().status, 413);
    assert!(raw(&server, "TRACE / HTTP/1.0\r\n\r\n").await.contains(" 405 "));
    let held = hold(&client, &server);
    server.echo.arrived.notified().await;
    let refused = client.call(&server.root, Request::get("/")).await.unwrap();
    assert_eq!((refused.status, refused.header(header::RETRY_AFTER)), (503, Some("1")));
    server.echo.release.notify_one();
    assert_eq!(held.await.unwrap(), Ok(200));
    let bad = Request::get("/").with_header("a", "b\r\nc");
    assert!(matches!(client.call(&server.root, bad).await, Err(Error::Unsendable(_))));
}

#[tokio::test]
async fn idle_and_surplus_connections_are_closed() {
    let impatient = server(Limits { read_timeout: Duration::from_millis(50), ..Limits::default() }).await;
    assert_eq!(raw(&impatient, "").await, "");
    assert_eq!(raw(&impatient, "GET / HTTP/1.1\r\nHo").await, "");
    let (small, first) = (server(Limits { connections: 1, ..Limits::default() }).await, client());
    first.call(&small.root, Request::get("/")).await.unwrap();
    assert!(client().call(&small.root, Request::get("/")).await.is_err());
    first.call(&small.root, Request::get("/")).await.unwrap();
}

#[tokio::test]
async fn a_handler_finishes_although_its_client_has_gone() {
    let (server, client) = (server(Limits::default()).await, client());
    let held = hold(&client, &server);
    server.echo.arrived.notified().await;
    held.abort();
    client.call(&server.root, Request::get("/")).await.unwrap();
    server.echo.release.notify_one();
    client.call(&server.root, Request::get("/")).await.unwrap();
    assert_eq!(server.echo.answered.load(Ordering::SeqCst), 3);
}

#[tokio::test]
async fn errors_tell_whether_the_request_may_have_been_processed() {
    // An address of our own, as the port is bound a second time.
    let [_, a, b, c] = std::process::id().to_be_bytes();
    let old = Server::start(&format!("127.{}.{b}.{c}:0", a + 64), Limits::default(), None).await.unwrap();
    let client = client();
    let held = hold(&client, &old);
    old.echo.arrived.notified().await;
    old.task.abort();
    assert!(held.await.unwrap().unwrap_err().may_have_been_processed());
    assert!(old.task.await.is_err());
    while client.call(&old.root, Request::get("/")).await.unwrap_err().may_have_been_processed() {}

    let new = Server::start(old.root.authority(), Limits::default(), None).await.unwrap();
    let held = hold(&client, &new);
    new.echo.arrived.notified().await;
    new.stop.cancel();
    new.echo.release.notify_one();
    assert_eq!(held.await.unwrap(), Ok(200));
    new.task.await.unwrap();
}
