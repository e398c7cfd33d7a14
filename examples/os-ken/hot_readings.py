"""Has each mote tell the controller of its readings above 30 degrees, and of no others.

    osken-manager --ofp-listen-host 127.0.0.1 examples/os-ken/hot_readings.py

Several copies may serve one gateway. The one that holds a lock on a file is the master, and the others
wait for it as backups. Copies on several machines would take their lock from etcd or the like.
"""

import fcntl
import os
import struct
import time

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.lib import hub
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from sof_fields import compare, sensor_match

ANY_SINK = 0x0101
ETHERNET_HEADER = 14
TEMPERATURE_AT = 15  # in the sensor packet: the first reading of its first record


class HotReadings(OSKenApp):
    OFP_VERSIONS = [ofp.OFP_VERSION]

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.motes = set()
        self.generation = None  # the generation id, once this copy is the master
        self.lock = open(os.environ.get("HOT_READINGS_LOCK", __file__))  # noqa: SIM115 (held for good)
        hub.spawn(self.await_mastership)

    def await_mastership(self):
        while self.generation is None:
            try:
                fcntl.flock(self.lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self.generation = time.time_ns()
            except BlockingIOError:
                hub.sleep(0.2)
        self.logger.info("now the master")
        for mote in list(self.motes):
            self.take_over(mote)

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def on_state_change(self, event):
        mote = event.datapath
        if event.state == DEAD_DISPATCHER:
            self.motes.discard(mote)
            return
        self.motes.add(mote)
        if self.generation is None:
            ask_for_generation(mote)
        else:
            self.take_over(mote)

    @set_ev_cls(ofp_event.EventOFPRoleReply, MAIN_DISPATCHER)
    def on_role(self, event):
        reply, mote = event.msg, event.msg.datapath
        if reply.role == ofp.OFPCR_ROLE_SLAVE:
            self.logger.info("backup for mote %d", mote.id)
        elif self.generation is None:
            mote.send_msg(parser.OFPRoleRequest(mote, ofp.OFPCR_ROLE_SLAVE, reply.generation_id))

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def on_error(self, event):
        error, mote = event.msg, event.msg.datapath
        if error.type == ofp.OFPET_ROLE_REQUEST_FAILED and self.generation is None:
            ask_for_generation(mote)  # A new master has changed the generation id meanwhile.
        else:
            self.logger.error("mote %d: error type %d, code %d", mote.id, error.type, error.code)

    def take_over(self, mote):
        """Claims the master role and adds the flows. A mote that has them is sent nothing."""
        mote.send_msg(parser.OFPRoleRequest(mote, ofp.OFPCR_ROLE_MASTER, self.generation))
        is_hot = compare("u16", TEMPERATURE_AT, ">", 30)
        hot = sensor_match(sof_src=mote.id, sof_dst=ANY_SINK, sof_cav=is_hot)
        add_flow(mote, 30, hot, ofp.OFPP_CONTROLLER)
        add_flow(mote, 0, parser.OFPMatch(), ofp.OFPP_NORMAL)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet_in(self, event):
        (degrees,) = struct.unpack_from("!H", event.msg.data, ETHERNET_HEADER + TEMPERATURE_AT)
        self.logger.info("mote %d reads %d degrees", event.msg.datapath.id, degrees)


def ask_for_generation(mote):
    """Asks for the current generation id, which a request for the slave role must state."""
    mote.send_msg(parser.OFPRoleRequest(mote, ofp.OFPCR_ROLE_NOCHANGE, 0))


def add_flow(mote, priority, match, port):
    actions = [parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)]
    instructions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
    mote.send_msg(parser.OFPFlowMod(mote, priority=priority, match=match, instructions=instructions))
