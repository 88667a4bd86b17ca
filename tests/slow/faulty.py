"""`hotdeck`, with a fault at a chosen moment: python faulty.py FAULT MOMENT ARGUMENT...

The moment is FUNCTION or FUNCTION=STAGE: the fault comes just after that function was called, for that stage.
"""

import os
import pkgutil
import resource
import signal
import sys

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

fault, (function, _, detail) = FAULTS[sys.argv.pop(1)], sys.argv.pop(1).partition("=")
owner, name = function.rsplit(".", 1)
original = getattr(pkgutil.resolve_name(owner), name)


def then_the_fault(*arguments, **keywords):
    result = original(*arguments, **keywords)
    if not detail or detail in (getattr(each, "stage", None) for each in arguments):
        fault()
    return result


setattr(pkgutil.resolve_name(owner), name, then_the_fault)
main()
