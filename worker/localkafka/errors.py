"""The error of the local broker."""

from riocpd_core.errors import RiocpdError

INSTALL_EXTRA = "run `make install` or `pip install '.[broker]'` in riocpd's source tree"


class LocalKafkaError(RiocpdError):
    """The local broker lacks a prerequisite, cannot start, or has stopped by itself."""
