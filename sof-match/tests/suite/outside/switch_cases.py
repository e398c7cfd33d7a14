"""Prints the cases of os-ken's switch tester in the given folder, one a line.

Each has a verdict, a frame and flow-mods, which os-ken serializes, and then a description.
"""

import json
import pathlib
import sys

from os_ken.ofproto import ofproto_v1_3
from os_ken.tests.switch import tester

tester.OfTester.target_ver = tester.OfTester.tester_ver = ofproto_v1_3.OFP_VERSION

for path in sorted(pathlib.Path(sys.argv[1]).glob("*.json")):
    for entry in json.loads(path.read_text())[1:]:
        case = tester.Test(entry)
        flow_mods = b"".join(message.buf for message in case.prerequisite)
        for test in case.tests:
            verdict = "miss" if "table-miss" in test else "hit"
            print(verdict, test["ingress"].hex(), flow_mods.hex(), case.description)
