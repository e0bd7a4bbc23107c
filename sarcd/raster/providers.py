"""Each provider's conventions as data. Adding a provider is one entry in `PROVIDERS`, and one row in its test."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class MaskFile:
    """A product's own mask: in the image's name, ``image`` becomes ``mask``. ``unusable`` values are nodata."""

    image: str
    mask: str
    unusable: tuple[int, ...]


@dataclass(frozen=True)
class Provider:
    """``pattern`` is searched for in a file's name.

    Its groups ``time``, ``pol``, ``track``, ``direction``, and ``satellite`` with ``orbit`` say what they are named.
    ``scale`` is as for ``--scale``, or ``fraction`` for power that fills an integer type's range. Of several layers
    of one image, that of the lowest ``rank`` is read.
    """

    name: str
    pattern: str
    scale: str | None = None
    mask: MaskFile | None = None
    rank: int = 0


_POL, _TIME = "(?P<pol>VV|VH|HH|HV)", r"(?P<time>\d{8}T\d{6})"
_HYP3_MASK = MaskFile(r"_(VV|VH|HH|HV)(?=[^/]*$)", "_ls_map", tuple(range(2, 32)))
_BROWSER = rf"Sentinel-1.*[ _]{_POL}[ _]"

PROVIDERS = (
    Provider(
        "OPERA",
        rf"^OPERA_L2_RTC(-S1_T(?P<track>\d+)(-\d+-IW\d_{_TIME})?)?",
        "power",
        MaskFile(r"_(VV|VH|HH|HV)(?=[^/]*$)", "_mask", (1, 2, 3, 255)),
    ),
    *(
        Provider("HyP3", rf"({_TIME}_\w\w\w)?_RTC\d+_[A-Z]_[gs]{letter}[uw][nf][ec][dm]_", scale, _HYP3_MASK)
        for letter, scale in (("p", "power"), ("a", "amplitude"), ("d", "db"))
    ),
    Provider("browser", rf"{_BROWSER}\(?Raw\)?", "fraction"),
    Provider("browser", rf"{_POL}[ _]-[ _]linear[ _]gamma0", "power", rank=1),
    Provider("browser", rf"{_POL}[ _]-[ _]decibel[ _]gamma0", "db:-20:0", rank=2),
    Provider(
        "PALSAR mosaic",
        rf"^[NS]\d\d[EW]\d{{3}}_\d+_sl_{_POL}",
        "amplitude",
        MaskFile(r"_sl_(HH|HV|VV|VH)", "_mask", (0, 2, 3, 100, 150)),
    ),
    Provider("NISAR", rf"^NISAR_L2_\w\w_GCOV_\d+_(?P<track>\d+)_(?P<direction>[AD])_.*?{_TIME}"),
    Provider("Sentinel-1", rf"(?P<satellite>S1[AB])[_-][IE]W.*?{_TIME}[_-]\d{{8}}T\d{{6}}[_-](?P<orbit>\d{{6}})"),
    Provider("S1Tiling", rf"^s1\w_\d\d[A-Z]{{3}}_{_POL}_(?P<direction>[AD])(SC|ES)_(?P<track>\d{{3}})_"),
    Provider("pyroSAR", rf"^S1\w__[IE]W___(?P<direction>[AD])_{_TIME}"),
)

FIRST_ORBITS = {"S1A": 73, "S1B": 27}
"""An absolute orbit that lay on track 1. Tracks repeat after 175 orbits."""

OTHER_LAYERS = re.compile(
    r"(?<![a-z0-9])(mask|datamask|ls_map|inc_map|inc|dem|area|rgb|browse|linci|date(?=_F|\.)|shape|preview|quick-look"
    r"|thumbnail|logo|incidence|angle|number_of_looks|anf|false.color|urban|enhanced|ratio|truth)(?![a-z0-9])",
    re.IGNORECASE,
)
"""Files in a product that are not backscatter."""


def provider_of(file_name: str) -> tuple[Provider, dict[str, str]] | None:
    """The first provider whose pattern is in the name, and what the name says.

    >>> provider_of("N23W161_20_sl_HV_F02DAR.tif")[1]
    {'pol': 'HV'}
    """
    for provider in PROVIDERS:
        if found := re.search(provider.pattern, file_name, re.IGNORECASE):
            return provider, {key: value for key, value in found.groupdict().items() if value}
    return None
