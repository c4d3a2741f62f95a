"""What a namespace test can say about itself.

A test is a function test_*(lab, ...) in a file test_*.py, in any folder of
tests/.  It gets an empty lab, and passes if it returns and no daemon
misbehaved.

Routers limit their ICMP errors as Linux does.  A file whose tests need an
answer to every packet sets ICMP_LIMIT = False.  One that sets
NEEDS_KERNEL_DATAPATH is for "make check-kernel", and not for "make check".
"""

import importlib
import itertools
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Callable

from vxoam_lab import Unavailable


def cases(*rows, **axes):
    """Runs the test once for each combination of the keyword arguments'
    values, and within that for each of 'rows', which are dictionaries."""
    def decorate(function):
        function.cases = [
            row | dict(zip(axes, values))
            for values in itertools.product(*axes.values())
            for row in rows or [{}]]
        return function
    return decorate


def slow(function):
    """Leaves the test out of "make check" and in "make check-slow"."""
    function.slow = True
    return function


def time_limit(seconds):
    """Gives the test longer than the usual three minutes."""
    def decorate(function):
        function.time_limit = seconds
        return function
    return decorate


def skip(reason):
    raise Unavailable(reason)


def require(*programs):
    """Skips the test unless all of 'programs' are installed."""
    for program in programs:
        if not shutil.which(program):
            skip(f"{program} is not installed")


def require_kernel_ports(lab):
    """For a test that compares interface indexes with the kernel's."""
    if lab.dpdk:
        skip("DPDK ports have indexes of their own")


@dataclass
class Test:
    module: str
    function: Callable
    arguments: dict

    @property
    def name(self):
        """For example "pmtud.learns_mtu:tenant=4,underlay=6"."""
        name = f"{self.module}.{self.function.__name__.removeprefix('test_')}"
        values = ",".join(f"{key}={value}"
                          for key, value in self.arguments.items())
        safe = "".join(c if c.isalnum() or c in "=,.+-" else "_"
                       for c in values)
        return f"{name}:{safe}" if safe else name

    @property
    def slow(self):
        return getattr(self.function, "slow", False)

    @property
    def icmp_limit(self):
        return self.function.__globals__.get("ICMP_LIMIT", True)

    @property
    def needs_kernel_datapath(self):
        return self.function.__globals__.get("NEEDS_KERNEL_DATAPATH", False)

    @property
    def time_limit(self):
        return getattr(self.function, "time_limit", 180)


def collect(module_glob="*"):
    """Returns the tests of the modules test_<module_glob>.py, in order."""
    top = Path(__file__).resolve().parents[1]
    sys.path += {str(path.parent) for path in top.glob("*/test_*.py")}
    tests = []
    for path in sorted(top.glob(f"*/test_{module_glob}.py")):
        for name, function in vars(importlib.import_module(path.stem)).items():
            if (name.startswith("test_")
                    and getattr(function, "__module__", "") == path.stem):
                tests += [Test(path.stem.removeprefix("test_"), function, row)
                          for row in getattr(function, "cases", [{}])]
    names = [test.name for test in tests]
    if len(set(names)) < len(names):
        raise ValueError("two tests are named " + max(names, key=names.count))
    return tests
