"""The command line of ovs-vxoam-lab."""

from __future__ import annotations

import argparse
import functools
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from types import ModuleType
from typing import Any

from . import scenes
from .install import default_install
from .keeper import Keeper
from .lab import Lab
from .ovs import ENCAPSULATIONS
from .process import LabError
from .topology import Fabric, Line


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ovs-vxoam-lab",
        description="Runs hosts, VTEPs and routers in network namespaces.")
    parser.add_argument("-V", "--version", action="store_true",
                        help="print the version")
    parser.add_argument("--dir", type=Path, default=Path("/run/ovs-vxoam-lab"),
                        help="where a lab that stays up keeps its files "
                        "(default: %(default)s)")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    demo = commands.add_parser("demo", help="play the scenes, or some")
    demo.add_argument("scenes", nargs="*", metavar="SCENE")
    demo.add_argument("--keep", action="store_true",
                      help="leave the last scene's lab up")
    demo.add_argument("--output", type=Path, metavar="DIR",
                      help="save the scenes' pictures in DIR")
    commands.add_parser("scenes", help="list the scenes")

    up = commands.add_parser("up", help="build a lab and leave it up")
    up.add_argument("topology", nargs="?", choices=["line", "fabric"],
                    default="line")
    up.add_argument("--routers", type=int, choices=range(1, 17), metavar="N",
                    default=2, help="routers in the line, or spines in the "
                    "fabric, up to 16 (default: 2)")
    up.add_argument("--underlay", type=int, choices=[4, 6], default=4)
    up.add_argument("--encap", choices=ENCAPSULATIONS, default="vxlan")
    up.add_argument("--peer", choices=["vxoam", "stock", "linux"],
                    default="vxoam", help="what v2 runs (default: vxoam)")

    commands.add_parser("show", help="list the nodes of the lab that is up")
    shell = commands.add_parser("shell", help="run a shell or a command in "
                                "a node")
    shell.add_argument("node", metavar="NODE")
    shell.add_argument("argv", nargs=argparse.REMAINDER, metavar="COMMAND")
    commands.add_parser("down", help="remove the lab that is up")
    return parser


def _version() -> str:
    line = subprocess.run(
        ["ovs-vsctl", "--version"], capture_output=True, text=True, check=True,
        env={"PATH": default_install().search_path()}).stdout.splitlines()[0]
    return line.replace("ovs-vsctl", "ovs-vxoam-lab")


def _play(scene: ModuleType, stage: scenes.Stage, lab: Lab) -> None:
    stage.heading(scenes.title(scene))
    scene.play(lab, stage)


def _demo(args: argparse.Namespace) -> int:
    known = scenes.load()
    for name in args.scenes:
        if name not in known:
            raise LabError(f"no scene {name}; there are {', '.join(known)}")
    if args.output:
        args.output.mkdir(parents=True, exist_ok=True)
    stage = scenes.Stage(args.output and args.output.resolve())
    plays = [functools.partial(_play, known[name], stage)
             for name in args.scenes or known]

    kept = plays.pop() if args.keep else None
    for play in plays:
        with tempfile.TemporaryDirectory(prefix="vxoam-lab.") as directory:
            with Lab(Path(directory)) as lab:
                lab.icmp_limit = False      # The scenes would have to wait.
                play(lab)
            for problem in lab.problems():
                raise LabError(problem)
    return Keeper(args.dir).up(kept) if kept else 0


def _build(args: argparse.Namespace, lab: Lab) -> None:
    if args.peer == "linux" and args.encap != "vxlan":
        raise LabError("--peer=linux needs --encap=vxlan")
    options: dict[str, Any] = dict(underlay=args.underlay, encap=args.encap,
                                   vteps=["vxoam", args.peer])
    shape = Line if args.topology == "line" else Fabric
    shape(lab, args.routers, **options).warm()


def _run(args: argparse.Namespace) -> int:
    keeper = Keeper(args.dir)
    if args.version:
        print(_version())
    elif args.command == "scenes":
        for name, scene in scenes.load().items():
            print(f"{name:12}{scenes.title(scene)}")
    elif os.geteuid():
        raise LabError("network namespaces need root; run this with sudo")
    elif args.command == "demo":
        return _demo(args)
    elif args.command == "up":
        return keeper.up(functools.partial(_build, args))
    elif args.command == "show":
        print(keeper.describe())
    elif args.command == "shell":
        keeper.enter(args.node, args.argv)
    else:
        keeper.down()
    return 0


def main() -> int:
    parser = _parser()
    args = parser.parse_args()
    if not (args.command or args.version):
        parser.error("a command is required")

    for signum in signal.SIGHUP, signal.SIGINT, signal.SIGTERM:
        signal.signal(signum, signal.default_int_handler)
    try:
        return _run(args)
    except (KeyboardInterrupt, BrokenPipeError):
        return 130
    except (LabError, OSError) as error:
        print(f"ovs-vxoam-lab: {error}", file=sys.stderr)
        return 1
