"""`cloud_round`: federated averaging of the servers' edge classifiers."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from fredi_jax.runtime.edge.classifier import EdgeClassifier
from fredi_jax.runtime.edge.received import Received
from fredi_jax.runtime.edge.schedule import Schedule


def cloud_round(
    classifier: EdgeClassifier,
    servers: Sequence[Received],
    *,
    epochs: int = Schedule.epochs,
    learning_rate: float = Schedule.learning_rate,
    seed: int = 0,
) -> EdgeClassifier:
    """The classifier that the cloud sends back after each server has trained on its own events.

    Server j fits a copy of `classifier` to its nⱼ events and gets the parameters θⱼ. The result has
    Σ nⱼθⱼ / Σ nⱼ. If no server has an event, it is `classifier` itself.

    A server that rarely sees a class would unlearn it. So its loss adds to each logit the logarithm
    of its share of that class's events, and all servers aim at the classifier for all events.

    Args:
        classifier: the one that every server starts from.
        servers: the events that each server received.
        epochs: each server's passes over its events.
        learning_rate: that of each server's first step.
        seed: of the order of the events.

    Returns:
        The averaged classifier.

    Examples:
        >>> from fredi_jax import runtime
        >>> run, photos = runtime.toy_run()
        >>> classifier = runtime.EdgeClassifier(run, head="classical")
        >>> events = classifier.receive(runtime.screen(run, photos, 0, 0))  # all are offloaded
        >>> servers = [events.take(slice(first, None, 2)) for first in range(2)]
        >>> averaged = runtime.cloud_round(classifier, servers, epochs=30)
        >>> averaged.accuracy(events) > classifier.accuracy(events)
        True
    """
    schedule = Schedule(epochs, learning_rate, seed)
    busy = [events for events in servers if len(events)]
    if not busy:
        return classifier
    trained = [
        classifier._fit(events, shift, schedule).parameters
        for events, shift in zip(busy, log_shares(classifier, busy), strict=True)
    ]
    counts = list(map(len, busy))
    return classifier._with(
        {
            name: np.average([own[name] for own in trained], 0, counts).astype(np.float32)
            for name in classifier.parameters
        }
    )


def log_shares(
    classifier: EdgeClassifier, servers: Sequence[Received]
) -> Float[np.ndarray, "server class"]:
    """The logarithm of each server's share of each class. One event is added to every count."""
    labels = (classifier._labels(events.classes) for events in servers)
    counts = 1 + np.array([np.bincount(own, minlength=len(classifier.classes)) for own in labels])
    return np.log(counts / counts.sum(0))
