"""Checks deploy/monitoring against promtool, the docs and the metrics of a running node.

Usage: monitoring.py BINARY
"""

import json
import re
import socket
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parent.parent
FILES = ROOT / "deploy" / "monitoring"
NODE = """
name = "amf-1"
address = "127.0.3.1"
store = "memory"
amf.guamis = [{ pointer = 1 }]
sbi.nrf = "http://127.0.3.1:1"
n2.sctp = "udp"
log.level = "error"
"""


def promtool(*arguments: str | Path) -> None:
    subprocess.run(["promtool", *arguments], check=True)


def exported(binary: str, work: Path) -> set[str]:
    (work / "node.toml").write_text(NODE)
    with subprocess.Popen([binary, "node", "--config", work / "node.toml"], stdout=subprocess.PIPE) as node:
        try:
            if not node.stdout or not node.stdout.readline():
                sys.exit("the node does not start")
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            text = direct.open("http://127.0.3.1:9090/metrics").read().decode()
        finally:
            node.kill()
    return set(re.findall(r"^amfset_\w+", text, re.MULTILINE))


def has_heading(link: str) -> bool:
    page, anchor = link.split("#")
    headings = re.findall(r"^#+ (.*)", (ROOT / page).read_text(), re.MULTILINE)
    return anchor in (heading.lower().replace(" ", "-") for heading in headings)


def main() -> None:
    socket.setdefaulttimeout(30)
    rules = yaml.safe_load((FILES / "alerts.yaml").read_text())["groups"][0]["rules"]
    panels = json.loads((FILES / "dashboard.json").read_text())["panels"]
    queries = [target["expr"].replace("$__rate_interval", "1m") for panel in panels for target in panel["targets"]]
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        as_rules = [{"record": f"query_{n}", "expr": query} for n, query in enumerate(queries)]
        (work / "dashboard.yaml").write_text(json.dumps({"groups": [{"name": "dashboard", "rules": as_rules}]}))
        promtool("check", "rules", FILES / "alerts.yaml", work / "dashboard.yaml")
        promtool("check", "config", "--syntax-only", FILES / "prometheus.yaml")
        promtool("test", "rules", FILES / "alerts.test.yaml")
        metrics = exported(sys.argv[1], work)

    named = set(re.findall(r"amfset_\w+", " ".join(queries + [rule["expr"] for rule in rules])))
    links = {text for rule in rules for key, text in rule["annotations"].items() if key.endswith("_url")}
    tests, manual = (FILES / "alerts.test.yaml").read_text(), (ROOT / "docs" / "telemetry.md").read_text()
    families = {re.sub("_(bucket|count|sum)$", "", metric) for metric in metrics}
    problems = [
        *(f"no node has the metric {name}" for name in named - metrics),
        *(f"docs/telemetry.md lacks {name}" for name in families if f"`{name}`" not in manual),
        *(f"there is no {link}" for link in links if not has_heading(link)),
        *(f"no test fires {rule['alert']}" for rule in rules if rule["alert"] not in tests),
    ]
    if problems:
        sys.exit("\n".join(problems))
    print(f"{len(rules)} rules and {len(queries)} queries name {len(named)} metrics, and a node has them all")


if __name__ == "__main__":
    main()
