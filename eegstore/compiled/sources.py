"""What tells machine code that it is out of date."""

import hashlib
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent.parent


@cache
def sources_digest(own: Path) -> str:
    return hashlib.sha256(_kernel_sources() + own.read_bytes()).hexdigest()


@cache
def _kernel_sources() -> bytes:
    """A digest of every module with compiled code, since kernels hold each other's helpers."""
    sources = (path.read_bytes() for path in sorted(PACKAGE.rglob("*.py")))
    marks = b"from eegstore.compiled", b"from numba"
    return hashlib.sha256(b"".join(s for s in sources if any(m in s for m in marks))).digest()
