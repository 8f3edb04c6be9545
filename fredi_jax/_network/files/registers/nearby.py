"""The part of a country's register that matters to the cameras."""

import logging

import numpy as np
from jaxtyping import Int

from fredi_jax._network.fields import DEFAULTS
from fredi_jax._network.places import Places

MOST_SITES = 5000  # up to here, every site is kept
_UNHEARD_DB = -160.0  # over 30 dB less than a link needs by default

_log = logging.getLogger(__name__)


def sites_to_keep(sites: Places, cameras: Places, exponent: float) -> Int[np.ndarray, " kept"]:
    """All of a short list. Of a long one, each camera's nearest and those that might hear one."""
    if len(sites.points) <= MOST_SITES or not exponent >= 1:
        return np.arange(len(sites.points))
    from scipy.spatial import KDTree

    range_m = 10 ** ((DEFAULTS["gain_db_at_1m"] - _UNHEARD_DB) / (10 * exponent))
    kept = KDTree(cameras.space_m.T).query(sites.space_m.T)[0] <= range_m
    kept[KDTree(sites.space_m.T).query(cameras.space_m.T)[1]] = True
    if not kept.all():
        _log.warning(
            "%s of the %s sites are over %s m from every camera, and are left out.",
            *(f"{number:,.0f}" for number in ((~kept).sum(), len(kept), range_m)),
        )
    return np.flatnonzero(kept)
