//! Subscriptions, times to live and timers (TS 29.598 6.1.5 and 6.2).

use std::sync::Arc;

use amfset_sbi_model::{Request, multipart};
use amfset_udsf::MemoryStore;
use serde_json::{Value, json};

use super::{DATA, ROOT, Udsf, parts, patch, put_record, record_path};

const TIMERS: &str = "/nudsf-timer/v1/lab/scratch/timers";

fn subscribe(id: &str, set: &str, mut members: Value) -> Request {
    members["clientId"] = json!({ "nfSetId": set });
    members["callbackReference"] = format!("http://nf.test/{id}").into();
    Request::put(format!("{DATA}/subs-to-notify/{id}")).with_json(&members)
}

/// What one subscription was told.
fn changes(notifications: &[Request], subscription: &str) -> Vec<String> {
    let describe = |request: &Request| {
        let description: Value = multipart::parse(&request.body).unwrap()[0].body.parse().unwrap();
        assert_eq!(description["subscriptionId"], subscription);
        let record = description["recordRef"].as_str().unwrap().rsplit('/').next().unwrap();
        format!("{record} {} {}", description["operationType"].as_str().unwrap(), parts(&request.body)[2])
    };
    notifications.iter().filter(|request| request.path[1..] == *subscription).map(describe).collect()
}

#[tokio::test(start_paused = true)]
async fn subscribers_hear_in_order_of_the_changes_that_they_asked_for() {
    let udsf = Udsf::start();
    let one = json!({"subFilter": {"monitoredResourceUris": [format!("{ROOT}{}", record_path("a"))], "operations": ["DELETED"]}});
    assert_eq!(udsf.status(subscribe("one", "set", one.clone())).await, 409);
    assert_eq!(udsf.status(subscribe("all", "set", json!({}))).await, 201);
    udsf.ask(put_record("a", json!({}), &[("b", "1")])).await;
    assert_eq!(udsf.status(subscribe("one", "set", one)).await, 201);
    *udsf.inbox.failures.lock() = 2;
    udsf.ask(put_record("a", json!({}), &[("b", "2")])).await;
    udsf.ask(put_record("z", json!({}), &[("b", "3")])).await;
    udsf.ask(Request::delete(record_path("z"))).await;
    udsf.ask(Request::delete(record_path("a"))).await;
    let told = udsf.after(2).await;
    assert_eq!(
        changes(&told, "all"),
        ["a CREATED b 1", "a UPDATED b 2", "z CREATED b 3", "z DELETED b 3", "a DELETED b 2"]
    );
    assert_eq!(changes(&told, "one"), ["a DELETED b 2"]);

    let end = |set| {
        Request::delete(format!("{DATA}/subs-to-notify/all")).with_json_query("client-id", &json!({"nfSetId": set}))
    };
    assert_eq!((udsf.status(end("other")).await, udsf.status(subscribe("all", "other", json!({}))).await), (403, 403));
    assert_eq!(udsf.status(end("set")).await, 204);
    udsf.ask(put_record("z", json!({}), &[])).await;
    assert_eq!(udsf.after(2).await, []);
}

#[tokio::test(start_paused = true)]
async fn a_subscription_is_warned_once_and_expires() {
    let (udsf, path) = (Udsf::start(), format!("{DATA}/subs-to-notify/s"));
    let members = json!({"expiry": udsf.in_seconds(10), "expiryNotification": 5, "expiryCallbackReference": "http://nf.test/soon"});
    udsf.ask(subscribe("s", "set", members)).await;
    assert_eq!(udsf.after(4).await, []);
    let [warning] = &udsf.after(4).await[..] else { panic!("not one warning") };
    assert_eq!(warning.json::<Value>().unwrap()["expiredSubscriptions"][0]["clientId"]["nfSetId"], "set");
    assert_eq!(udsf.status(Request::get(&path)).await, 200);
    assert_eq!(udsf.after(4).await, []);
    assert_eq!(udsf.status(Request::get(&path)).await, 404);
}

#[tokio::test(start_paused = true)]
async fn a_record_expires_unless_it_is_renewed() {
    let udsf = Udsf::start();
    for id in ["ends", "stays"] {
        udsf.ask(put_record(
            id,
            json!({"ttl": udsf.in_seconds(5), "callbackReference": "http://nf.test/ttl"}),
            &[("b", id)],
        ))
        .await;
    }
    assert_eq!(udsf.after(4).await, []);
    udsf.ask(patch(record_path("stays/meta"), json!([{"op": "remove", "path": "/ttl"}]))).await;
    let [expired] = &udsf.after(2).await[..] else { panic!("not one expiry") };
    assert_eq!(parts(&expired.body)[1], "b ends");
    assert_eq!(udsf.status(Request::get(record_path("ends"))).await, 404);
    assert_eq!(udsf.status(Request::get(record_path("stays"))).await, 200);
}

#[tokio::test(start_paused = true)]
async fn timers_fire_once_and_outlive_the_instance_that_took_them() {
    let store = Arc::new(MemoryStore::new());
    let first = Udsf::on(store.clone());
    for (id, delete_after) in [("plain", None), ("kept", Some(10)), ("moved", None), ("stopped", None)] {
        let (expires, tags) = (first.in_seconds(5), json!({"id": [id]}));
        let timer = json!({"expires": expires, "metaTags": tags, "callbackReference": "http://nf.test/t", "deleteAfter": delete_after});
        assert_eq!(first.status(Request::put(format!("{TIMERS}/{id}")).with_json(&timer)).await, 201);
    }
    drop(first);

    let udsf = Udsf::on(store);
    let past = Request::put(format!("{TIMERS}/past")).with_json(&json!({"expires": "2001-01-01T00:00:00Z"}));
    assert_eq!(udsf.cause(past).await, (403, "EXPIRES_VALUE_NOT_ALLOWED".into()));
    let later = json!([{"op": "replace", "path": "/expires", "value": udsf.in_seconds(12)}]);
    assert_eq!(udsf.status(patch(format!("{TIMERS}/moved"), later)).await, 204);
    let stop = Request::delete(TIMERS).with_json_query("filter", &json!({"op": "EQ", "tag": "id", "value": "stopped"}));
    assert_eq!(udsf.ask(stop).await.json(), Ok(json!({"timerIds": ["stopped"]})));
    let fired = async |seconds| {
        let timers = udsf.after(seconds).await;
        Value::from_iter(timers.iter().map(|request| request.json::<Value>().unwrap()["timerId"].clone()))
    };
    assert_eq!(fired(6).await, json!(["kept", "plain"]));
    let expired = || Request::get(format!("{TIMERS}?expired-filter=null"));
    assert_eq!(udsf.ask(expired()).await.json(), Ok(json!({"timerIds": ["kept"]})));
    assert_eq!(fired(10).await, json!(["moved"]));
    assert_eq!(udsf.status(expired()).await, 204);
}
