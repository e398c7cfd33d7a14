"""Routes every mote's readings to a sink, along the links that os-ken's topology application finds.

    osken-manager --ofp-listen-host 127.0.0.1 --observe-links examples/os-ken/mesh_routes.py

It uses nothing but that topology and plain OpenFlow 1.3, so it would route between any switches. Set
SINKS to the sinks' addresses, such as SINKS=1,25, if the one sink is not mote 1.
"""

import os
from collections import defaultdict, deque
from typing import Any

from os_ken.base.app_manager import OSKenApp, require_app
from os_ken.controller import ofp_event
from os_ken.controller.controller import Datapath
from os_ken.controller.handler import MAIN_DISPATCHER, set_ev_cls
from os_ken.lib import hub
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from os_ken.topology import event as topology

require_app("os_ken.topology.switches")

SINKS = [int(address) for address in os.environ.get("SINKS", "1").split(",")]

# The Ethernet address that stands for 0x0101, to which motes address their readings.
ANY_SINK = "02:53:4f:00:01:01"

# Seconds between two computations of the routes. Links come in bursts, and each change of a route
# costs airtime.
GATHER = 0.5


class MeshRoutes(OSKenApp):
    OFP_VERSIONS = [ofp.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.switches: dict[int, Datapath] = {}
        # For each link, as its sender and its receiver, the sender's port.
        self.links: dict[tuple[int, int], int] = {}
        # The port to which each switch has been told to send readings.
        self.routes: dict[int, int] = {}
        hub.spawn(self.keep_routing)

    @set_ev_cls([topology.EventSwitchEnter, topology.EventSwitchReconnected])
    def on_switch(self, event: topology.EventSwitchBase) -> None:
        switch = event.switch.dp
        self.switches[switch.id] = switch
        self.routes.pop(switch.id, None)

    @set_ev_cls(topology.EventSwitchLeave)
    def on_switch_gone(self, event: topology.EventSwitchLeave) -> None:
        self.switches.pop(event.switch.dp.id, None)

    @set_ev_cls(topology.EventLinkAdd)
    def on_link(self, event: topology.EventLinkAdd) -> None:
        sender, receiver = event.link.src, event.link.dst
        self.links[sender.dpid, receiver.dpid] = sender.port_no
        self.logger.info("link %d %d up", sender.dpid, receiver.dpid)

    @set_ev_cls(topology.EventLinkDelete)
    def on_link_gone(self, event: topology.EventLinkDelete) -> None:
        link = event.link.src.dpid, event.link.dst.dpid
        if self.links.pop(link, None) is not None:
            self.logger.info("link %d %d down", *link)

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def on_error(self, event: ofp_event.EventOFPErrorMsg) -> None:
        error = event.msg
        self.logger.error("switch %d: error type %d, code %d", error.datapath.id, error.type, error.code)

    def keep_routing(self) -> None:
        while self.is_active:
            hub.sleep(GATHER)
            for address, port in self.shortest_paths().items():
                if address in self.switches and self.routes.get(address) != port:
                    self.routes[address] = port
                    send_readings_to(self.switches[address], port)

    def shortest_paths(self) -> dict[int, int]:
        """Each switch's port on a path of the fewest hops to a sink, by breadth-first search."""
        # A link that works one way only carries no acknowledgements, and so loses packets.
        senders = defaultdict(list)
        for sender, receiver in sorted(self.links):
            if (receiver, sender) in self.links:
                senders[receiver].append(sender)

        ports = dict.fromkeys(SINKS, ofp.OFPP_LOCAL)
        reached = deque(SINKS)
        while reached:
            receiver = reached.popleft()
            for sender in senders[receiver]:
                if sender not in ports:
                    ports[sender] = self.links[sender, receiver]
                    reached.append(sender)
        return ports


def send_readings_to(switch: Datapath, port: int) -> None:
    """Adds the flow for readings, in place of the one before."""
    actions = [parser.OFPActionOutput(port)]
    instructions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
    match = parser.OFPMatch(eth_dst=ANY_SINK)
    switch.send_msg(parser.OFPFlowMod(switch, priority=10, match=match, instructions=instructions))
