"""Find a C compiler, build with the best options that it takes, and keep the result.

A library is built under a private name and published by rename, so concurrent and killed builds leave no half file.
"""

import ctypes
import functools
import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection
from pathlib import Path

from symadj.emit.c import LIBM
from symadj.host.files import cleaning_up_on_termination
from symadj.runtime.errors import InputError
from symadj.version import __version__

# No fast-math: these only say that nobody reads errno or the floating-point flags, and allow fused multiply-add.
_FAST = ("-O2", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast", "-fopenmp-simd")
_X86 = ("x86_64", "amd64", "x86", "i386", "i686")
# A DLL exports only what is marked.
_EXPORTED = re.compile(r"^(?=(?:void|int|int\d+_t|double) \w+\([^;{]*\{)", re.MULTILINE)
# Or gcc clears each short array with a slow string instruction.
_GCC = ("-fno-tree-loop-distribute-patterns",)
# Or gcc merges a sine and a cosine into one scalar sincos.
_VECTOR_MATH = ("-fno-builtin-sin", "-fno-builtin-cos", "-lmvec")
_ABANDONED_SECONDS = 24 * 3600
_DIGEST_BYTES = 32


class NoCompilerError(InputError):
    pass


def load_library(source_for: Callable[[Collection[str]], str]) -> ctypes.CDLL:
    """Compile and load. `source_for` gets the functions that may be declared as having vector versions."""
    compiler, native = _compiler(), _native_flags()
    attempts: list[tuple[tuple[str, ...], tuple[str, ...]]] = [((), (*_FAST, *native)), ((), _FAST), ((), ("-O2",))]
    if _is_gcc(compiler):
        attempts.insert(0, (_vector_functions(), (*_FAST, *native, *_GCC, *_VECTOR_MATH * bool(_vector_functions()))))
    folder = _cache_folder()
    builds = []
    for vectorized, flags in attempts:
        source = source_for(vectorized)
        identity = "\0".join([__version__, *compiler, _compiler_version(compiler), _processor(), *flags, source])
        path = folder / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.so"
        if library := _opened(path):
            return library
        builds.append((source, flags, path))
    complaint = ""
    for source, flags, path in builds:
        complaint = _build(compiler, source, flags, path)
        if library := _opened(path):
            return library
    raise NoCompilerError(
        f"the C compiler '{compiler[0]}' could not build the kernels: {complaint or f'nothing loads from {folder}'}."
        " Set CC to gcc or clang, or use the backend 'numpy'."
    )


def check_compiler() -> None:
    """Raises `NoCompilerError` now, where the first call would."""
    load_library(lambda _: "int works(void) { return 1; }\n")


def _compiler() -> tuple[str, ...]:
    given = _command_words(os.environ.get("CC", ""))
    for command in [given] if given else [["cc"], ["gcc"], ["clang"]]:
        if path := shutil.which(command[0]):
            return (path, *command[1:])
    looked_for = f"CC names '{given[0]}'" if given else "looked for cc, gcc and clang"
    raise NoCompilerError(
        f"no C compiler was found ({looked_for}). Install gcc or clang, set CC, or use the backend 'numpy'."
    )


def _command_words(command: str) -> list[str]:
    """A path may hold spaces, and on Windows its backslashes escape nothing."""
    if command and shutil.which(command):
        return [command]
    try:
        return shlex.split(command.replace("\\", "\\\\") if sys.platform == "win32" else command)
    except ValueError:
        raise NoCompilerError(f"CC = {command} has a quote that is not closed. Close it.") from None


def _native_flags() -> tuple[str, ...]:
    """Only x86 has a preferred vector width, and other processors are named by -mcpu."""
    return ("-march=native", "-mprefer-vector-width=512") if platform.machine().lower() in _X86 else ("-mcpu=native",)


@functools.cache
def _compiler_version(compiler: tuple[str, ...]) -> str:
    try:
        return subprocess.run(
            [*compiler, "--version"], capture_output=True, text=True, errors="replace", check=False
        ).stdout
    except OSError as error:
        raise NoCompilerError(
            f"the C compiler '{compiler[0]}' does not run: {error.strerror}. Set CC to gcc or clang."
        ) from None


def _is_gcc(compiler: tuple[str, ...]) -> bool:
    return "Free Software Foundation" in _compiler_version(compiler)


@functools.cache
def _vector_functions() -> tuple[str, ...]:
    try:
        library = ctypes.CDLL("libmvec.so.1")
    except OSError:
        return ()
    prefix = "_ZGVnN2" if platform.machine() == "aarch64" else "_ZGVdN4"
    return tuple(name for name, count in LIBM.items() if hasattr(library, f"{prefix}{'v' * count}_{name}"))


@functools.cache
def _processor() -> str:
    """What -march=native depends on, since a home folder may be shared between machines."""
    try:
        lines = Path("/proc/cpuinfo").read_text(errors="replace").splitlines()
    except OSError:
        return f"{platform.machine()} {platform.node()}"
    return platform.machine() + next(
        (line for line in lines if line.startswith(("flags", "Features"))), platform.node()
    )


def _cache_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("SYMADJ_CACHE") or Path(home, "symadj"))
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return Path(_private_folder().name)
    return folder if os.access(folder, os.W_OK) else Path(_private_folder().name)


@functools.cache
def _private_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="symadj-", ignore_cleanup_errors=True)


def _opened(path: Path) -> ctypes.CDLL | None:
    """The library, if it is whole. Loading a truncated one would crash the process, so it ends in its digest."""
    try:
        content = path.read_bytes()
        is_whole = hashlib.sha256(content[:-_DIGEST_BYTES]).digest() == content[-_DIGEST_BYTES:]
        return ctypes.CDLL(str(path.absolute())) if is_whole else None
    except OSError:
        return None


def _build(compiler: tuple[str, ...], source: str, flags: tuple[str, ...], path: Path) -> str:
    """Returns the compiler's complaint, if it fails."""
    if sys.platform == "win32":  # where clang for MSVC rejects -fPIC, and has no libm
        source = _EXPORTED.sub("__declspec(dllexport) ", source)
    else:
        flags = ("-fPIC", *flags, "-lm")
    try:
        for leftover in path.parent.glob("build-*"):
            if leftover.lstat().st_mtime < time.time() - _ABANDONED_SECONDS:
                shutil.rmtree(leftover, ignore_errors=True)
    except FileNotFoundError:
        pass  # another build has just finished
    try:
        with cleaning_up_on_termination(), tempfile.TemporaryDirectory(prefix="build-", dir=path.parent) as private:
            Path(private, "kernels.c").write_text(source, encoding="utf-8")
            command = [*compiler, "-std=c99", "-shared", "kernels.c", "-o", "kernels.so", *flags]
            run = subprocess.run(command, cwd=private, capture_output=True, text=True, errors="replace", check=False)
            if run.returncode:
                return next(
                    (line for line in run.stderr.splitlines() if "error" in line), f"exit status {run.returncode}"
                )
            built = Path(private, "kernels.so")
            content = built.read_bytes()
            built.write_bytes(content + hashlib.sha256(content).digest())
            built.replace(path)
    except OSError as error:
        return str(error)
    return ""
