"""The command line. Each command's module is imported only when it runs, so that --help answers at once."""

import errno
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from symadj.cli.arguments import parser
from symadj.cli.terminal import complain, showing_progress, use_utf8
from symadj.runtime.errors import InputError, NoSolutionError

BAD_INPUT, NO_SOLUTION, INTERRUPTED = 2, 3, 130


def main(arguments: Sequence[str] | None = None) -> int:
    # Sparse factorization makes many small BLAS calls, and on a busy machine their threads mostly wait for each other.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # a large problem makes millions of small objects, and hardly a cycle
    use_utf8()
    options = parser().parse_args(arguments)
    try:
        with warnings.catch_warnings(), showing_progress():
            warnings.showwarning = lambda message, *_, **__: complain(str(message))
            status = importlib.import_module(f"symadj.cli.{options.command}").run(options)
        sys.stdout.flush()
    except InputError as error:
        complain(str(error))
        return BAD_INPUT
    except NoSolutionError as error:
        complain(str(error))
        return NO_SOLUTION
    except MemoryError:
        complain("the problem does not fit into memory. Split it, or give the process more.")
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    except OSError as error:
        if _is_closed_pipe(error):  # the reader has seen enough, as `head` does
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        complain(f"{error.filename or 'the output'}: {error.strerror}.")
        return BAD_INPUT
    return status or 0


def _is_closed_pipe(error: OSError) -> bool:
    is_windows_kind = sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None
    return isinstance(error, BrokenPipeError) or is_windows_kind
