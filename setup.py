"""The compiled loops. Without a C compiler they are left out, and NumPy does their work."""

import platform
import re
import zlib
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = sorted(Path("ibfu_sweep/engine/compiled").glob("*.[ch]"))
DIGEST = zlib.crc32(b"".join(path.read_bytes() for path in SOURCES))
# Intel's compiler has fast-math by default, which undoes the rounding that our exp relies on.
FLAGS = ["-O3", "-g0", "-fno-fast-math", "-fno-math-errno", "-ffp-contract=fast", "-fno-wrapv"]
# The nodes of one cluster differ, so the processor is asked which to load when a program starts.
BUILDS = {"portable": []}
if platform.machine() == "x86_64":
    FLAGS += ["-march=x86-64", "-mtune=generic"]
    BUILDS |= {"avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mfma"]}
# What a site's CFLAGS, or Python's own, may say of arithmetic and of instructions.
INHERITED = re.compile(r"-(O|f(?!PIC$|pic$)|m(?!acosx|32$|64$)|x[A-Zh]|ax[A-Z])")


class OwnFlags(build_ext):
    def build_extensions(self):
        for name in ("compiler_so", "linker_so"):
            if command := getattr(self.compiler, name, None):
                # The option of Intel's -fp-model may be a word of its own.
                after = [before == "-fp-model" for before in ["", *command]]
                kept = [w for w, a in zip(command, after, strict=False) if not a]
                self.compiler.set_executable(name, [w for w in kept if not INHERITED.match(w)])
        super().build_extensions()


setup(
    cmdclass={"build_ext": OwnFlags},
    ext_modules=[
        Extension(
            f"ibfu_sweep.engine.compiled._{name}",
            ["ibfu_sweep/engine/compiled/library.c"],
            depends=[str(path) for path in SOURCES],
            define_macros=[("DIGEST", str(DIGEST)), ("INITIALISE", f"PyInit__{name}")],
            extra_compile_args=FLAGS + flags,
            libraries=["m"],
            optional=True,
        )
        for name, flags in BUILDS.items()
    ],
)
