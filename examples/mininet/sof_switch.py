"""`sof switch` as a Mininet switch.

    sudo mn --custom examples/mininet/sof_switch.py --switch sof --controller remote

The command is `sof` on the PATH, or else give `--switch sof,command=target/release/sof`. In a script,
pass `switch=SofSwitch` to `Mininet`. Ports are the links that a switch has when it starts.
"""

import shlex
import subprocess
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mininet.node import Controller, Switch

START_TIMEOUT_S = 10


class SofSwitch(Switch):
    """One `sof switch` process. `opts` are further options for it, such as `--quench-ethernet`."""

    def __init__(self, name: str, command: str = "sof", **params: Any) -> None:
        super().__init__(name, **params)
        self.command = command
        self.log = Path(tempfile.gettempdir()) / f"{name}-sof.log"
        self.process: subprocess.Popen[bytes] | None = None
        # Where the switch listens for `dpctl`, as HOST:PORT, once it has started.
        self.address = ""
        self.has_controllers = False

    def start(self, controllers: Iterable[Controller]) -> None:
        """Starts the process, and waits until it has taken its ports."""
        addresses = [f"{controller.IP()}:{controller.port}" for controller in controllers]
        self.has_controllers = bool(addresses)
        arguments = [self.command, "switch", f"--dpid=0x{self.dpid}"]
        arguments.append(f"--listen={self.listenPort or 0}")
        arguments += [f"--controller={address}" for address in addresses]
        for interface, number in self.ports.items():
            # An interface with an address, such as `lo`, is for control traffic.
            if not interface.IP():
                arguments.append(f"--port={number}={interface.name}")
        with self.log.open("wb") as log:
            process = self.popen(arguments + shlex.split(self.opts), stdout=log, stderr=log)
        self.process = process

        deadline = time.monotonic() + START_TIMEOUT_S
        while not (listening := self.logged("listening on ")):
            if process.poll() is not None or time.monotonic() > deadline:
                self.stop(deleteIntfs=False)
                raise RuntimeError(f"{self.name} did not start: {self.log.read_text()}")
            time.sleep(0.01)
        self.address = listening[0]

    def stop(self, deleteIntfs: bool = True) -> None:
        """Ends the process. The switch can be started again if its interfaces are kept."""
        if self.process is not None:
            self.process.terminate()
            self.process.wait()
            self.process = None
        super().stop(deleteIntfs)

    def connected(self) -> bool:
        """Whether the switch has a connection to one of its controllers, or has none to wait for."""
        connections = len(self.logged("connected to ")) - len(self.logged("disconnected from "))
        return self.process is not None and (connections > 0 or not self.has_controllers)

    def dpctl(self, verb: str, *arguments: str) -> str:
        """Runs `sof ctl` on this switch, as in `dpctl dump-flows` at Mininet's prompt."""
        return str(self.cmd(shlex.quote(self.command), "ctl", verb, self.address, *arguments))

    def logged(self, phrase: str) -> list[str]:
        """What follows `phrase` in each whole line of the log that has it."""
        lines = self.log.read_text().split("\n")[:-1]
        return [line.partition(phrase)[2] for line in lines if phrase in line]


switches = {"sof": SofSwitch}
