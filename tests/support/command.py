"""The `bmp` command, run as a user runs it."""

import subprocess
import sys
from pathlib import Path

BMP = Path(sys.executable).with_name("bmp")


def bmp(*arguments, **options):
    command = [BMP, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False, **options)
