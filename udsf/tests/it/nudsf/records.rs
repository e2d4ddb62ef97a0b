//! Records, meta, blocks and searches (TS 29.598 6.1.3).

use amfset_sbi_model::{Body, Request, media};
use futures::future::join_all;
use serde_json::{Value, json};

use super::{DATA, ROOT, Udsf, parts, patch, put_record, record_path};

#[tokio::test]
async fn a_record_is_created_replaced_and_deleted_on_conditions() {
    let udsf = Udsf::start();
    let (put, get) = (|text| put_record("r", json!({}), &[("b", text)]), || Request::get(record_path("r")));
    assert_eq!(udsf.status(put("0").with_header("if-match", "*")).await, 412);
    let created = udsf.ask(put("1").with_header("if-none-match", "*")).await;
    assert_eq!((created.status, created.location()), (201, Some(&*format!("{ROOT}{DATA}/records/r"))));
    let (first, modified) = (created.header("etag").unwrap(), created.header("last-modified").unwrap());
    assert_eq!(udsf.status(put("2").with_header("if-none-match", "*")).await, 412);
    assert_eq!(udsf.status(get().with_header("if-none-match", format!("\"x\", W/{first}"))).await, 304);
    assert_eq!(udsf.status(get().with_header("if-modified-since", modified)).await, 304);
    assert_eq!(udsf.status(put("2").with_header("if-match", format!("W/{first}"))).await, 412);

    let replaced = udsf.ask(put("2").with_header("if-match", first).with_query("get-previous", true)).await;
    assert_eq!((replaced.status, parts(&replaced.body)), (200, vec!["meta {}".into(), "b 1".into()]));
    let late = udsf.ask(put("3").with_header("if-match", first).with_query("get-previous", true)).await;
    assert_eq!((late.status, &*parts(&late.body)[1]), (412, "b 2"));
    assert_eq!(udsf.ask(get().with_header("if-none-match", first)).await.header("etag"), replaced.header("etag"));

    let delete = || Request::delete(record_path("r"));
    assert_eq!(udsf.status(delete().with_header("if-match", first)).await, 412);
    assert_eq!(parts(&udsf.ask(delete().with_query("get-previous", true)).await.body)[1], "b 2");
    for request in [get(), delete()] {
        assert_eq!(udsf.cause(request).await, (404, "RECORD_NOT_FOUND".into()));
    }
}

#[tokio::test]
async fn meta_and_blocks_change_one_at_a_time() {
    let udsf = Udsf::start();
    let (meta, block) = (record_path("r/meta"), record_path("r/blocks/new"));
    let put = |text| Request::put(&block).with_body(Body::new("text/csv", text));
    assert_eq!(udsf.cause(put("1")).await, (404, "RECORD_NOT_FOUND".into()));
    udsf.ask(put_record("r", json!({"tags": {"t": ["a"]}}), &[("old", "0")])).await;
    assert_eq!(udsf.cause(Request::get(&block)).await, (404, "BLOCK_NOT_FOUND".into()));
    assert_eq!(udsf.status(put("1").with_header("if-none-match", "*")).await, 201);
    assert_eq!(udsf.status(put("2").with_header("if-none-match", "*")).await, 412);
    assert_eq!(udsf.ask(put("2").with_query("get-previous", true)).await.body, Body::new("text/csv", "1"));
    let all = udsf.ask(Request::get(record_path("r/blocks"))).await.body;
    assert!(all.is(media::PARALLEL) && parts(&all) == ["new 2", "old 0"]);
    assert_eq!(udsf.status(Request::delete(&block)).await, 204);

    let add = json!({"op": "add", "path": "/tags/t/-", "value": "b"});
    assert_eq!(udsf.status(patch(meta.clone(), json!([add, {"op": "remove", "path": "/ttl"}]))).await, 400);
    assert_eq!(udsf.status(patch(meta.clone(), json!([add])).with_header("if-match", "\"1\"")).await, 412);
    assert_eq!(udsf.status(patch(meta, json!([add]))).await, 204);
    assert_eq!(
        parts(&udsf.ask(Request::get(record_path("r"))).await.body),
        [r#"meta {"tags":{"t":["a","b"]}}"#, "old 0"]
    );
}

async fn ids(udsf: &Udsf, filter: Value) -> String {
    let response = udsf.ask(Request::get(format!("{DATA}/records")).with_json_query("filter", &filter)).await;
    if response.status == 204 {
        return String::new();
    }
    let result: Value = response.success().unwrap().json().unwrap();
    result["references"]
        .as_array()
        .unwrap()
        .iter()
        .map(|uri| uri.as_str().unwrap().rsplit('/').next().unwrap())
        .collect()
}

#[tokio::test]
async fn searches_use_every_operator_and_stay_in_their_storage() {
    let udsf = Udsf::start();
    for (id, tags) in [("a", json!({"n": ["1"]})), ("b", json!({"n": ["2", "3"]})), ("c", json!({"other": ["1"]}))] {
        let request = put_record(id, json!({ "tags": tags }), &[]);
        udsf.ask(Request { path: format!("/nudsf-dr/v1/lab/amf/records/x{id}"), ..request.clone() }).await;
        udsf.ask(request).await;
    }
    let n = |op, value| json!({"op": op, "tag": "n", "value": value});
    for (filter, wanted) in [
        (n("EQ", "3"), "b"),
        (n("EQ", "4"), ""),
        (n("NEQ", "2"), "ac"),
        (n("GT", "1"), "b"),
        (n("GTE", "1"), "ab"),
        (n("LT", "2"), "a"),
        (n("LTE", "2"), "ab"),
        (json!({"cond": "AND", "units": [n("GTE", "1"), n("EQ", "2")]}), "b"),
        (json!({"cond": "OR", "units": [n("EQ", "1"), n("EQ", "2")]}), "ab"),
        (json!({"cond": "NOT", "units": [n("GTE", "")]}), "c"),
        (json!({"recordIdList": ["c", "xa"]}), "c"),
    ] {
        assert_eq!(ids(&udsf, filter.clone()).await, wanted, "{filter}");
    }
    let count = Request::get(format!("{DATA}/records?count-indicator=true&supported-features=ff"));
    assert_eq!(udsf.ask(count).await.json(), Ok(json!({"count": 3, "supportedFeatures": "9"})));
    let delete = Request::delete(format!("{DATA}/records"));
    assert_eq!(udsf.status(delete.clone()).await, 400);
    let deleted = udsf.ask(delete.with_json_query("filter", &n("NEQ", "1"))).await;
    assert_eq!(deleted.json(), Ok(json!({"recordIdList": ["b", "c"]})));
    assert_eq!(udsf.status(Request::get("/nudsf-dr/v1/lab/amf/records/xb")).await, 200);
}

#[tokio::test]
async fn what_is_wrong_or_past_a_limit_gets_a_4xx() {
    let udsf = Udsf::start();
    let (names, large): (Vec<_>, _) = ((0..65).map(|n| n.to_string()).collect(), "x".repeat(950_273));
    let search = |filter: Value| Request::get(format!("{DATA}/records")).with_json_query("filter", &filter);
    let wide = json!({"cond": "OR", "units": vec![json!({"op": "EQ", "tag": "t", "value": "v"}); 64]});
    for (request, status) in [
        (put_record("r", json!({}), &[("b", &large)]), 413),
        (put_record("r", json!({}), &Vec::from_iter(names.iter().map(|name| (&**name, "")))), 400),
        (put_record("r", json!({}), &[("b", "1"), ("b", "2")]), 400),
        (put_record("r", json!({"tags": {"t": names[..61]}}), &[]), 400),
        (put_record("r", json!({"tags": {"t": []}}), &[]), 400),
        (put_record("r", json!({"tags": {"t": [large[..257]]}}), &[]), 400),
        (put_record("r", json!({"ttl": "soon"}), &[]), 400),
        (put_record(&large[..257], json!({}), &[]), 400),
        (Request::put(record_path("r")).with_json(&json!({})), 415),
        (Request::post(record_path("r")), 405),
        (search(wide), 400),
        (search(json!({"op": "LIKE", "tag": "t", "value": "v"})), 400),
        (Request::get("/nudsf-dr/v1/lab/other/records/r"), 404),
    ] {
        assert_eq!(udsf.status(request.clone()).await, status, "{request:?}");
    }
    assert_eq!(udsf.status(Request::get(format!("{DATA}/records"))).await, 204);
    assert_eq!(udsf.status(put_record("r", json!({"tags": {"t": names[..60]}}), &[("b", &large[1..])])).await, 201);
}

#[tokio::test(start_paused = true)]
async fn a_search_with_too_many_results_is_refused_and_not_cut_short() {
    let udsf = Udsf::start();
    join_all((0..10_001).map(|n| udsf.ask(put_record(&n.to_string(), json!({}), &[])))).await;
    let all = || Request::get(format!("{DATA}/records"));
    assert!(udsf.ask(all()).await.problem().to_string().contains("the limit is 10000"));
    assert_eq!(udsf.ask(all().with_query("limit-range", 7)).await.json::<Value>().unwrap()["count"], 7);
    assert_eq!(udsf.ask(all().with_query("count-indicator", true)).await.json(), Ok(json!({"count": 10_001})));
}
