"""Runs a transmitter's flowgraph against a receiver's, on virtual radios, and says how they did.

No real radio is opened, and no network can be reached. After the start, it stalls each end until
its radio underflows or overflows, and then restarts each. The exit code is 0 if the link locked,
had its array gain and carried packets each time, and both ends stopped cleanly.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict
from pathlib import Path

from .._cli import console
from .._support import checks
from . import confinement, report
from .acts import Outcome, Rehearsal
from .programs import Program, ProgramFailed, compiled
from .virtual_radio import Air

_INSIDE = "--confined"


def _parameter(text: str) -> str:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return f"--{name.replace('_', '-')}={value}"


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/rehearse", description=__doc__)
    add = parser.add_argument
    add("transmitter", type=Path, help="a .grc file, or a Python program")
    add("receiver", type=Path, help="the same")
    for flag, whose in (
        ("--set", "both flowgraphs"),
        ("--tx", "the transmitter"),
        ("--rx", "the receiver"),
    ):
        meaning = f"set a parameter of {whose}; may be repeated"
        add(flag, type=_parameter, action="append", default=[], metavar="NAME=VALUE", help=meaning)
    add(
        "--slowdown",
        type=float,
        default=4,
        help="run this many times slower than life; 1 shows whether this computer keeps up (4)",
    )
    add("--seconds", type=float, default=0.5, help="of air to measure each time (0.5)")
    add("--no-faults", action="store_true", help="only start, measure and stop")
    add("--snr-db", type=float, default=15, help="without a beam, over the sample rate (15)")
    add("--echoes", action="store_true", help="add echoes 2 and 5 samples late, which need OFDM")
    add(
        "--doppler-hz",
        type=float,
        default=0,
        help="the largest shift of a path; a walk at 2.45 GHz has 7 (0)",
    )
    add("--show", action="store_true", help="show the flowgraphs' windows")
    add("--verbose", action="store_true", help="print what the flowgraphs wrote")
    add("--json", action="store_true", help="print the results as JSON")
    add("--modules", required=True, help=argparse.SUPPRESS)
    add(_INSIDE, action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    checks.real("--slowdown", options.slowdown, 1, 100)
    checks.real("--seconds", options.seconds, 0.01, 1e6)
    checks.real("--snr-db", options.snr_db, -20, 80)
    checks.real("--doppler-hz", options.doppler_hz, 0, 200)
    for path in options.transmitter, options.receiver:
        path.open().close()
    return options


def _rehearse(options: argparse.Namespace) -> int:
    confinement.check()
    os.environ |= {
        "XDG_CONFIG_HOME": str(confinement.SCRATCH),  # where a window would keep its size
        "XDG_RUNTIME_DIR": tempfile.mkdtemp(dir=confinement.SCRATCH),  # the user's is hidden
        "PYTHONUNBUFFERED": "1",
        "QT_QPA_PLATFORM": "xcb" if options.show else "offscreen",
    }
    # A flowgraph may import the modules beside it, as it could if it were compiled there.
    folders = [path.resolve().parent for path in (options.transmitter, options.receiver)]
    os.environ["PYTHONPATH"] = os.pathsep.join(
        map(str, filter(None, [os.environ.get("PYTHONPATH"), *folders]))
    )
    air = Air(
        options.modules,
        time.monotonic(),
        options.slowdown,
        options.snr_db,
        options.doppler_hz,
        options.echoes,
    )
    sending, receiving = compiled([options.transmitter, options.receiver], air)
    ends = (
        Program("transmitter", air, sending, options.set + options.tx),
        Program("receiver", air, receiving, options.set + options.rx),
    )
    rehearsal = Rehearsal(*ends, options.slowdown, options.seconds)
    outcomes: list[Outcome] = []
    for outcome in rehearsal.acts(not options.no_faults):
        if not options.json:
            title = report.radios(rehearsal.radios, air.slowdown), "", *report.HEADER
            console.show(*(() if outcomes else title), report.row(outcome))
        outcomes.append(outcome)
    faults = [f"After {each.act}, {fault}." for each in outcomes for fault in each.faults]
    remarks = list(report.remarks(*ends))
    if options.verbose or faults:
        print(*(f"\nThe {each.end} wrote:\n{each.output}" for each in ends), file=sys.stderr)
    if options.json:
        acts = [asdict(each) for each in outcomes]
        results = {"radios": rehearsal.radios, "acts": acts, "faults": faults, "remarks": remarks}
        console.show(json.dumps({"format": "pilotloop-rehearsal", "version": 1} | results))
    else:
        console.show("", *remarks, *faults or ["Passed, and both ends stopped cleanly."])
    return console.MISSED if faults else console.DONE


def main() -> int:
    try:
        if (options := _options()).confined:
            return _rehearse(options)
        command = confinement.confined([sys.executable, "-m", __package__, *sys.argv[1:], _INSIDE])
        os.execv(command[0], command)
    except KeyboardInterrupt:
        return console.INTERRUPTED
    except ProgramFailed as error:
        print("pilotloop:", error, file=sys.stderr)
        return console.FAILED
    except (OSError, ValueError, confinement.Unconfined, subprocess.TimeoutExpired) as error:
        console.report(error)
        return console.BAD_INPUT if isinstance(error, OSError | ValueError) else console.FAILED


if __name__ == "__main__":
    sys.exit(main())
