"""The SIMD variants by name."""

from rbdsp import _core
from rbdsp._model.checks import one_of

# The values of rbdsp_simd in csrc/include/rbdsp.h; 0 lets the core choose.
SIMD_CODES = {"avx512": 3, "avx2": 2, "128": 1}


def simd_variants() -> tuple[str, ...]:
    """The kernel variants that this processor runs, widest first. The first is the default.

    Returns
    -------
    tuple of str
        Values for `Estimator`'s `simd`.

    Examples
    --------
    >>> rbdsp.estimate.simd_variants()[-1]
    '128'
    """
    return tuple(name for name, code in SIMD_CODES.items() if _core.simd_supported(code))


def simd_code(simd: str | None) -> int:
    if simd is None:
        return 0
    if one_of("simd", simd, SIMD_CODES) not in simd_variants():
        raise ValueError(f"simd={simd!r} does not run on this processor, which has {simd_variants()}")
    return SIMD_CODES[simd]
