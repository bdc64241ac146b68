from ._instrument import Flaws as Flaws, Instrument as Instrument
from ._kinds import serve as serve
