"""symadj examples"""

import sys
import tomllib
from argparse import Namespace
from pathlib import Path

from symadj.host.files import write_output
from symadj.resources import shipped_folder
from symadj.runtime.errors import InputError, suggestion


def run(options: Namespace) -> None:
    examples = {
        path.stem: path.read_text(encoding="utf-8") for path in sorted(shipped_folder("examples").glob("*.toml"))
    }
    if options.name is None:
        if options.output:
            raise InputError("name the example to copy. `symadj examples` lists them.")
        width = max(map(len, examples))
        sys.stdout.writelines(
            f"{name:{width}}  {tomllib.loads(examples[name])['title']}\n" for name in sorted(examples)
        )
        return
    name = options.name.removesuffix(".toml")
    if name not in examples:
        raise InputError(f"there is no example '{name}'.{suggestion(name, examples)} `symadj examples` lists them.")
    path = options.output or Path()
    path = path / f"{name}.toml" if path.is_dir() else path
    if path.is_file() and path.read_text(encoding="utf-8", errors="replace") != examples[name]:
        raise InputError(f"{path} exists, and is not the example. Choose another name with -o.")
    write_output(path, examples[name])
    print(f"Wrote {path}")
