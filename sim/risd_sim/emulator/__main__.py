"""The demo's emulator, a process of its own so that drawing cannot hold it up.

It reads pickled settings from the file that is named, and prints events as JSON lines.
"""

import json
import pickle
import signal
import sys
from pathlib import Path

from risd.common import RisdError
from risd_sim.emulator._run import emulate

if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    file = Path(sys.argv[1])
    try:
        for event in emulate(pickle.loads(file.read_bytes()), file.parent, every=0.1):
            print(json.dumps(event), flush=True)
    except (RisdError, OSError) as error:
        sys.exit(str(error))
