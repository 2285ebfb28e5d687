"""The `[ams]` table."""

from fluxnb.settings.fields import Model


class Ams(Model):
    pass
