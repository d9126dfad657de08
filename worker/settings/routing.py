"""Settings of `riocpd route`."""

from worker.settings.base import Section


class RoutingSettings(Section):
    pass
