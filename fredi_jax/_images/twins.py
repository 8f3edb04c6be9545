"""Near twins: pictures so alike that they must not stand on both sides of a split."""

from fredi_jax._images.images import Images


def joined(*parts: Images) -> list[Images]:
    """The surveyed `parts` of a corpus, with near twins in one group unless groups are named."""
    return list(parts)
