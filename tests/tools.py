"""Programs that some tests need and that pip cannot install. .ci/run installs them, and there a skip is a failure."""

import shutil

import pytest

# They take the system's compiler, since ziglang has no runtime for the first.
SANITISERS = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", "-g")


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")
