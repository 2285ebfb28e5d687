"""Campbell Scientific's TOA5: delimited text under four header lines."""

import re

from fluxnb.io.delimited import DelimitedFile
from fluxnb.io.layout import sniff_layout
from fluxnb.io.raw import MISSING_CODES

FP2_OVERFLOW = (7999.0, -7999.0)


def is_toa5(content: bytes) -> bool:
    return re.match(rb'\s*"?TOA5\b', content[:64]) is not None


class Toa5File(DelimitedFile):
    format = "TOA5"
    missing = (*MISSING_CODES, *FP2_OVERFLOW)

    def __init__(self, content: bytes, *, whole: bool = True) -> None:
        super().__init__(content, whole=whole, layout=sniff_layout(content, header_rows=(1, 2)))
