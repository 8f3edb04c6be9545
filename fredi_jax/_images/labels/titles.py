"""The usual titles of the columns in files of labels."""

from collections.abc import Sequence

from fredi_jax._base.sheets import title_key

# Titles without case, spaces or punctuation; within a role, the likelier ones first.
_TITLES = {
    "file": "filepath imagepath imgpath path filename file fname imagefilename imagefile imagename "
    "imgname image img imageid imgid picture photo videopath videofile videoname video videoid "
    "clip name id",
    "label": "label labels class classname classlabel labelname category target truelabel "
    "groundtruth gt truth y classid labelid categoryid",
    "split": "split set subset partition phase usage dataset datasplit mode stage fold",
    "groups": "site siteid sitename location locationid locationname deployment deploymentid",
    "sequences": "sequence sequenceid seqid",
    # One fixed camera: with times, its frames are a sequence.
    "camera": "deployment deploymentid location locationid locationname",
    "time": "time timestamp datetime datecaptured",
    "frame": "frame framenum framenumber frameindex frameid",
    "box": "xmin x1 bbox bboxx box boxes left xcenter centerx cx boxx bboxxmin",
}


def titled(role: str, header: Sequence[str]) -> list[int]:
    """The columns whose titles are usual for a role, the likeliest first."""
    keys = list(map(title_key, header))
    return [i for word in _TITLES[role].split() for i, key in enumerate(keys) if key == word]


def named(title: str, header: Sequence[str]) -> int | None:
    """The column that a user means by `title`, whatever its case and punctuation."""
    for same in (str.strip, title_key):
        if found := [i for i, other in enumerate(header) if same(other) == same(title) != ""]:
            return found[0]
    return None
