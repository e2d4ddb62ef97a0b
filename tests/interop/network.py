"""A network of real programs around the Set: Open5GS as the rest of the core, UERANSIM as gNB and UEs."""

import json
import os
import re
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

NODES = ["amf-1", "amf-2", "amf-3"]
FRONT = "127.0.2.100"
GATEWAY = "10.45.0.1"
GNB = "UERANSIM-gnb-1-1-1"
PATIENCE = 60.0


def located(variable: str) -> Path:
    if variable not in os.environ:
        raise SystemExit(f"set {variable}; see docs/interop.md")
    return Path(os.environ[variable]).resolve()


def supi(number: int) -> str:
    return f"imsi-00101{number:010}"


def address(node: str) -> str:
    return f"127.0.2.{NODES.index(node) + 1}"


def run(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=False)
    if done.returncode != 0:
        raise AssertionError(f"{command} failed: {done.stdout}{done.stderr}")
    return done.stdout


def until(what: str, holds: Callable[[], object], patience: float = PATIENCE, pause: float = 0.05) -> None:
    deadline = time.monotonic() + patience
    while not holds():
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {patience} s for {what}")
        time.sleep(pause)


class Program:
    """A child process with a log."""

    def __init__(self, log: Path, command: list[str | Path], environment: dict[str, str] | None = None) -> None:
        self.log = log
        with log.open("a") as output:
            self.process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=output, stderr=output, env=os.environ | (environment or {})
            )

    def text(self) -> str:
        return self.log.read_text(errors="replace")

    def count(self, phrase: str) -> int:
        return self.text().count(phrase)

    def expect(self, phrase: str, times: int = 1, patience: float = PATIENCE, pause: float = 0.05) -> None:
        until(f"{times} times '{phrase}' in {self.log}", lambda: self.count(phrase) >= times, patience, pause)

    def type(self, line: str) -> None:
        assert self.process.stdin
        self.process.stdin.write(f"{line}\n".encode())
        self.process.stdin.flush()

    def end(self, how: signal.Signals = signal.SIGKILL) -> None:
        self.process.send_signal(how)
        self.process.wait(PATIENCE)


class Network(ExitStack):
    """Leaving the `with` block ends every process."""

    def __init__(self, work: Path, front: bool, settings: str = "") -> None:
        super().__init__()
        self.work, self.front, self.settings = work, front, settings
        self.amfset, self.ueransim = located("AMFSET"), located("UERANSIM")
        self.preload = {} if Path("/proc/net/sctp").is_dir() else {"LD_PRELOAD": str(located("SCTP_PRELOAD"))}
        self.nodes: dict[str, Program] = {}
        work.mkdir(parents=True)

    def start(
        self, name: str, *command: str | Path, sctp: bool = False, end: signal.Signals = signal.SIGKILL
    ) -> Program:
        program = Program(self.work / f"{name}.log", list(command), self.preload if sctp else None)
        self.callback(program.end, end)
        return program

    def write(self, name: str, text: str) -> Path:
        (self.work / name).write_text(text)
        return self.work / name

    def start_core(self) -> None:
        """The UPF's device moves to a namespace of its own, so that a ping has no way but through GTP-U."""
        holder = self.start("data-network", "unshare", "--net", "sh", "-c", "echo ready; exec sleep infinity")
        holder.expect("ready")
        core = self.work / "core"
        command = [located("OPEN5GS_CORE"), located("OPEN5GS"), core]
        self.start("core", *command, sctp=True, end=signal.SIGTERM)
        until("Open5GS", (core / "ready").exists)
        self.data_network = ["nsenter", f"--target={holder.process.pid}", "--net"]
        until("the UPF", lambda: "ogstun" in run("ip", "link"), pause=0.5)
        run("ip", "link", "set", "ogstun", "netns", str(holder.process.pid))
        run(*self.data_network, "ip", "address", "add", f"{GATEWAY}/16", "dev", "ogstun")
        run(*self.data_network, "ip", "link", "set", "ogstun", "up")
        for scope in ["all", "default"]:
            Path(f"/proc/sys/net/ipv4/conf/{scope}/rp_filter").write_text("0")
        # A router solicitation would wake an idle UE.
        if (ipv6 := Path("/proc/sys/net/ipv6/conf/default/disable_ipv6")).exists():
            ipv6.write_text("1")

    def start_set(self, shared_pointer: bool) -> None:
        members = ", ".join(f'{{ name = "{node}", address = "{address(node)}:7000" }}' for node in NODES)
        for pointer, node in enumerate(NODES, 1):
            guami = f"{{ pointer = {0 if shared_pointer else pointer} }}"
            self.write(
                f"{node}.toml",
                f'name = "{node}"\naddress = "{address(node)}"\n'
                f'store.raft = {{ name = "{node}", dir = "{self.work / node}", cluster = "lab", members = [{members}] }}\n'
                f'amf.guamis = [{guami}]\nsbi.nrf = "http://127.0.1.10:7777"\n{self.settings}\n',
            )
            self.start_node(node)
        for program in self.nodes.values():
            program.expect("ready: ")
        if self.front:
            members = json.dumps([f"{address(node)}:7000" for node in NODES])
            file = self.write("front.toml", f'name = "front"\naddress = "{FRONT}"\nfront.members = {members}\n')
            self.start("front", self.amfset, "front", "--config", file).expect("ready: ")

    def start_node(self, node: str) -> None:
        self.nodes[node] = self.start(node, self.amfset, "node", "--config", self.work / f"{node}.toml")

    def restart_node(self, node: str) -> None:
        starts = self.nodes[node].count("ready: ")
        self.start_node(node)
        self.nodes[node].expect("ready: ", starts + 1)

    def start_gnb(self) -> Program:
        amfs = [FRONT] if self.front else [address(node) for node in NODES]
        settings = {
            "mcc": "001",
            "mnc": "01",
            "nci": "0x000000010",
            "idLength": 32,
            "tac": 1,
            "slices": [{"sst": 1}],
            **dict.fromkeys(["linkIp", "ngapIp", "gtpIp"], "127.0.0.1"),
            "amfConfigs": [{"address": amf, "port": 38412} for amf in amfs],
            "ignoreStreamIds": False,
        }
        file = self.write("gnb.yaml", json.dumps(settings))
        gnb = self.start("gnb", self.ueransim / "nr-gnb", "--config", file, sctp=True)
        gnb.expect("NG Setup procedure is successful", len(amfs))
        return gnb

    def start_ues(self, name: str, first: int, count: int = 1) -> Program:
        settings = {
            "supi": supi(first),
            "mcc": "001",
            "mnc": "01",
            "amf": "8000",
            "opType": "OPC",
            "key": "465b5ce8b199b49faa5f0a2ee238a6bc",
            "op": "cd63cb71954a9f4e48a5994e37a02baf",
            "imei": "490154203237518",
            "imeiSv": "4901542032375181",
            "gnbSearchList": ["127.0.0.1"],
            "uacAic": {"mps": False, "mcs": False},
            "uacAcc": {"normalClass": 0, **{f"class{n}": False for n in range(11, 16)}},
            "sessions": [{"type": "IPv4", "apn": "internet", "slice": {"sst": 1}}],
            **{key: [{"sst": 1}] for key in ["configured-nssai", "default-nssai"]},
            "integrity": dict.fromkeys(["IA1", "IA2", "IA3"], True),
            "ciphering": dict.fromkeys(["EA1", "EA2", "EA3"], True),
            "integrityMaxRate": {"uplink": "full", "downlink": "full"},
        }
        file = self.write(f"{name}.yaml", json.dumps(settings))
        options = ["--num-of-UE", str(count), "--tempo", "20", "--no-routing-config"]
        return self.start(name, self.ueransim / "nr-ue", "--config", file, *options)

    def operate(self, *arguments: str) -> Any:
        return json.loads(run(self.amfset, "--json", *arguments))

    def cli(self, node: str, command: str) -> str:
        return run(self.ueransim / "nr-cli", node, "--exec", command)

    def connections(self) -> dict[int, int]:
        """The gNB's own number for each UE that it holds, by AMF UE NGAP ID."""
        found = re.findall(r"ue-id: (\d+)\s+ran-ngap-id: \d+\s+amf-ngap-id: (\d+)", self.cli(GNB, "ue-list"))
        return {int(amf): int(ue) for ue, amf in found}


def tunnels(ues: Program) -> list[tuple[str, str]]:
    """The device and address of each PDU session, oldest first."""
    return re.findall(r"TUN interface\[(\w+), ([\d.]+)\] is up", ues.text())


def answers(device: str) -> bool:
    command = ["ping", "-n", "-c", "1", "-W", "1", "-I", device, GATEWAY]
    return subprocess.run(command, capture_output=True, check=False).returncode == 0
