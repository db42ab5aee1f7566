"""What the machine code does not show about calls: where a pointer leads, and how deep a recursion goes."""

from collections.abc import Container
from typing import Annotated

from plant.files.messages import between
from plant.files.toml import Section

MAX_RECURSION = 100


class StackHints(Section):
    """The table [stack] of a budget."""

    pointer_targets: dict[str, list[str]] = {}  # noqa: RUF012 - pydantic copies it
    """For a function: all the functions that its calls through pointers can reach."""
    recursion: dict[str, Annotated[int, between(1, MAX_RECURSION)]] = {}  # noqa: RUF012
    """For a function: how many calls of it can be under way at once."""


def _each(callers: str, targets: str) -> dict[str, list[str]]:
    return dict.fromkeys(callers.split(), targets.split())


# The same for the C libraries, whose insides a user cannot know. A name that an image lacks is ignored.
_NEWLIB_STREAMS = "__sread __swrite __sseek __sclose __seofread eofread"
_LIBRARY = StackHints(
    pointer_targets={
        # musl
        **_each("__fwritex __overflow vfprintf fflush", "sn_write drop_output"),
        **_each("__uflow __toread", "string_read sn_write drop_output"),
        # newlib
        **_each("__sflush_r __sfvwrite_r __srefill_r _fclose_r _fseeko_r __swbuf_r", _NEWLIB_STREAMS),
        **_each("_fwalk _fwalk_reent _fwalk_sglue", "_fflush_r _fclose_r lflush __fp_lock __fp_unlock"),
        **_each("_printf_common _printf_i _printf_float", "__ssputs_r __sfputs_r"),
        **_each(
            "_scanf_chars _scanf_i _scanf_float", "_sungetc_r _ungetc_r __ssrefill_r __srefill_r _strtol_r _strtoul_r"
        ),
        **_each(
            "_svfprintf_r _svfiprintf_r _vfprintf_r _vfiprintf_r _wcrtomb_r _mbrtowc_r _mbtowc_r _wctomb_r",
            "__ascii_mbtowc __ascii_wctomb __utf8_mbtowc __utf8_wctomb",
        ),
        **_each("__ssvfscanf_r __ssvfiscanf_r", "__ascii_mbtowc __utf8_mbtowc _strtol_r _strtoul_r"),
    },
    # Once more: for all streams, for an unbuffered stream, and to create the first streams.
    recursion=dict.fromkeys(("fflush", "_vfprintf_r", "_vfiprintf_r", "__sfp"), 2),
)
#: Only the library calls these through pointers. Their names are reserved, so none can be a function of the firmware.
LIBRARY_CALLBACKS = ("__sread", "__swrite", "__sseek", "__sclose", "__seofread", "__ssputs_r", "__sfputs_r")
#: A failed assertion raises a signal in newlib. It reaches a handler only if the firmware has called `signal`.
RAISE_FUNCTIONS = ("raise", "_raise_r")


def library_hints(symbols: Container[str]) -> StackHints | None:
    """None for an image with neither library, which may have a vfprintf of its own."""
    return _LIBRARY if any(name in symbols for name in ("__towrite", "__toread", "_impure_ptr")) else None
