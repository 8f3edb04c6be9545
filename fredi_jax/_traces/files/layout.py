"""Which columns of a table hold the labels, the scores and the predictions."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fredi_jax._base import decimals
from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import Sheet, title_key
from fredi_jax._base.text import spelling
from fredi_jax._traces.files import headers
from fredi_jax._traces.files.classes import sum_to_one
from fredi_jax._traces.files.headers import Title
from fredi_jax._traces.files.labels import are_classes, asked_for, spelt
from fredi_jax._traces.reading import TraceReading

_SAMPLE = 500  # rows by which a column's kind is judged
# Other measures of an exit that lie in [0, 1] as well.
_NO_SCORE = re.compile("entrop|uncert|loss|err|acc|correct|time|laten|energy|delta|cost|flop|thre")
# A model's own verdict has the shape of a label too.
_DERIVED = re.compile("correct|pred|err|hit|wrong|vote|guess|exit|split|fold")


@dataclass(frozen=True)
class TraceColumns:
    """Positions of columns. A `long` table has a row for each exit, and so one of each here.

    Attributes:
        values: for each exit its column, or one for each of the `classes`.
        role: "margin", "score" or "confidence"; for classes, "logit" or "score".
    """

    label: int
    values: list[list[int]]
    role: str
    long: bool
    classes: list[str] | None = None
    predictions: Sequence[int] = ()


def find(sheet: Sheet, reading: TraceReading, others: Iterable[int]) -> TraceColumns:
    """The layout that the user names or that the titles leave no doubt of.

    The columns of `others` hold something else, so they are not taken for the labels.
    """
    scores = _given(sheet, "--score-columns", reading.score_columns)
    predictions = _given(sheet, "--prediction-columns", reading.prediction_columns)
    labels = _given(sheet, "--label-column", reading.label_column)
    if len(labels) > 1:
        raise InputError(f"--label-column fits {sheet.titles(labels)}. Name one column.")
    if shared := [i for i, n in Counter([*scores, *predictions, *labels]).items() if n > 1]:
        raise InputError(f"two of the column options name {sheet.titles(shared)}. Narrow one.")
    labels = labels or _label_columns(sheet, {*scores, *predictions, *others})
    # Of a class's number and its name, the user's --critical picks one.
    critical = asked_for(reading.critical)
    labels.sort(key=lambda i: not critical <= set(map(spelling, set(sheet.columns[i]))))
    layout = _values(sheet, labels[0], scores, set(predictions)) if labels else None
    if layout is None:
        raise InputError(advice(sheet, labels[0] if labels else None))
    if predictions:
        if layout.classes or len(predictions) != len(layout.values):
            raise InputError(
                f"--prediction-columns fits {sheet.titles(predictions)}, and the scores are "
                f"{sheet.titles(itertools.chain(*layout.values))}. Name one of each for each exit."
            )
        return replace(layout, predictions=predictions)
    if layout.classes or layout.role == "margin":
        return layout
    pairs = list(itertools.product(labels, _prediction_columns(sheet, layout)))
    alike = (p for p in pairs if are_classes(_sample(sheet, p[1][-1]), spelt(sheet.words(p[0]))))
    label, predictions = next(alike, pairs[0] if pairs else (layout.label, []))
    return replace(layout, label=label, predictions=predictions)


def _given(sheet: Sheet, option: str, glob: str | None) -> list[int]:
    found = [] if glob is None else headers.matching(glob, sheet.header)
    if glob is not None and not found:
        raise InputError(f"{option} {glob!r} fits no column. The titles are {sheet.titles()}.")
    return found


def _sample(sheet: Sheet, column: int) -> np.ndarray:
    return spelt(sheet.columns[column][:_SAMPLE])


def _numbers(sheet: Sheet, columns: Iterable[int]) -> np.ndarray:
    """[row, column] of the first rows; NaN where a cell is no number."""
    return np.array([[decimals.parse(c) for c in sheet.columns[i][:_SAMPLE]] for i in columns]).T


def _are_shares(sheet: Sheet, columns: Iterable[int]) -> bool:
    values = _numbers(sheet, columns)
    return bool(((values >= 0) & (values <= 1)).all() and not np.isin(values, (0, 1)).all())


def _label_columns(sheet: Sheet, taken: set[int]) -> list[int]:
    """Those titled as labels, or else the only column without a number that holds classes."""
    if headers.column_of("label", sheet.header) is not None:
        return [i for i in headers.columns_of("label", sheet.header) if i not in taken]
    for role in ("exit", "event", "prediction", "macs", *headers.VALUES):
        taken |= set(headers.columns_of(role, sheet.header))
    plain = [
        i
        for i, title in enumerate(sheet.header)
        if i not in taken and title and not re.search(r"\d|final|last", title.casefold())
        if 2 <= len(set(sheet.columns[i])) <= max(len(sheet.numbers) // 2, 2)
        if not (np.nan_to_num(_numbers(sheet, [i])) % 1).any()
    ]
    is_derived = any(_DERIVED.search(title_key(sheet.header[i])) for i in plain)
    return plain if len(plain) == 1 and not is_derived else []


def _values(sheet: Sheet, label: int, given: list[int], taken: set[int]) -> TraceColumns | None:
    header = sheet.header
    free = given or [i for i in range(len(header)) if i != label and i not in taken]
    has_exits = bool(headers.columns_of("exit", header))
    of_classes = _of_classes(sheet, label, free, bool(given), has_exits)
    if given:
        return of_classes or _as_given(sheet, label, given)
    if of_classes is None:
        return _by_titles(sheet, label, free)
    used = set(itertools.chain(*of_classes.values))
    plain = _by_titles(sheet, label, [i for i in free if i not in used])
    # With many classes, the top one's confidence is the cruder of the two.
    if plain and plain.role == "confidence" and len(of_classes.values[0]) > 2:
        return of_classes
    return plain or of_classes


def _as_given(sheet: Sheet, label: int, given: list[int]) -> TraceColumns:
    key = title_key(sheet.header[given[0]])
    role = "margin" if re.search("margin|logit", key) else "score"
    long = len(given) == 1 and _has_a_row_for_each_exit(sheet)
    return TraceColumns(label, [[i] for i in given], role, long)


def _by_titles(sheet: Sheet, label: int, free: list[int]) -> TraceColumns | None:
    """One column for each exit, or one for all in a long table."""
    header = sheet.header
    if headers.columns_of("exit", header):
        for role in headers.VALUES:
            if (column := headers.column_of(role, header)) in free:
                return TraceColumns(label, [[column]], role, True)
    left = set(free)
    families = [f for f in headers.families(header).values() if f.keys() <= left]
    for role in headers.VALUES:
        titles = {i: t for f in families for i, t in f.items() if headers.role_of(t) == role}
        if titles:
            return TraceColumns(label, [[i] for i in _by_exit(titles)], role, False)
    unknown = [f for f in families if len(f) > 1 and not headers.role_of(next(iter(f.values())))]
    if len(unknown) != 1 or _NO_SCORE.search(next(iter(unknown[0].values())).word):
        return None
    if not _are_shares(sheet, unknown[0]):
        return None
    return TraceColumns(label, [[i] for i in _by_exit(unknown[0])], "score", False)


def _by_exit(titles: dict[int, Title]) -> list[int]:
    exits = [title.exit for title in titles.values()]
    headers.check_exits(sorted(int(e) for e in exits if e and e.isdigit()), "the header")
    order = headers.in_order(exits)
    return sorted(titles, key=lambda column: order.index(titles[column].exit))


def _has_a_row_for_each_exit(sheet: Sheet) -> bool:
    """Whether a column of exits counts through them, and does not name the exit that was taken."""
    column = headers.column_of("exit", sheet.header)
    if column is None:
        return False
    counts = set(Counter(sheet.columns[column]).values())
    ids = headers.columns_of("event", sheet.header)
    if any(len(set(sheet.columns[i])) < len(sheet.numbers) for i in ids):
        return True
    return len(counts) == 1 and not ids and counts != {len(sheet.numbers)}


def _of_classes(
    sheet: Sheet, label: int, free: list[int], given: bool, has_exits: bool
) -> TraceColumns | None:
    """A column for each class, and in a wide table for each exit too."""
    words = set(map(spelling, set(sheet.columns[label])))
    names = {title_key(word): word for word in words if not decimals.is_number(word)}
    groups: dict[tuple[str, bool], dict[int, Title]] = defaultdict(dict)
    for column in free:
        title = headers.parse(sheet.header[column], names)
        if title and (given or headers.may_hold_classes(title)):
            if title.of_class is not None:
                groups[title.word, True][column] = title
            elif title.exit is not None and not title.says_exit:
                groups[title.word, False][column] = title._replace(exit=None, of_class=title.exit)
    long = has_exits and _has_a_row_for_each_exit(sheet)
    for (word, sure), titles in sorted(groups.items(), key=lambda item: "logit" not in item[0][0]):
        if len({title.of_class for title in titles.values()}) < 2:
            continue
        if not (sure or long or sum_to_one(_numbers(sheet, titles))):
            continue  # the numbers may as well count exits
        if sure and not given:
            titles |= _unseen_classes(sheet, free, titles)
        order = list(dict.fromkeys(title.of_class or "" for title in titles.values()))
        if all(map(str.isdecimal, order)):
            order.sort(key=int)
        exits = headers.in_order(title.exit for title in titles.values())
        if not given:
            headers.check_exits([int(e) for e in exits if e and e.isdigit()], "the header")
        at = {(title.exit, title.of_class): column for column, title in titles.items()}
        if len(at) != len(titles) or len(at) != len(exits) * len(order):
            raise InputError(f"{sheet.titles(titles)} must hold each class once for each exit.")
        values = [[at[exit, name] for name in order] for exit in exits]
        role = "logit" if "logit" in word or "logprob" in word else "score"
        classes = [names.get(name, name) for name in order]
        return TraceColumns(label, values, role, long and exits == [None], classes)
    return None


def _unseen_classes(sheet: Sheet, free: list[int], titles: dict[int, Title]) -> dict[int, Title]:
    """The columns beside `titles` of named classes that no event has."""
    column, example = next(iter(titles.items()))
    start, found, end = title_key(sheet.header[column]).rpartition(example.of_class or "")
    if found.isdecimal() or not start + end:
        return {}
    keys = ((i, title_key(sheet.header[i])) for i in free if i not in titles)
    others = {
        key[len(start) : len(key) - len(end)]
        for i, key in keys
        if key.startswith(start) and key.endswith(end) and len(key) > len(start + end)
        if (np.nan_to_num(_numbers(sheet, [i])) % 1).any()
    }
    parsed = ((i, headers.parse(sheet.header[i], others)) for i in free if i not in titles)
    return {i: t for i, t in parsed if t and t.of_class in others and t.word == example.word}


def _prediction_columns(sheet: Sheet, layout: TraceColumns) -> Iterator[list[int]]:
    if layout.long:
        if headers.column_of("prediction", sheet.header) is not None:
            yield from ([i] for i in headers.columns_of("prediction", sheet.header))
        return
    for family in headers.families(sheet.header).values():
        if headers.role_of(next(iter(family.values()))) == "prediction":
            yield _by_exit(family)


def advice(sheet: Sheet, label: int | None) -> str:
    """The titles, and the options that would most likely map them."""
    options = {"--label-column": "TITLE" if label is None else sheet.header[label]}
    options["--score-columns"] = "GLOB"
    for word, family in headers.families(sheet.header).items():
        column = next(iter(family))
        glob = re.sub(r"\d+", "*", sheet.header[column])
        if len(family) < 2 or _NO_SCORE.search(word):
            continue
        if _are_shares(sheet, family):
            options["--score-columns"] = glob
        elif label is not None and are_classes(_sample(sheet, column), spelt(sheet.columns[label])):
            options.setdefault("--prediction-columns", glob)
    shown = (
        f"{key} {text if text.isidentifier() else repr(text)}" for key, text in options.items()
    )
    more = "" if "--prediction-columns" in options else ", with --prediction-columns GLOB"
    return (
        f"cannot tell which columns hold the {'labels and the ' * (label is None)}scores. The "
        f"titles are {sheet.titles()}. Every event needs a score at every exit. Name the columns: "
        f"{' '.join(shown)}{more} if the scores are confidences in the predicted class."
    )
