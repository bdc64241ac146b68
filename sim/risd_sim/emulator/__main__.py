"""The demo's emulator, a process of its own so that drawing cannot delay it.

It reads pickled settings from the file that is named, and prints events as JSON lines.
"""

import json
import pickle
import sys
from pathlib import Path

from risd.common import RisdError
from risd_sim import emulator

if __name__ == "__main__":
    stop, file = emulator.StopRequest(), Path(sys.argv[1])
    try:
        for event in emulator.emulate(pickle.loads(file.read_bytes()), file.parent, 0.1, stop):
            print(json.dumps(event), flush=True)
    except (RisdError, OSError) as error:
        sys.exit(str(error))
