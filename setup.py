"""Builds the extensions; everything else is in pyproject.toml."""

import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


def files(pattern: str) -> list[str]:
    return sorted(map(str, Path().glob(pattern)))


# -std=c11 alone would turn fused multiply-add off. Without -fwrapv, GCC 12 drops stores from loops that
# index an array from both ends.
FLAGS = ["-std=c11", "-O3", "-g0", "-fwrapv", "-ffp-contract=fast", "-fno-math-errno", "-fvisibility=hidden"]
# As in csrc/Makefile: every folder but the tests.
LIBRARY = [path for path in files("csrc/*/**/*.c") if not path.startswith(("csrc/tests/", "csrc/build/"))]

INCLUDE_DIRS = ["csrc", "csrc/include"]


def extension(pyx_path: str) -> Extension:
    name = pyx_path.removesuffix(".pyx").replace(os.sep, ".")
    return Extension(
        name,
        [pyx_path],
        depends=[*files("csrc/**/*.[ch]"), *files("rbdsp/**/*.pxi")],
        include_dirs=[*INCLUDE_DIRS, numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=FLAGS,
        libraries=["rbdsp", "m"],
    )


class BuildExtensions(build_ext):
    """Builds the C library first, also for an in-place build. Each extension links what it calls."""

    def run(self) -> None:
        self.run_command("build_clib")
        super().run()


core = {
    "sources": LIBRARY,
    "include_dirs": INCLUDE_DIRS,
    "cflags": FLAGS,
    "obj_deps": {"": files("csrc/**/*.h")},
}
setup(
    libraries=[("rbdsp", core)],
    cmdclass={"build_ext": BuildExtensions},
    ext_modules=cythonize(
        [extension(path) for path in files("rbdsp/**/*.pyx")],
        build_dir="build/cython",
        compiler_directives={"language_level": 3},
    ),
)
