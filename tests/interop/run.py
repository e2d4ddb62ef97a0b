#!/usr/bin/env python3
"""Runs the Set between unmodified UERANSIM and Open5GS. docs/interop.md says how."""

import argparse
import re
import signal
import subprocess
from collections import Counter
from functools import partial
from pathlib import Path

from network import GATEWAY, GNB, NODES, Network, Program, answers, run, supi, tunnels, until

AUTHENTICATED = "Authentication Request received"
REGISTERING = "Sending Initial Registration"
REGISTERED = "Initial Registration is successful"
SESSION_UP = "TUN interface["
SERVED = "Service Accept received"
RELEASING = "Sending UE Context release request"
COMMANDED = "UE Context Release Command received"
UE = supi(1)


def passed(what: str) -> None:
    print(f"ok: {what}", flush=True)


def attach(network: Network, shared_pointer: bool = False) -> tuple[Program, Program]:
    network.start_core()
    network.start_set(shared_pointer)
    gnb, ue = network.start_gnb(), network.start_ues("ue", 1)
    ue.expect(SESSION_UP)
    until("a ping", lambda: answers(tunnels(ue)[0][0]))
    passed("registration, a PDU session and a ping across it")
    return gnb, ue


def await_quiet(ues: Program) -> None:
    """UERANSIM counts uplink data as pending for some seconds, and would come back at once."""
    until("no pending data", lambda: ues.count("pending[true]") == ues.count("pending[false]"))


def release(network: Network, ue: Program, by_gnb: bool = True) -> None:
    await_quiet(ue)
    if by_gnb:
        (number,) = network.connections().values()
        network.cli(GNB, f"ue-release {number}")
    else:
        network.operate("ue", "release", UE)
    until("CM-IDLE at the AMF", lambda: network.operate("ue", "show", UE)["cm_state"] == "IDLE")
    until("CM-IDLE at the UE", lambda: "CM-IDLE" in network.cli(UE, "status"))
    assert not network.connections()


def come_back(ue: Program) -> None:
    served, authenticated = ue.count(SERVED), ue.count(AUTHENTICATED)
    until("a ping", lambda: answers(tunnels(ue)[-1][0]))
    assert (ue.count(SERVED), ue.count(AUTHENTICATED)) == (served + 1, authenticated)


def failover(work: Path) -> None:
    """The gNB has an association with each member."""
    with Network(work, front=False) as network:
        gnb, ue = attach(network)
        for by_gnb in [True, False]:
            release(network, ue, by_gnb)
            come_back(ue)
            passed(f"AN release by the {'gNB' if by_gnb else 'AMF'}, then a Service Request and a ping")
        release(network, ue)
        victim = network.operate("ue", "show", UE)["owner"]
        registrations = ue.count(REGISTERING)
        network.nodes[victim].end()
        gnb.expect("Association terminated")
        come_back(ue)
        successor = network.operate("ue", "show", UE)["owner"]
        assert successor != victim and ue.count(REGISTERING) == registrations and ue.count(SESSION_UP) == 1
        passed(f"{victim} is killed; {successor} serves the UE with no authentication, and its session carries a ping")
        release(network, ue)
        send_downlink(network, ue)
        gnb.expect("Paging received")
        passed(f"the SMF has learnt of {successor}, which sends Paging")


def paging(work: Path) -> None:
    """The SMF knows only the member that created the session."""
    for leave in ["killed", "drained"]:
        with Network(work / leave, front=True) as network:
            page_after(network, leave)


def page_after(network: Network, leave: str) -> None:
    _, ue = attach(network, shared_pointer=True)
    release(network, ue)
    owner = network.operate("ue", "show", UE)["owner"]
    if leave == "drained":
        network.operate("drain", owner)
    network.nodes[owner].end()
    until("a successor in the NRF", partial(is_answered_for, network, owner))
    served = ue.count(SERVED)

    def is_served() -> bool:
        send_downlink(network, ue)
        return ue.count(SERVED) > served

    until("a Service Request", is_served)
    until("a ping", lambda: answers(tunnels(ue)[-1][0]))
    assert ue.count(REGISTERING) == 1 and ue.count(SESSION_UP) == 1
    passed(f"{owner} is {leave}, and its idle UE is paged")


def is_answered_for(network: Network, node: str) -> bool:
    return any(other.count(f"answering for {node}") for other in network.nodes.values())


def send_downlink(network: Network, ue: Program) -> None:
    ping = [*network.data_network, "ping", "-n", "-c", "1", "-W", "1", tunnels(ue)[-1][1]]
    subprocess.run(ping, capture_output=True, check=False)


def procedures(work: Path) -> None:
    """What a network needs around the release."""
    with Network(work, front=False, settings='network.timers.t3512 = "20s"') as network:
        # UERANSIM's gNB pages with AMF Pointer 0, whatever the AMF has said.
        _, ue = attach(network, shared_pointer=True)

        def context() -> dict[str, object]:
            return dict(network.operate("ue", "show", UE))

        release(network, ue)
        guti = context()["guti"]
        send_downlink(network, ue)
        ue.expect("Responding to received Paging")
        ue.expect(SERVED)
        until("a new 5G-GUTI", lambda: context()["guti"] != guti)
        passed("paging by downlink data, and a new 5G-GUTI after it")

        release(network, ue)
        authenticated = ue.count(AUTHENTICATED)
        ue.expect("Periodic Registration is successful")
        assert ue.count(AUTHENTICATED) == authenticated and context()["sessions"]
        passed("periodic registration")

        until("a ping", lambda: answers(tunnels(ue)[-1][0]))
        network.cli(UE, "ps-release 1")
        ue.expect("PDU Session Release Command received")
        # UERANSIM replaces a configured session by itself.
        ue.expect(SESSION_UP, 2)
        until("one session", lambda: len(network.operate("ue", "show", UE)["sessions"]) == 1)
        until("a ping", lambda: answers(tunnels(ue)[-1][0]))
        passed("PDU session release, and a new session")

        network.cli(UE, "deregister normal")
        ue.expect("De-registration is successful")
        ue.expect(SESSION_UP, 3)
        until("a ping", lambda: answers(tunnels(ue)[-1][0]))
        passed("UE-initiated deregistration, and a new registration")

        network.operate("ue", "deregister", UE)
        ue.expect("Network initiated de-registration request received")
        until("no connection", lambda: not network.connections())
        assert "RM-DEREGISTERED" in network.cli(UE, "status") and not network.operate("ue", "list")
        passed("network-initiated deregistration")


def front(work: Path, count: int = 50) -> None:
    """The gNB has one AMF address, and knows nothing of the Set."""
    with Network(work, front=True) as network:
        gnb, ue = attach(network)
        ping = network.start("ping", "ping", "-n", "-i", "0.02", "-I", tunnels(ue)[0][0], GATEWAY)

        victim = network.operate("ue", "show", UE)["owner"]
        others = network.start_ues("ues", 2, count - 1)
        others.expect(REGISTERED, count // 5, pause=0.001)
        network.nodes[victim].end()
        in_flight = others.count(REGISTERING) - others.count(REGISTERED)
        others.expect(SESSION_UP, count - 1)
        assert in_flight > 0
        passed(f"{victim} is killed with {in_flight} registrations in flight; all {count} UEs have a session")
        network.restart_node(victim)
        authentications = others.count(AUTHENTICATED)

        def wake_all() -> None:
            served = others.count(SERVED)
            for device, _ in tunnels(others):
                until(f"a ping through {device}", partial(answers, device))
            assert others.count(SERVED) == served + count - 1

        def release_all() -> None:
            await_quiet(others)
            pinging = network.operate("ue", "show", UE)["amf_ue_ngap_id"]
            for number in [number for amf, number in network.connections().items() if amf != pinging]:
                console.type(f"ue-release {number}")

        def await_idle() -> None:
            until(
                "the releases",
                lambda: sum(it["cm_state"] == "IDLE" for it in network.operate("ue", "list")) == count - 1,
            )
            assert len(network.connections()) == 1

        console = network.start("console", network.ueransim / "nr-cli", GNB)
        ((victim, owned),) = Counter(it["owner"] for it in network.operate("ue", "list")).most_common(1)
        commanded = gnb.count(COMMANDED)
        release_all()
        gnb.expect(RELEASING, count // 2, pause=0.001)
        network.nodes[victim].end()
        in_flight = gnb.count(RELEASING) - (gnb.count(COMMANDED) - commanded)
        await_idle()
        assert in_flight > 0
        wake_all()
        passed(f"{victim}, the owner of {owned} UEs, is killed with {in_flight} releases in flight; all end")
        network.restart_node(victim)

        for node in NODES:
            before = network.connections()
            network.operate("drain", node)
            network.nodes[node].end(signal.SIGTERM)
            assert network.connections() == before
            release_all()
            await_idle()
            wake_all()
            network.restart_node(node)
            passed(f"{node} is drained and restarted; {len(before)} UEs stay connected")

        ping.end(signal.SIGINT)
        ((sent, received),) = re.findall(r"(\d+) packets transmitted, (\d+) received", ping.text())
        answered = sorted(int(number) for number in re.findall(r"icmp_seq=(\d+)", ping.text()))
        # The last request may still be on its way when ping is interrupted.
        assert answered == list(range(1, int(received) + 1)) and int(sent) - int(received) <= 1
        assert ue.count(REGISTERING) + others.count(REGISTERING) == count
        assert others.count(AUTHENTICATED) == authentications and ue.count(SERVED) == 0
        assert gnb.count("Association terminated") == 0 and gnb.count("NG Setup procedure is successful") == 1
        passed(f"no UE registered again, the association stayed up, and {received} of {sent} pings were answered")


def main() -> None:
    tests = {test.__name__: test for test in [failover, paging, procedures, front]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("test", choices=tests)
    parser.add_argument("work", type=Path, help="a new folder for the configurations and logs")
    options = parser.parse_args()
    if run("ip", "route").strip():
        raise SystemExit("run this in a network namespace of its own: unshare --net")
    run("ip", "link", "set", "lo", "up")
    tests[options.test](options.work.resolve())


if __name__ == "__main__":
    main()
