"""`python -m tools.reference`"""

import sys

from tools.reference.files import ROOT, generated_files, undescribed

if __name__ == "__main__":
    files = generated_files()
    for name, text in files.items():
        path = ROOT / name
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            path.write_text(text, encoding="utf-8", newline="\n")
            print("Wrote", name)
    sys.exit("\n".join(undescribed(files)) or None)
