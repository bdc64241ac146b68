from ._axis import (
    AxisSettings as AxisSettings,
    is_position as is_position,
    parse_positions as parse_positions,
    spell_position as spell_position,
)
from ._config import (
    Config as Config,
    LogSettings as LogSettings,
    MetricsSettings as MetricsSettings,
    load_config as load_config,
)
