"""Builds the extensions; everything else is in pyproject.toml."""

import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup


def files(pattern: str) -> list[str]:
    return sorted(map(str, Path().glob(pattern)))


# -std=c11 alone would turn fused multiply-add off. Without -fwrapv, GCC 12 drops stores from loops that
# index an array from both ends.
FLAGS = ["-std=c11", "-O3", "-g0", "-fwrapv", "-ffp-contract=fast", "-fno-math-errno", "-fvisibility=hidden"]
C_SOURCES = {
    "rbdsp._core": files("csrc/*.c") + files("csrc/doa/*.c") + files("csrc/ml/*.c"),
    "rbdsp.doa._native": files("csrc/doa/*.c"),
}


def extension(pyx_path: str) -> Extension:
    name = pyx_path.removesuffix(".pyx").replace(os.sep, ".")
    return Extension(
        name,
        [pyx_path, *C_SOURCES.get(name, [])],
        depends=files("csrc/**/*.h"),
        include_dirs=["csrc", numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=FLAGS,
        libraries=["m"],
    )


setup(
    ext_modules=cythonize(
        [extension(path) for path in files("rbdsp/**/*.pyx")],
        build_dir="build/cython",
        compiler_directives={"language_level": 3},
    )
)
