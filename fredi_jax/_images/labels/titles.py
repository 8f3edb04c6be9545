"""The usual titles of the columns in files of labels."""

from collections.abc import Sequence

from fredi_jax._base import sheets

# Titles without case, spaces or punctuation; within a role, the likelier ones first.
_TITLES = {
    "file": "filepath imagepath imgpath path filename file fname imagefilename imagefile imagename "
    "imgname image img imageid imgid picture photo videopath videofile videoname video videoid "
    "clip name id",
    "label": "label labels class classname classlabel labelname category target truelabel "
    "groundtruth gt truth y classid labelid categoryid categories classes categoryname",
    "split": "split set subset partition phase usage dataset datasplit mode stage fold",
    "groups": "site siteid sitename location locationid locationname deployment deploymentid",
    "sequences": "sequence sequenceid seqid videoid",
    # One fixed camera: with times, its frames are a sequence.
    "camera": "deployment deploymentid location locationid locationname",
    "time": "time timestamp datetime datecaptured",
    "frame": "frame framenum framenumber frameindex frameid",
    "start": "start starttime startframe begin onset",
    "box": "xmin ymin xmax ymax x1 y1 x2 y2 x0 y0 x y w h left top right bottom xcenter ycenter "
    "centerx centery cx cy xc yc bboxx bboxy bboxw bboxh bboxwidth bboxheight boxx boxy boxw boxh "
    "xtl ytl xbr ybr width height",
    "boxes": "bbox bboxes box boxes boundingbox",  # all four numbers in one cell
}


def titled(role: str, header: Sequence[str]) -> list[int]:
    """The columns whose titles are usual for a role, the likeliest first."""
    return sheets.titled(_TITLES[role], header)
