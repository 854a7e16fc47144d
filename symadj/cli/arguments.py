"""The commands and their options."""

import argparse
from pathlib import Path
from typing import Any

from symadj.version import __version__


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="symadj",
        description="Least-squares adjustment: from equations to formulas, worksheets and compiled evaluators.",
        epilog="Exit status: 0 done, 1 a check failed, 2 bad input, 3 no solution.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"symadj {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _derive(_command(commands, "derive", "print the formulas, for any number of observations"))
    _adjust(_command(commands, "adjust", "adjust the file's data"))
    _plan(_command(commands, "plan", "predict the precision before measuring, or find the precision needed"))
    _worksheet(
        _command(commands, "worksheet", "set out the calculation step by step, with the numbers if there are data")
    )
    _generate(_command(commands, "generate", "write a stand-alone evaluator in Python or C"))
    _convert(_command(commands, "convert", "write a .gkf network as a problem file to edit"))
    purpose = "list the worked examples, or copy one out"
    _examples(
        commands.add_parser(
            "examples", help=purpose, description=purpose[0].upper() + purpose[1:] + ".", allow_abbrev=False
        )
    )
    return top


def _command(commands: Any, name: str, purpose: str) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".", allow_abbrev=False)
    command.add_argument(
        "file", type=Path, metavar="FILE", help="the problem file (TOML), or a network in GNU Gama's XML (.gkf)"
    )
    return command


def _derive(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print them as JSON, in the expression language")
    command.add_argument("--full", action="store_true", help="print every step, with the elimination written out")
    command.add_argument(
        "--route", choices=["conditions", "observation-equations"], help="turn a linear problem into this kind first"
    )


def _results(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print the result as JSON")
    command.add_argument(
        "-o", "--output", type=Path, metavar="OUT", help="write the result to a .json, .csv or .txt file"
    )
    command.add_argument(
        "--probability", type=float, metavar="P", help="of intervals and ellipses, such as 0.95; default: the file's"
    )
    command.add_argument(
        "--budget", action="append", default=[], metavar="NAME", help="give the error budget of a quantity, as x[P1]"
    )
    command.add_argument(
        "--relative", action="append", default=[], nargs=2, metavar="KEY", help="give the ellipse between two points"
    )


def _plan(command: argparse.ArgumentParser) -> None:
    _results(command)
    command.add_argument(
        "--tolerance",
        action="append",
        default=[],
        metavar="NAME=BOUND",
        help="find the measuring precision that keeps a quantity (H[P1]=2) or an ellipse (x,y=25) within a bound in"
        " its error unit; a column's name stands for its worst row",
    )


def _adjust(command: argparse.ArgumentParser) -> None:
    _results(command)
    command.add_argument(
        "--blunders", choices=["find", "remove"], help="search beyond the worst observation, one at a time"
    )
    command.add_argument("--plot", type=Path, metavar="OUT", help="draw the worksheet's main figure in an .svg file")
    command.add_argument(
        "--monte-carlo", type=int, metavar="TRIALS", help="check the standard errors by a seeded simulation"
    )
    command.add_argument(
        "--predict", metavar="NAME", help="give a column's fitted values and bands at new rows, as CSV"
    )
    command.add_argument(
        "--at", action="append", default=[], metavar="ROWS", help="the new rows: x=0:10:101, x=1,2,5, or a file"
    )
    command.add_argument(
        "--backend",
        choices=["auto", "numpy", "c"],
        default="auto",
        help="default: C for large data, if there is a compiler",
    )
    mode = command.add_mutually_exclusive_group()
    mode.add_argument("--by", metavar="COLUMN", help="adjust each group of rows on its own, and give a CSV of results")
    mode.add_argument("--stream", action="store_true", help="read the tables in pieces, if they exceed memory")


def _worksheet(command: argparse.ArgumentParser) -> None:
    command.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="an .html, .tex or .pdf file")
    command.add_argument(
        "--scheme",
        choices=["gauss", "square-root", "successive"],
        default="gauss",
        help="how to solve the equations; default: gauss",
    )
    command.add_argument("--notation", choices=["brackets", "matrices"], default="brackets", help="default: brackets")
    command.add_argument(
        "--blunders",
        nargs="?",
        const="remove",
        choices=["find", "remove"],
        help="search for blunders and list them; with no word after it, remove them",
    )
    command.add_argument("--exercise", action="store_true", help="also write OUT-exercise, with computed cells blank")
    command.add_argument("--decimal-comma", action="store_true", help="write 1,25 for 1.25")
    command.add_argument("--fragment", action="store_true", help="only the body, for \\input or another page")
    command.add_argument("--templates", type=Path, metavar="FOLDER", help="templates that override symadj's own")


def _generate(command: argparse.ArgumentParser) -> None:
    command.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="a .py or .c file")
    command.add_argument(
        "--plain", action="store_true", help="the problem's own formulas as one short function; also in .m and .rs"
    )
    command.add_argument("--check", action="store_true", help="write nothing, and exit with 1 if OUT is out of date")


def _convert(command: argparse.ArgumentParser) -> None:
    command.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="a .toml file")


def _examples(command: argparse.ArgumentParser) -> None:
    command.add_argument("name", nargs="?", metavar="NAME", help="the example to copy; without it, they are listed")
    command.add_argument("-o", "--output", type=Path, metavar="OUT", help="a file or folder; default: NAME.toml")
