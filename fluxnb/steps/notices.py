"""Notices as they travel in a Dataset's attributes."""

import json
from collections.abc import Iterable
from dataclasses import astuple

import xarray as xr

from fluxnb.errors import Notice

_ORDER = ("skipped", "warning", "note")


def pack_notices(notices: Iterable[Notice]) -> str:
    """JSON, the gravest first and each once."""
    ordered = sorted(dict.fromkeys(notices), key=lambda notice: _ORDER.index(notice.level))
    return json.dumps([astuple(notice) for notice in ordered], ensure_ascii=False)


def notices_of(dataset: xr.Dataset) -> list[Notice]:
    return [Notice(*fields) for fields in json.loads(dataset.attrs.get("notices", "[]"))]
