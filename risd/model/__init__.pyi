from ._alphabet import MAX_BITS as MAX_BITS, Alphabet as Alphabet
from ._aperture import FREE as FREE, Aperture as Aperture
from ._arrays import (
    Complex as Complex,
    Mask as Mask,
    Real as Real,
    States as States,
    UserId as UserId,
)
from ._channel import Channel as Channel, checked_phi as checked_phi
from ._events import (
    Decision as Decision,
    Measurement as Measurement,
    Report as Report,
    Schedule as Schedule,
    Snapshot as Snapshot,
)
from ._forecast import (
    EffectiveForecast as EffectiveForecast,
    Forecast as Forecast,
    are_predicted as are_predicted,
)
from ._geometry import (
    LIGHT_MM_GHZ as LIGHT_MM_GHZ,
    Bearing as Bearing,
    array_response as array_response,
    element_positions as element_positions,
)
from ._precoders import (
    mrt_precoder as mrt_precoder,
    regularised_zf_precoder as regularised_zf_precoder,
    zero_forcing_precoder as zero_forcing_precoder,
)
from ._rates import user_rates as user_rates
from ._scaling import scaled as scaled, unit_scale as unit_scale
from ._surfaces import Patterns as Patterns, SurfaceSet as SurfaceSet, SurfaceSpec as SurfaceSpec
from ._units import dbm_to_watts as dbm_to_watts
