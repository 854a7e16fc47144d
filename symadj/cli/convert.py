"""symadj convert"""

from argparse import Namespace

from symadj import limits
from symadj.cli.terminal import complain
from symadj.declare.gama.conversion import converted
from symadj.host.files import write_output
from symadj.runtime.errors import InputError


def run(options: Namespace) -> int:
    if options.file.suffix.lower() == ".toml" or options.output.suffix.lower() != ".toml":
        raise InputError("convert reads Gama's XML and writes a problem file: symadj convert NET.gkf -o NET.toml")
    text, notes = converted(options.file)
    write_output(options.output, text, [options.file])
    if len(text.encode()) > limits.PROBLEM_FILE_BYTES:
        notes.append(f"{options.output} is too large to be read as it is. Move its tables' data to CSV files.")
    for note in notes:
        complain(note)
    return 0
