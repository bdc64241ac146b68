from ._measurer import Measurer as Measurer
from ._receiver import (
    Reading as Reading,
    Receiver as Receiver,
    ReceiverError as ReceiverError,
    ReceiverSettings as ReceiverSettings,
    Takes as Takes,
    Trace as Trace,
    decibels as decibels,
)
from ._registry import ReceiverTables as ReceiverTables, parse_receiver as parse_receiver
from ._series import paced as paced, read_series as read_series
from ._set import ReceiverSet as ReceiverSet
from ._worker import ReceiverState as ReceiverState, Request as Request, Worker as Worker
from .kinds._scpi_settings import check_command as check_command, check_resource as check_resource
from .kinds._visa import Instrument as Instrument
