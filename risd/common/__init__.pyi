from ._atomic import replacing as replacing
from ._errors import (
    ConfigError as ConfigError,
    InputError as InputError,
    RisdError as RisdError,
    SolverError as SolverError,
    describe_error as describe_error,
    require_linux as require_linux,
)
from ._limits import (
    MAX_ANTENNAS as MAX_ANTENNAS,
    MAX_CHANNEL_ENTRIES as MAX_CHANNEL_ENTRIES,
    MAX_ELEMENTS as MAX_ELEMENTS,
    MAX_SUBCARRIERS as MAX_SUBCARRIERS,
    MAX_USERS as MAX_USERS,
)
from ._plugins import (
    PluginName as PluginName,
    describe_failure as describe_failure,
    is_plugin_name as is_plugin_name,
    load_plugin as load_plugin,
    plugin_label as plugin_label,
    resolve_plugin as resolve_plugin,
)
from ._registry import Registry as Registry
from ._settings import (
    Number as Number,
    Settings as Settings,
    SettingsPath as SettingsPath,
    explain as explain,
    read_toml as read_toml,
)
from ._text import (
    decode_text as decode_text,
    detect_encoding as detect_encoding,
    lookalike as lookalike,
    printable as printable,
)
