"""The head-end: updates meters' firmware over DLMS."""

from meterseal.headend._headend import HeadEnd, listener_credentials, open_counters
from meterseal.headend._update import Options, UpdateResult

__all__ = ["HeadEnd", "Options", "UpdateResult", "listener_credentials", "open_counters"]
