"""c-headers.md: the headers that users write against, without their guards."""

import re

import firmware_stubs
from tools.reference.markdown import link_to, page_of, table

HEADERS = {  # and who needs each
    "core/bms_app.h": "Firmware that gets its measurements as frames. It defines these functions",
    "ports/virtual_board/bms_board.h": "Firmware with its own `main()` on a virtual board. It calls these functions",
    "link/bms_port.h": "A port of the serial link to your board. It defines these functions",
    "link/bms_serial.h": "The main loop of a board with a serial port",
    "link/bms_link.h": "The main loop of a board with a CAN controller",
    "core/protocol/bms_e2e.h": "Firmware that checks and writes the CRC and counter of bmsloop's frames",
    "core/protocol/bms_outbox.h": "Firmware that collects its replies for `bms_app_exchange`",
}
ABOUT = """The headers are C99, and can be included from C++. `bmsloop new` and `bmsloop firmware` also write
`bms_messages.h`, with a struct and functions to pack and unpack each [message](frames.md)."""
BOILERPLATE = re.compile(r"#ifndef (\w+_H)\n#define \1\n|#ifdef __cplusplus\n.*\n#endif\n|#include <.*\n|#endif\n\Z")


def page() -> str:
    index, parts = [], []
    for path, user in HEADERS.items():
        heading, source = f"`{path.rpartition('/')[2]}`", (firmware_stubs.ROOT / path).read_text(encoding="utf-8")
        code = re.sub(r"\n{3,}", "\n\n", BOILERPLATE.sub("", source)).strip()
        index.append((link_to(heading), user))
        parts += [f"## {heading}", f"In `firmware_stubs/{path}`.", f"```c\n{code}\n```"]
    return page_of("C headers", ABOUT, table(("Header", "For"), index), *parts)
