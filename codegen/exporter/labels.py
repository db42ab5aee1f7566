"""A classifier's labels, as functions in its header. They take no flash unless they are called."""

from bms_core.inference import Model
from codegen.exporter.c_text import function, indent

INT32 = range(-(2**31) + 1, 2**31)
PLAIN = frozenset(range(0x20, 0x7F)) - frozenset(b'"\\?')  # a question mark could begin a trigraph


def label_functions(model: Model, name: str) -> list[str]:
    """N_label, and N_label_number if every label is a whole number."""
    labels = [label for own in model.classes for label in own]
    if not labels:
        return []
    texts = [_string(str(label)) for label in labels]
    found = [
        '/* The label of a class, or of a score, as UTF-8 text. It is "" for any other index, such as -1. */\n'
        + _look_up("const char *", f"{name}_label", "const char *const", texts, '""')
    ]
    if all(isinstance(label, int | float) and label % 1 == 0 and int(label) in INT32 for label in labels):
        numbers = [str(int(label)) for label in labels]
        found.append(
            "/* The label as a number. It is INT32_MIN for any other index. */\n"
            + _look_up("int32_t ", f"{name}_label_number", "const int32_t", numbers, "INT32_MIN")
        )
    return found


def _look_up(result_type: str, name: str, item_type: str, items: list[str], otherwise: str) -> str:
    table = [f"static {item_type} labels[{len(items)}] = {{", *indent(f"{item}," for item in items), "};"]
    answer = f"return index >= 0 && index < {len(items)} ? labels[index] : {otherwise};"
    return function(f"static inline {result_type}{name}(int32_t index)", [*table, answer])


def _string(text: str) -> str:
    encoded = text.encode(errors="replace")
    return '"' + "".join(chr(byte) if byte in PLAIN else f"\\{byte:03o}" for byte in encoded) + '"'
