"""Padded sizes, so that an eager call of a new length finds a program that is compiled already."""

from jaxnft.base.xla.loops import ladder

_LEAST = 512  # below this, a call's fixed costs hide the padding
_MOST = 2**19  # past this a call takes longer than its compilation, and gets no padding


def padded_size(n: int) -> int:
    """The next of 512, 1024, 1536, 2048, 3072, 4096, 6144, …: two sizes to an octave."""
    return n if n > _MOST else _LEAST * ladder(-(-n // _LEAST))
