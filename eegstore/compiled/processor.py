"""What code is compiled for, and what else this processor can run."""

from functools import cache
from typing import NamedTuple

from numba.core.registry import cpu_target

# The levels of the x86-64 psABI that have AVX2 and AVX-512, by the features that each adds.
_V3 = {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"}
_V4 = {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"}
_LEVELS = {"x86-64-v4": _V3 | _V4, "x86-64-v3": _V3}


class Target(NamedTuple):
    triple: str
    name: str
    features: str


@cache
def target() -> Target:
    """This processor, unless NUMBA_CPU_NAME and NUMBA_CPU_FEATURES name another."""
    return Target(*cpu_target.target_context.codegen().magic_tuple())


def levels() -> list[str]:
    """The generic processors whose code runs on the target, best first."""
    features = {item[1:] for item in target().features.split(",") if item.startswith("+")}
    features = features or _LEVELS.get(target().name, set())
    return [name for name, needed in _LEVELS.items() if needed <= features]


def vector_bytes() -> int:
    return 64 if "x86-64-v4" in levels() else 32


def usable_targets() -> list[Target]:
    """The target, and then its own level. A lower one may lay out its vectors differently."""
    return [target(), *(Target(target().triple, name, "") for name in levels()[:1])]
