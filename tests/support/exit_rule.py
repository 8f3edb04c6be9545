"""The paper's exit rule and Algorithm 1 in plain Python, sharing no code with the package."""

from fractions import Fraction


def classify(trace, low, high):
    """(critical, exit) of one event, by the four cases of the paper's label function."""
    if low == high:
        return trace[0] > low, 0
    for index, score in enumerate(trace):
        if score <= low:
            return False, index
        if score >= high:
            return True, index
    return False, len(trace) - 1


def outcome(traces, labels, macs, low, high):
    """(tp, fp, cost) of one pair."""
    tp = fp = cost = 0
    for trace, label in zip(traces, labels, strict=True):
        critical, index = classify(trace, low, high)
        tp += int(critical and label == 1)
        fp += int(critical and label != 1)
        cost += macs[index]
    return tp, fp, cost


def all_pairs(thresholds):
    return [(low, high) for i, low in enumerate(thresholds) for high in thresholds[i:]]


def best_pairs(traces, labels, macs, pairs, objective="tpr", allowed=lambda tp, fp, cost: True):
    """For each capacity, (tp, fp, cost, low, high) of the winner of the tie-break, or None."""
    rows = [(*outcome(traces, labels, macs, *pair), *pair) for pair in pairs]

    def order(row):
        tp, fp, cost, low, high = row
        f1 = Fraction(2 * tp, tp + fp + sum(labels))
        return (-tp if objective == "tpr" else -f1, tp + fp, cost, -f1, low, high)

    ranked = sorted((row for row in rows if allowed(*row[:3])), key=order)
    return [
        next((row for row in ranked if row[0] + row[1] <= capacity), None)
        for capacity in range(len(labels) + 1)
    ]
