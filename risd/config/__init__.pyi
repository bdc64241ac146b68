from ._config import (
    Config as Config,
    LogSettings as LogSettings,
    MetricsSettings as MetricsSettings,
    load_config as load_config,
)
