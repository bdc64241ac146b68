from ._cell import Cell as Cell, Users as Users
from ._fading import Law as Law, gaussian as gaussian
from ._gnb import Gnb as Gnb, GnbSettings as GnbSettings
from ._hall import Hall as Hall, HallSettings as HallSettings
from ._moving import MovingCell as MovingCell
from ._receivers import (
    Reading as Reading,
    Receiver as Receiver,
    ReceiverSettings as ReceiverSettings,
    gaussian_links as gaussian_links,
    mean_power as mean_power,
)
from ._reports import (
    ChannelEstimator as ChannelEstimator,
    Estimate as Estimate,
    ReportSettings as ReportSettings,
)
from ._room import Room as Room, RoomSettings as RoomSettings
from ._scenario import Scenario as Scenario, load_scenario as load_scenario
from ._single_user import SingleUser as SingleUser
from ._site import Antennas as Antennas, Dbm as Dbm, Metres as Metres, Radio as Radio, Site as Site
from ._wideband import draw_wideband as draw_wideband
