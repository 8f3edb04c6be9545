"""`cloud_round`: federated averaging of the servers' edge classifiers."""

from collections.abc import Sequence

import numpy as np

from fredi_jax.training._edge import (
    DEFAULT_EPOCHS,
    DEFAULT_LEARNING_RATE,
    EdgeClassifier,
    check_training,
)
from fredi_jax.training._received import Received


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

    Args:
        servers: the events that each server received.
        epochs, learning_rate, seed: as for `EdgeClassifier.fit`, at each server.
    """
    check_training(epochs, learning_rate, seed)
    busy = [events for events in servers if len(events)]
    if not busy:
        return classifier
    trained = [
        classifier.fit(events, epochs=epochs, learning_rate=learning_rate, seed=seed).parameters
        for events in busy
    ]
    counts = list(map(len, busy))
    return classifier._with(
        {
            name: np.average([own[name] for own in trained], 0, counts).astype(np.float32)
            for name in classifier.parameters
        }
    )
