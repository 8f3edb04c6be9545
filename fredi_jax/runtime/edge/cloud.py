"""`cloud_round`: federated averaging of the servers' edge classifiers."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from fredi_jax.runtime.edge.classifier import (
    DEFAULT_EPOCHS,
    DEFAULT_LEARNING_RATE,
    EdgeClassifier,
    check_training,
)
from fredi_jax.runtime.edge.received import Received


def cloud_round(
    classifier: EdgeClassifier,
    servers: Sequence[Received],
    *,
    epochs: int = DEFAULT_EPOCHS,
    learning_rate: float = DEFAULT_LEARNING_RATE,
    seed: int = 0,
) -> EdgeClassifier:
    """The classifier that the cloud sends back after each server has trained on its own events.

    Server j fits a copy of `classifier` to its nⱼ events and gets the parameters θⱼ. The result has
    Σ nⱼθⱼ / Σ nⱼ. If no server has an event, it is `classifier` itself.

    A server that rarely sees a class would unlearn it. So its loss adds to each logit the logarithm
    of its share of that class's events, and all servers aim at the classifier for all events.

    Args:
        servers: the events that each server received.
        epochs, learning_rate, seed: as for `EdgeClassifier.fit`, at each server.
    """
    check_training(epochs, learning_rate, seed)
    busy = [events for events in servers if len(events)]
    if not busy:
        return classifier
    trained = [
        classifier._fit(events, shift, epochs, learning_rate, seed).parameters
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
