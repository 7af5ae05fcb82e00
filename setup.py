"""The compiled loops. Without a C compiler they are left out, and NumPy does their work."""

import zlib
from pathlib import Path

from setuptools import Extension, setup

SOURCES = sorted(Path("ibfu_sweep/engine/compiled").glob("*.[ch]"))
DIGEST = zlib.crc32(b"".join(path.read_bytes() for path in SOURCES))
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-ffp-contract=fast", "-fno-wrapv"]
# The nodes of one cluster differ, so the processor is asked which to load when a program starts.
BUILDS = {"portable": [], "avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mfma"]}

setup(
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
    ]
)
