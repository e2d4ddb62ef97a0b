"""Runs schemathesis from the 3GPP files against a Nudsf server with the storage lab/scratch.

Usage: schema.py OPENAPI_FOLDER API_ROOT

Left alone, nearly every generated request would get 404. So most are steered to resources that exist, and the run
fails unless each operation has succeeded at least once.
"""

import email
import json
import os
import sys
import zlib
from collections import Counter
from typing import Any

import requests
import schemathesis
from schemathesis.cli import schemathesis as cli

FOLDER, ROOT = sys.argv[1:]
SERVICES = {"TS29598_Nudsf_DataRepository.yaml": "nudsf-dr", "TS29598_Nudsf_Timer.yaml": "nudsf-timer"}
CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]
MIXED = "multipart/mixed; boundary=part"
KNOWN = "known"
CLIENT = {"nfSetId": KNOWN}
TAGS = {"tag": ["value"]}
CALLBACK = "http://nf.test/callback"
FUTURE = "2100-01-01T00:00:00Z"

session = requests.Session()
statuses: dict[str, Counter[int]] = {}


def record_body(record: Any) -> bytes:
    members = record if isinstance(record, dict) else {"meta": record}
    blocks = members.get("blocks")
    parts = [members.get("meta"), *(blocks if isinstance(blocks, list) else [])]
    head = "--part\r\nContent-Id: {}\r\nContent-Type: application/json\r\n\r\n"
    text = "".join(head.format(n) + json.dumps(part, default=repr) + "\r\n" for n, part in enumerate(parts))
    return f"{text}--part--\r\n".encode()


@schemathesis.deserializer("multipart/mixed", "multipart/parallel")
def read_multipart(_: Any, response: schemathesis.Response) -> dict[str, Any]:
    """The object that the schema describes. An empty list of blocks is left out."""
    content_type = response.headers["content-type"][0]
    message = email.message_from_bytes(f"Content-Type: {content_type}\r\n\r\n".encode() + response.content)
    parts = list(message.walk())[1:]
    assert not message.defects and all(part["Content-Id"] for part in parts)
    members = {"meta": json.loads(str(parts.pop(0).get_payload()))} if "mixed" in content_type else {}
    assert all(part["Content-Transfer-Encoding"] for part in parts)
    return members | ({"blocks": [part.get_payload() for part in parts]} if parts else {})


def restock() -> None:
    data, timers = (f"{ROOT}/{service}/v1/lab/scratch" for service in SERVICES.values())
    record = record_body({"meta": {"tags": TAGS}})
    for response in [
        session.put(f"{data}/records/{KNOWN}", data=record, headers={"Content-Type": MIXED}),
        session.put(f"{data}/records/{KNOWN}/blocks/{KNOWN}", data=b"block"),
        session.put(f"{data}/subs-to-notify/{KNOWN}", json={"clientId": CLIENT, "callbackReference": CALLBACK}),
        session.put(f"{timers}/timers/{KNOWN}", json={"expires": FUTURE, "metaTags": TAGS}),
    ]:
        response.raise_for_status()


def make_plausible(case: Any) -> None:
    """Gives the values that the schema cannot demand and the standard's text does."""
    case.headers.clear()
    if "client-id" in case.query or (case.method == "DELETE" and "subscriptionId" in case.path_parameters):
        case.query["client-id"] = json.dumps(CLIENT)
    if case.method == "PATCH":
        case.body = [{"op": "add", "path": "/callbackReference", "value": CALLBACK}]
    elif isinstance(case.body, dict) and "subscriptionId" in case.path_parameters:
        case.body |= {"clientId": CLIENT, "callbackReference": CALLBACK, "expiryCallbackReference": CALLBACK}
        if isinstance(case.body.get("subFilter"), dict):
            case.body["subFilter"].pop("monitoredResourceUris", None)
    elif isinstance(case.body, dict) and "timerId" in case.path_parameters:
        case.body |= {"expires": FUTURE, "callbackReference": CALLBACK}
    elif case.path.endswith(("/records", "/timers")):
        case.query["filter"] = json.dumps({"op": "EQ", "tag": "tag", "value": "value"})


@schemathesis.hook
def before_load_schema(_: Any, schema: dict[str, Any]) -> None:
    """The file gives 304 a body, which HTTP forbids (RFC 9110 15.4.5)."""
    schema["components"].get("responses", {}).get("304", {}).pop("content", None)


@schemathesis.hook
def before_call(_: Any, case: Any, kwargs: dict[str, Any]) -> None:
    steering = zlib.crc32(repr((case.path_parameters, case.query, case.body)).encode()) % 8
    if min(statuses.get(case.operation.label, [400])) >= 300:
        steering = 7
    if steering >= 1:
        case.path_parameters.update(realmId="lab", storageId="scratch")
    if steering >= 3:
        restock()
        case.path_parameters.update({name: KNOWN for name in case.path_parameters.keys() - {"realmId", "storageId"}})
    if steering >= 6:
        make_plausible(case)
    if case.media_type == "multipart/mixed":
        case.body, case.media_type = record_body(case.body), "application/octet-stream"
        case.headers["Content-Type"] = MIXED


@schemathesis.hook
def after_call(_: Any, case: Any, response: schemathesis.Response) -> None:
    statuses.setdefault(case.operation.label, Counter())[response.status_code] += 1


def passes(file: str, service: str) -> bool:
    arguments = ["run", f"{FOLDER}/{file}", "--url", f"{ROOT}/{service}/v1", "--checks", ",".join(CHECKS)]
    arguments += ["--max-examples", os.environ.get("AMFSET_SEEDS", "10"), "--seed", "1", "--phases", "coverage,fuzzing"]
    try:
        cli.main([*arguments, "--suppress-health-check", "all", "--max-redirects", "0"])
    except SystemExit as end:
        return not end.code


def main() -> int:
    verdicts = [passes(file, service) for file, service in SERVICES.items()]
    for operation, counts in statuses.items():
        print(operation, dict(sorted(counts.items())))
    print(sum(counts.total() for counts in statuses.values()), "requests")
    # The optional Meta Schema feature is not offered.
    unreached = [name for name, counts in statuses.items() if min(counts) >= 300 and "meta-schemas" not in name]
    print("never successful:", unreached)
    return 0 if all(verdicts) and not unreached else 1


sys.exit(main())
