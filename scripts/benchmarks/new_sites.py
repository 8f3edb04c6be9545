"""Do the figures that training prints hold at a site that it never saw?

Each of the wildfire sites is left out in turn from `--heads-only --sizes 96,160,224` on single
pictures: with classes alone, as class folders give them, and with the sites as groups. The control
has `--groups none`. cameras.py asks the same of the change view.
"""

import harness
import numpy as np
import wildfire

CASES: dict[str, tuple[tuple[str, ...], dict[str, str]]] = {
    "no option": ((), {}),
    "--groups site": (("site",), {"groups": "site"}),
    "--groups none": ((), {"groups": "none"}),
}


def measure(quick: bool) -> list[harness.Row]:
    rows: list[harness.Row] = []
    with wildfire.opened() as frames:
        if frames is None:
            return wildfire.MISSING
        for case, (titles, options) in CASES.items():
            for site in frames.sites[-2 if quick else 0 :]:
                run, traces = frames.without(site, titles, sizes=wildfire.SIZES, **options)
                rows.append({"case": case, "site": site} | wildfire.printed_and_found(run, traces))
    for case in CASES:
        own = [row for row in rows if row["case"] == case and "site" in row]
        titles = "printed AUC", "found AUC", "printed TPR", "found TPR"
        means = {title: np.nanmean([row[title] for row in own]) for title in titles}
        rows.append({"case": case, **means})
    return rows


if __name__ == "__main__":
    harness.main(measure)
