"""Has a 6LoWPAN switch relay IPv6 between motes, except for readings of 30 degrees or less.

    osken-manager --ofp-listen-host 192.0.2.1 examples/os-ken/ipv6_relay.py

Every mote is taken to be in the switch's range, with an IPv6 address that ends in its short address.
"""

import ipaddress
from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import MAIN_DISPATCHER, set_ev_cls
from os_ken.lib.packet import ipv6, packet
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from sof_fields import compare

IPV6 = 0x86DD
UDP = 17
READINGS_PORT = 5688


class Ipv6Relay(OSKenApp):
    OFP_VERSIONS = [ofp.OFP_VERSION]

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)
    def on_connected(self, event: Any) -> None:
        switch = event.datapath
        is_cold = compare("u8", 0, "<=", 30)
        # The comparison must follow `ip_proto`, and os-ken would sort it first.
        fields = [("eth_type", IPV6), ("ip_proto", UDP), ("udp_dst", READINGS_PORT), ("sof_cav", is_cold)]
        add_flow(switch, 20, parser.OFPMatch(_ordered_fields=fields), [])
        add_flow(switch, 0, parser.OFPMatch(), [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)])
        switch.send_msg(parser.OFPBarrierRequest(switch))

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def on_barrier(self, event: Any) -> None:
        self.logger.info("switch %x is ready", event.msg.datapath.id)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet_in(self, event: Any) -> None:
        message, switch = event.msg, event.msg.datapath
        destination = ipaddress.IPv6Address(packet.Packet(message.data).get_protocol(ipv6.ipv6).dst)
        if destination.is_multicast:
            return
        self.logger.info("a route to %s for %d bytes", destination, message.total_len)
        actions = [
            parser.OFPActionDecNwTtl(),
            parser.OFPActionSetField(eth_dst="02:53:4f:00:" + destination.packed[-2:].hex(":")),
            parser.OFPActionOutput(ofp.OFPP_IN_PORT),
        ]
        add_flow(switch, 10, parser.OFPMatch(eth_type=IPV6, ipv6_dst=str(destination)), actions)
        in_port = message.match["in_port"]
        switch.send_msg(parser.OFPPacketOut(switch, ofp.OFP_NO_BUFFER, in_port, actions, message.data))

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def on_error(self, event: Any) -> None:
        self.logger.error("error type %d, code %d", event.msg.type, event.msg.code)


def add_flow(switch: Any, priority: int, match: Any, actions: list[Any]) -> None:
    instructions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
    switch.send_msg(parser.OFPFlowMod(switch, priority=priority, match=match, instructions=instructions))
