"""`hotdeck`, with a fault at a chosen moment: python faulty.py FAULT MOMENT ARGUMENT...

With the moment `-`, it reads moments from standard input, and forks a process for each, which spares the imports.
It then prints each one's exit status and standard error, as a line of JSON.

The moment is FUNCTION or FUNCTION=STAGE: the fault comes just after that function was called, for that stage.
"""

import json
import os
import pkgutil
import resource
import signal
import sys
import tempfile

from hotdeck.cli import main


def fill_the_disk():
    """No file may grow past 1,000 bytes."""
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))


FAULTS = {
    "kill": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "interrupt": lambda: os.kill(os.getpid(), signal.SIGINT),
    "full": fill_the_disk,
}


def run_with(fault, moment):
    function, _, detail = moment.partition("=")
    owner, name = function.rsplit(".", 1)
    original = getattr(pkgutil.resolve_name(owner), name)

    def then_the_fault(*arguments, **keywords):
        result = original(*arguments, **keywords)
        if not detail or detail in (getattr(each, "stage", None) for each in arguments):
            fault()
        return result

    setattr(pkgutil.resolve_name(owner), name, then_the_fault)
    main()


def fork_for_each(fault, moments):
    for module in ("hotdeck.flows.wave", "great_expectations"):
        pkgutil.resolve_name(module)
    for moment in moments:
        with tempfile.TemporaryFile("w+") as errors:
            if not (child := os.fork()):
                for stream in (1, 2):
                    os.dup2(errors.fileno(), stream)
                run_with(fault, moment.strip())
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            errors.seek(0)
            print(json.dumps([status, errors.read()]), flush=True)


fault, moment = FAULTS[sys.argv.pop(1)], sys.argv.pop(1)
if moment == "-":
    fork_for_each(fault, sys.stdin)
else:
    run_with(fault, moment)
