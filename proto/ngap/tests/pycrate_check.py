"""Check with pycrate that the PDUs given in hex are the samples of tests/it/samples, as intended.

A PDU must keep to the ASN.1 (criticalities, order, mandatory IEs), encode to the same octets
again, and have the values that pycrate_expected.py lists for it.
"""

import sys
from collections.abc import Iterator
from typing import Any

from pycrate_asn1dir import NGAP  # type: ignore[import-untyped]
from pycrate_expected import EXPECTED

PDU = NGAP.NGAP_PDU_Descriptions.NGAP_PDU
CONSTANTS = NGAP.GLOBAL.MOD["NGAP-Constants"]
IE_NAMES = {
    constant.get_val(): name.removeprefix("id-")
    for name, constant in CONSTANTS.items()
    if name.startswith("id-") and constant._typeref.called[1] == "ProtocolIE-ID"
}


def words(value: Any) -> Iterator[str]:
    """Yield the leaves of a value in the order of the ASN.1, each IE after its name."""
    match value:
        case {"id": int(ie), "value": inner} | {"id": int(ie), "extensionValue": inner}:
            yield f"{IE_NAMES[ie]}:"
            yield from words(inner)
        case dict():
            yield from words(list(value.values()))
        case list():
            for item in value:
                yield from words(item)
        case (int(bits), int(length)):
            yield f"{bits:x}/{length}"
        case (str(name), inner):
            if name.startswith(("_unk_", "_ext_")):
                yield "undefined"
            yield from words(inner)
        case bytes():
            yield value.hex()
        case _:
            yield str(value)


def defined(container: Any) -> dict[int, Any]:
    """Return the IEs that the ASN.1 allows in a field of a container, in their order."""
    table = container._cont["id"]._const_tab.get_val()
    return {ie["id"]: ie for ie in [*table.root, *(table.ext or [])]}


def faults(asn: Any, value: Any) -> Iterator[str]:
    """Yield what breaks the tables of the ASN.1, at any depth."""
    if isinstance(value, list):
        if value and isinstance(value[0], dict) and "criticality" in value[0]:
            table, sent = defined(asn._cont), [ie["id"] for ie in value]
            if sent != [ie for ie in table if ie in sent or table[ie]["presence"] == "mandatory"]:
                yield f"IEs {sent} are out of order, or lack a mandatory one"
        for item in value:
            yield from faults(asn._cont, item)
    elif isinstance(value, dict) and "id" in value:
        ie = defined(asn)[value["id"]]
        if value["criticality"] != ie["criticality"]:
            yield f"IE {value['id']} has the wrong criticality"
        yield from faults(ie.get("Value", ie.get("Extension")), list(value.values())[2][1])
    elif isinstance(value, dict):
        for name, member in value.items():
            yield from faults(asn._cont[name], member)
    elif isinstance(value, tuple) and isinstance(value[0], str):
        yield from faults(asn._cont[value[0]] if asn.TYPE == "CHOICE" else asn._const_cont, value[1])


def check(octets: bytes, expected: str) -> Iterator[str]:
    """Yield what is wrong with one PDU."""
    PDU.from_aper(octets)
    kind, outer = PDU.get_val()
    name, message = outer["value"]
    procedure = PDU._cont[kind]._cont["procedureCode"]._const_tab.get("procedureCode", outer["procedureCode"])[1]
    if outer["criticality"] != procedure["criticality"]:
        yield f"{name}: the procedure has the wrong criticality"
    if PDU.to_aper() != octets:
        yield f"{name}: pycrate encodes it differently"
    yield from (f"{name}: {fault}" for fault in faults(getattr(NGAP.NGAP_PDU_Contents, name), message))
    found = [name, *words(message)]
    if found != expected.split():
        yield f"expected {' '.join(expected.split())}\n   found {' '.join(found)}"


def main() -> int:
    """Print every fault, and fail if there is one."""
    pairs = zip(sys.argv[1:], EXPECTED, strict=True)
    found = [fault for pdu, expected in pairs for fault in check(bytes.fromhex(pdu), expected)]
    print(*found, sep="\n")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
