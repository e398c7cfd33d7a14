#!/usr/bin/env python3
"""Runs the experiments of docs/results.md, networks.md and porting.md, and rewrites their tables.

    cargo build --release
    SOF_CORPUS=FOLDER examples/scenarios/results.py [TABLE]...

FOLDER must hold radio/grenoble.k7.gz, which only the table `grenoble` needs. SOF names another
build of the command.
"""

import functools
import json
import os
import re
import statistics
import subprocess
import sys
from pathlib import Path

SCENARIOS = Path(__file__).resolve().parent
ROOT = SCENARIOS.parent.parent
PAGES = [ROOT / "docs/results.md", ROOT / "docs/networks.md", ROOT / "docs/porting.md"]
SOF = os.environ.get("SOF", ROOT / "target/release/sof")

SEEDS = 10
LONG_SEEDS = 3  # for runs of a day or more, of which tables show the worst
STUDENT = 2.262  # Student's t for 95% confidence, with 9 degrees of freedom
POLICIES = ["shortest-path", "directed", "energy-aware", "mini-flow", "sd-ear", "balanced"]


@functools.cache
def runs(scenario, *settings, seeds=SEEDS):
    command = [SOF, "sim", SCENARIOS / f"{scenario}.toml", "--json", f"--seeds={seeds}"]
    command += [f"--set={setting}" for setting in settings]
    print(scenario, *settings, file=sys.stderr)
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)["runs"]


def interval(values, decimals=0, scale=1, unit="", sign=""):
    values = [value * scale for value in values]
    mean, margin = statistics.mean(values), STUDENT * statistics.stdev(values) / SEEDS**0.5
    spread = f" ± {margin:,.{decimals}f}" if round(margin, decimals) else ""
    return f"{mean:{sign},.{decimals}f}{spread}{unit}"


def figure(results, key, *form):
    return interval([run[key] for run in results], *form)


def share(results, key, whole, decimals=2):
    return interval([run[key] / run[whole] for run in results], decimals)


def change(results, baseline, key):
    """The relative change in `key`, paired by seed, as a seed fixes layout and readings."""
    ratios = [run[key] / base[key] - 1 for run, base in zip(results, baseline)]
    return interval(ratios, 1, 100, "%", "+")


def delivery(results):
    return figure(results, "delivery_ratio", 1, 100, "%")


def sdwsn():
    yield ["arm", "first death, min", "to SP", "delivery", "control packets", "to SP", "batches of flows"]
    baseline = runs("shortest-path")
    # Counts are comparable only over equal times, so take two hours, in which no mote dies.
    early_baseline = runs("shortest-path", "duration=2h")
    for arm, *command in [
        ("SP", "shortest-path"),
        ("EA-AGG", "energy-aware-ungated"),
        ("EA-AGG-TABLE", "energy-aware"),
        ("SP with the gate", "energy-aware", "policy=shortest-path"),
        ("the same without readings", "energy-aware", "policy=shortest-path", "traffic=[]"),
    ]:
        whole, early = runs(*command), runs(*command, "duration=2h")
        yield [
            arm,
            figure(whole, "lifetime_s", 1, 1 / 60),
            change(whole, baseline, "lifetime_s") if whole is not baseline else "",
            delivery(whole) if whole[0]["readings"] else "",
            figure(early, "control_packets"),
            change(early, early_baseline, "control_packets") if whole is not baseline else "",
            figure(early, "batches"),
        ]


def directed():
    yield ["radios", "links", "delivery, using one-way links", "without", "delay in ms, using them",
           "without", "change"]
    plain = "mote.0.range_m="
    for radios, cycle in [("always on", ["radio.duty_cycle="]), ("8 Hz", [])]:
        for links, settings in [
            ("all two-way", [plain]),
            ("controller to all", []),
            ("20% of motes reach twice as far", [plain, "radio.double_range=0.2"]),
            ("15% of links one-way", [plain, "radio.one_way=0.15"]),
        ]:
            using = runs("directed", *cycle, *settings)
            shunning = runs("directed", *cycle, *settings, "policies.directed.one_way=false")
            delays = [figure(it, "mean_delay_s", 0, 1000) for it in (using, shunning)]
            gain = change(using, shunning, "mean_delay_s")
            yield [radios, links, delivery(using), delivery(shunning), *delays, gain]


def mini_flow():
    yield ["motes", "range, m", "delivery", "hops", "waits", "redundant answers", "looped"]
    # With one wake-up every three seconds, 200 motes need longer to get their tables.
    later = ["warm_up=30min", "traffic.0.start=30min", "duration=38min", "motes.battery_j=2"]
    for motes, metres in [(100, 50), (100, 65), (100, 80), (100, 100), (150, 80), (200, 80)]:
        results = runs("mini-flow", f"layout.random.motes={motes}", f"radio.range_m={metres}", *later)
        each = [share(results, key, "readings") for key in ["data_transmissions", "waits", "redundant"]]
        yield [motes, metres, delivery(results), *each, figure(results, "dropped_looping", 1)]


def sd_ear():
    yield ["motes", "exits", "delivery", "silences", "SD-EAR, as the paper counts", "SD-EAR, on the air",
           "a flood, on the air"]
    flood = ['flows=[{text="priority=9,actions=flood"}]', "traffic.0.burst=1", "traffic.0.bytes=24"]
    for motes, exits in [(50, 1), (100, 1), (180, 1), (100, "all")]:
        size = f"layout.random.motes={motes}"
        busy = runs("sd-ear", size, f"policies.sd-ear.exits={motes if exits == 'all' else exits}")
        extra = [
            (run["control_transmissions"] - quiet["control_transmissions"] + run["handovers"]) / run["discoveries"]
            for run, quiet in zip(busy, runs("sd-ear", size, "traffic=[]"))
        ]
        flooded = share(runs("sd-ear", size, *flood), "data_transmissions", "readings", 1)
        counted = [share(busy, key, "discoveries", 1) for key in ["silences", "discovery_messages"]]
        yield [motes, exits, delivery(busy), *counted, interval(extra, 1), flooded]


def quenching():
    yield ["quenching", "packet-ins", "control transmissions", "mean delay, s", "delivery"]
    idle = runs("quenching", "traffic=[]")
    for name, timeout in [("off", "0s"), ("on", "10s")]:
        results = runs("quenching", f"motes.quench_timeout={timeout}")
        extra = [a["control_transmissions"] - b["control_transmissions"] for a, b in zip(results, idle)]
        delay = figure(results, "mean_delay_s", 1)
        yield [name, figure(results, "packet_ins", 1), interval(extra), delay, delivery(results)]


# Each lifetime experiment: its name, its unit, the seconds in that unit, the decimals to show, and
# the scenario with its settings.
LIVES = [
    ("SDWSN", "min", 60, 1, ["energy-aware"]),
    ("MINI-FLOW", "min", 60, 1, ["mini-flow", "duration=3h", "stop_at_first_death=true"]),
    ("directed", "days", 86_400, 1, ["directed", "warm_up=10min"]),
    ("SD-EAR", "days", 86_400, 2, ["sd-ear"]),
]


def lives(command, policy):
    results = runs(*command, f"policy={policy}")
    return [{**run, "life": run["lifetime_s"] or run["projected_lifetime_s"]} for run in results]


def lifetimes():
    yield ["policy", *(heading for name, unit, *_ in LIVES for heading in (f"{name}, {unit}", "delivery"))]
    rows = [(f"`{policy}`", policy, "life") for policy in POLICIES]
    for label, policy, key in [*rows, ("upper bound", "balanced", "lifetime_bound_s")]:
        row = [label]
        for _, _, seconds, decimals, command in LIVES:
            results = lives(command, policy)
            row += [figure(results, key, decimals, 1 / seconds), delivery(results) if key == "life" else ""]
        yield row


def leads():
    yield ["`balanced` outlives", *(heading for name, *_ in LIVES for heading in (name, "seeds won"))]
    for policy in POLICIES[:-1]:
        row = [f"`{policy}`"]
        for *_, command in LIVES:
            ours, theirs = lives(command, "balanced"), lives(command, policy)
            row += [change(ours, theirs, "life"), sum(a["life"] > b["life"] for a, b in zip(ours, theirs))]
        yield row


def long_runs(scenario, *settings):
    return runs(scenario, *settings, seeds=LONG_SEEDS)


def least(results, key):
    return min(run[key] for run in results)


def most(results, key):
    return max(run[key] for run in results)


def days(results):
    return f"{least(results, 'projected_lifetime_s') / 86_400:,.0f}"


def grenoble():
    yield ["channel", "joined, of 50", "delivery", "mean delay, s", "radios on"]
    trace = Path(os.environ["SOF_CORPUS"]).resolve() / "radio/grenoble.k7.gz"
    for channel in [15, 20, 25, 26]:
        results = long_runs("grenoble", f"layout.k7.file={trace}", f"layout.k7.channel={channel}")
        yield [
            channel,
            f"{least(results, 'joined'):.0f}",
            f"{least(results, 'delivery_ratio'):.3%}",
            f"{most(results, 'mean_delay_s'):.2f}",
            f"{most(results, 'radio_on_ratio'):.2%}",
        ]


def batteries():
    yield ["currents", "routers", "lean routers", "lean leaves of the sink"]
    radio_alone = ["energy.states.send_ma=4.8", "energy.states.listen_ma=4.6", "energy.states.low_power_ma=0.003"]
    lean = "motes.agent=lean"
    for name, currents in [
        ("the radio's alone, and waking is free", [*radio_alone, "energy.states.start_up=0s"]),
        ("the radio's alone, with waking", radio_alone),
        ("the whole nRF52840's, with waking", []),
    ]:
        kinds = [[], [lean], [lean, "motes.leaves=all", "radio.range_m=100"]]
        yield [name, *(days(long_runs("coin-cell", *currents, *kind)) for kind in kinds)]


def periods():
    yield ["period", "capacity, readings a minute", "settled, min", "mean delay, s", "first death, days"]
    for period, seconds in [("125ms", 0.125), ("250ms", 0.25), ("500ms", 0.5), ("1s", 1), ("2s", 2), ("4s", 4)]:
        settings = ["motes.agent=lean", f"radio.duty_cycle.period={period}", "traffic.0.every=15min"]
        results = long_runs("coin-cell", *settings, "duration=36h", "warm_up=20h")
        settled, delay = most(results, "settled_s") / 60, most(results, "mean_delay_s")
        yield [f"`{period}`", f"{15 / seconds:g}", f"{settled:.0f}", f"{delay:.1f}", days(results)]


def radios():
    yield ["radio", "window, ms", "joined", "delivery", "mean delay, s", "radios on", "energy"]
    hardware = 'acknowledges=true,ack_wait="864us"'

    def only(radio):
        return [f"radio.driver=[{{{radio}}}]"]

    standard = runs("radios", *only(hardware), "radio.duty_cycle.window=1.5ms")
    for name, window, settings in [
        ("ideal, without the driver layer", 1.5, ["radio.driver=", "radio.carrier_sense_dbm=-90"]),
        ("with none of the limits below", 1.5, only(hardware)),
        ("no acknowledgements in hardware", 1.5, only("")),
        ("an assessment before each frame", 1.5, only(f"{hardware},always_assesses=true")),
        ("a wait of 1,728 µs", 2.2, only('acknowledges=true,ack_wait="1728us"')),
        ("a report 544 µs late", 1.5, only(f'{hardware},report_delay="544us"')),
        ("no overhearing", 1.5, only(f"{hardware},overhears=false")),
        ("no sensing", 1.5, only(f"{hardware},senses=false")),
        ("the scenario's mix of all these", 2.2, []),
        ("none, but a `max_burst` of 13 ms", 1.5, [*only(hardware), "radio.max_burst=13ms"]),
    ]:
        results = runs("radios", *settings, f"radio.duty_cycle.window={window}ms")
        on, energy = figure(results, "radio_on_ratio", 2, 100, "%"), change(results, standard, "energy_j")
        delay = figure(results, "mean_delay_s", 2)
        yield [name, window, least(results, "joined"), delivery(results), delay, on, energy]


TABLES = {
    it.__name__: it
    for it in [sdwsn, directed, mini_flow, sd_ear, quenching, lifetimes, leads, grenoble, batteries, periods, radios]
}


def main():
    names = sys.argv[1:] or TABLES
    if unknown := set(names) - set(TABLES):
        sys.exit(f"there is no table {unknown.pop()}; there are {', '.join(TABLES)}")
    for name in names:
        heading, *rows = TABLES[name]()
        lines = ["| " + " | ".join(map(str, row)) + " |\n" for row in [heading, *rows]]
        lines.insert(1, "|---" * len(heading) + "|\n")
        marker = f"<!-- {name} -->\n"
        texts = {page: page.read_text(encoding="utf-8") for page in PAGES}
        if sum(text.count(marker) for text in texts.values()) != 1:
            sys.exit(f"the pages must have one line {marker}")
        for page, text in texts.items():
            if marker in text:
                before, after = re.split(marker + r"(?:\|.*\n)*", text)
                page.write_text(before + marker + "".join(lines) + after, encoding="utf-8")


if __name__ == "__main__":
    main()
