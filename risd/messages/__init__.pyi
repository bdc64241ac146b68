from ._clients import (
    Publisher as Publisher,
    Subscriber as Subscriber,
    make_measurement as make_measurement,
)
from ._gnuradio import samples_offset as samples_offset
from ._inbound import Inbound as Inbound
from ._keys import write_key_pair as write_key_pair
from ._messages import (
    decode_decision as decode_decision,
    decode_measurement as decode_measurement,
    decode_report as decode_report,
    encode_event as encode_event,
    encode_measurement as encode_measurement,
)
from ._outbound import Outbound as Outbound
from ._settings import (
    CsiSettings as CsiSettings,
    DecisionSettings as DecisionSettings,
    is_local as is_local,
)
from ._sockets import SEND_QUEUE as SEND_QUEUE
from ._subscription import Message as Message, Subscription as Subscription
