#!/usr/bin/env python3
"""Copies protocol numbers from the Rust sources into the table `N` of sof.lua.

With --check it changes nothing, and fails if the table differs from the sources.
"""

import argparse
import difflib
import re
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DISSECTOR = ROOT / "wireshark/sof.lua"
TABLE = re.compile(r"(?<=-- BEGIN NUMBERS\n).*(?=-- END NUMBERS\n)", re.DOTALL)

# Constants, by their file. `LUA=RUST` gives one another name in the dissector.
CONSTANTS = {
    "sof-wire/src/sdwsn/header.rs": "HEADER_LEN=LEN",
    "sof-wire/src/bare/forwarding.rs": "FIRST_BYTE AGGREGATE_BIT DATA_PROTOCOL",
    "sof-wire/src/openflow/mod.rs": "SOF_EXPERIMENTER",
    "sof-wire/src/openflow/aggregation.rs": "AGGREGATE_SUBTYPE=SUBTYPE",
    "sof-control/src/plan/handover.rs": "HANDOVER_PROTOCOL=PROTOCOL",
    "sof-radio/src/mote/application.rs": "PAYLOAD_PROTOCOL",
    "sof-radio/src/packet.rs": "HAS_STAMP KNOWS_PHASE RENUMBERED LEAF_MARK IS_READY"
    " HAS_MISSED_SEGMENT",
    "sof-radio/src/format/framing.rs": "SHIM SHIM_LEN HAS_ADDRESSES FOR_SINK",
    "sof-radio/src/format/mini_flow.rs": "LOCATIONS_LEN",
    "sof-radio/src/mac/mod.rs": "MAC_BROADCAST",
    "sof-radio/src/mac/anycast.rs": "PREAMBLE ANSWER HAS_MORE_CANDIDATES ONE_HOP_AND_NO_SINKS",
    "sof-radio/src/channel/segment.rs": "KEYED TOKEN_LEN=LEN",
    "sof-radio/src/channel/security.rs": "MAX_TAG_LEN",
    "sof-radio/src/channel/arq.rs": "OFFSETS_LEN",
    "sof-radio/src/driver/check/protocol.rs": "PORT_TEST_PAN=PAN TESTER PEER MESSENGER SHORTEST",
}

# Numbers that are no plain constant: the file, and a pattern whose group is the number.
OTHERS = {
    "MINI_FLOW_DATA": ("sof-wire/src/mini_flow/header.rs", r" DATA = (\d+),"),
    "DEFAULT_PAN": ("sof-radio/src/config.rs", r"pan: (0x\w+)"),
    "FIRST_CONTROL": ("sof-radio/src/packet.rs", r"PROTOCOL_AT\), (\d+)\.\.\d+\)"),
    "AFTER_CONTROL": ("sof-radio/src/packet.rs", r"PROTOCOL_AT\), \d+\.\.(\d+)\)"),
    "BATCH_SUBTYPE": ("sof-wire/src/openflow/gate.rs", r"BATCH_PREFIX.* = prefix\((\d+)\)"),
    "REPLY_SUBTYPE": ("sof-wire/src/openflow/gate.rs", r"REPLY_PREFIX.* = prefix\((\d+)\)"),
}

# The ways in which the sources list names with their numbers.
CONSTANT = r"const (?P<name>\w+): u8 = (?P<number>\d+);"
VARIANT = r"^ +(?P<name>[A-Z]\w*)(?: = (?P<number>\d+))?,$"
CHOICE = r"(?P<number>\d+) => (?P<name>\w+)"
SPELLED = r'= (?P<number>\d+), "(?P<name>[^"]+)";'

# Lists of names: the file, the words that open the list's block, and the form of an entry.
LISTS = {
    "protocol": ("sof-radio/src/packet.rs", "mod protocol", CONSTANT),
    "segment": ("sof-radio/src/channel/segment.rs", "enum Kind", VARIANT),
    "port_test": ("sof-radio/src/driver/check/protocol.rs", "enum Kind", VARIANT),
    "sd_ear": ("sof-wire/src/sd_ear.rs", "enum Message", CHOICE),
    "direction": ("sof-wire/src/mini_flow/header.rs", None, r'= (?P<number>\d+) "(?P<name>\w+)",'),
    "option_bit": ("sof-wire/src/mini_flow/header.rs", "struct Options", VARIANT),
    "cast": ("sof-wire/src/openflow/cav.rs", "enum Cast", SPELLED),
    "operator": ("sof-wire/src/openflow/cav.rs", "enum Operator", SPELLED),
    "reduction": ("sof-wire/src/openflow/aggregation.rs", "struct Reduction", VARIANT),
    "change": ("sof-wire/src/openflow/gate.rs", "enum TableChange", CHOICE),
    "outcome": ("sof-wire/src/openflow/gate.rs", "struct GateOutcome", VARIANT),
    "match": ("sof-wire/src/openflow/field.rs", None, r'sof\((?P<number>\d+)\), "(?P<name>\w+)"'),
}


def find(path: str, pattern: str, group: int = 1) -> str:
    """Returns a group of the first match in a source file."""
    match = re.search(pattern, (ROOT / path).read_text(), re.MULTILINE)
    if not match:
        sys.exit(f"{path}: nothing matches {pattern}")
    return match[group]


def evaluate(expression: str) -> int:
    """Computes a Rust constant made of numbers, `<<`, `|` and the forwarding header's length."""
    value = 0
    for term in expression.split(" | "):
        if term == "Header::LEN as u8":
            value |= constant("sof-wire/src/sdwsn/header.rs", "LEN")
        else:
            number, _, shift = term.partition(" << ")
            value |= int(number, 0) << int(shift or 0)
    return value


def constant(path: str, name: str) -> int:
    """Returns the value of a file's first constant with this name."""
    return evaluate(find(path, rf"const {name}: \w+ = (.+);"))


def entries(path: str, opening: str | None, entry: str) -> dict[str, int]:
    """Returns the numbers in a block, or else a whole file, by their names in snake case."""
    block = rf"(?s)^( *)pub {opening}\b(.*?)^\1}}"
    text = find(path, block, 2) if opening else (ROOT / path).read_text()
    numbers = {}
    for index, match in enumerate(re.finditer(entry, text, re.MULTILINE)):
        name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", match["name"]).lower()
        numbers[name] = int(match["number"] or index)
    if not numbers:
        sys.exit(f"{path}: nothing matches {entry}")
    return numbers


def table() -> str:
    """Returns the Lua that defines `N`."""
    lines = ["-- sync.py writes these from the Rust sources.", "local N = {"]

    def add(indent: str, numbers: dict[str, int]) -> None:
        line = indent
        for name, number in numbers.items():
            key = name if name.isidentifier() else f'["{name}"]'
            item = f"{key} = {number:#x}," if number > 31 else f"{key} = {number},"
            if len(line + item) > 100:
                lines.append(line.rstrip())
                line = indent
            line += item + " "
        lines.append(line.rstrip())

    for path, names in CONSTANTS.items():
        pairs = (name.split("=") for name in names.split())
        add("  ", {pair[0]: constant(path, pair[-1]) for pair in pairs})
    add("  ", {name: evaluate(find(*place)) for name, place in OTHERS.items()})
    for name, place in LISTS.items():
        lines.append(f"  {name} = {{")
        add("    ", entries(*place))
        lines.append("  },")
    return "\n".join([*lines, "}", ""])


def main() -> None:
    """Rewrites or checks the dissector."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="fail if the numbers have drifted")
    is_check = parser.parse_args().check
    old = DISSECTOR.read_text()
    new, count = TABLE.subn(table(), old)
    if count != 1:
        sys.exit(f"{DISSECTOR}: the comments around the numbers are missing")
    if not is_check:
        DISSECTOR.write_text(new)
    elif new != old:
        sys.stderr.writelines(difflib.unified_diff(old.splitlines(True), new.splitlines(True)))
        sys.exit("sof.lua differs from the Rust sources: run wireshark/sync.py")


if __name__ == "__main__":
    main()
