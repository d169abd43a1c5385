"""Trains the two networks, with Adam. The same data gives the same weights."""

import numpy as np

from firmware_sim.analysis.labels.beat import LABEL_UNITS, RHYTHM_FEATURES, RHYTHM_UNITS
from firmware_sim.core.events import LABELS

BATCH = 512


def fit(x, classes, chances, outputs, units, steps, decay, jitter, dropout, seed=0):
    """Returns the two layers, each with its biases in its first row. Examples are drawn by `chances`."""
    rng = np.random.default_rng(seed)
    mean, spread = x.mean(axis=0), x.std(axis=0) + 0.02
    x = (x - mean) / spread
    shapes = (x.shape[1] + 1, units), (units + 1, outputs)
    layers = [(rng.normal(size=shape) / np.sqrt(shape[0])).astype(np.float32) for shape in shapes]
    momenta, powers = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    batches = rng.choice(len(x), (steps, BATCH), p=chances / chances.sum())
    noise = jitter * rng.standard_normal((64 * BATCH, x.shape[1]), np.float32)
    kept = ((rng.random((64 * BATCH, units)) > dropout) / (1 - dropout)).astype(np.float32)
    for done, batch in enumerate(batches):
        at = rng.integers(63 * BATCH)
        inputs = x[batch] + noise[at : at + BATCH]
        hidden = inputs @ layers[0][1:] + layers[0][0]
        gate = kept[at : at + BATCH] * (hidden > 0)
        hidden *= gate
        scores = hidden @ layers[1][1:] + layers[1][0]
        error = np.exp(scores - scores.max(axis=1, keepdims=True))
        error /= error.sum(axis=1, keepdims=True)
        error[np.arange(BATCH), classes[batch]] -= 1
        back = error @ layers[1][1:].T * gate
        rate = 0.01 * min((done + 1) / 100, 1 - done / steps)
        for layer, momentum, power, (given, blame) in zip(
            layers, momenta, powers, ((inputs, back), (hidden, error)), strict=True
        ):
            gradient = np.vstack([blame.mean(axis=0), given.T @ blame / BATCH + decay * layer[1:]])
            momentum += 0.1 * (gradient - momentum)
            power += 0.01 * (gradient**2 - power)
            layer -= rate * momentum / (np.sqrt(power) + 1e-6)
    layers[0][1:] /= spread[:, None]
    layers[0][0] -= mean @ layers[0][1:]
    return layers


def predict(layers, features):
    hidden = np.maximum(features[:, : len(layers[0]) - 1] @ layers[0][1:] + layers[0][0], 0)
    return hidden @ layers[1][1:] + layers[1][0]


def _table(examples, truth_of, weight_of):
    """An example counts less the more there are of its class in its recording, so no patient dominates."""
    rows = []
    for each in examples:
        truth = truth_of(each)
        usable = (truth >= 0) & np.isfinite(each.features[:, 0])
        counts = np.bincount(truth[usable])[truth[usable]]
        rows.append((each.features[usable], truth[usable], weight_of(each) / np.sqrt(counts + 100)))
    return map(np.concatenate, zip(*rows, strict=True))


LABEL_WEIGHTS = {"first": 1.5, "second": 0.6, "coarse": 0.4, "handheld": 0.5}
IRREGULAR_PRIOR = 0.5  # log odds; few of the examples are irregular
RHYTHM_WEIGHTS = {"handheld": 3.0, "coarse": 0.4, "fibrillation": 0.7} | dict.fromkeys(
    ("atrial_runs", "atrial_ectopy", "ventricular_ectopy", "mixed_ectopy"), 3.0
)


def label_network(examples, units=LABEL_UNITS, steps=6000, decay=3e-4, jitter=0.35, dropout=0.1, seed=0):
    def truth_of(each):
        return np.select([each.classes == label for label in LABELS], range(len(LABELS)), -1)

    x, truth, chances = _table(examples, truth_of, lambda each: LABEL_WEIGHTS.get(each.lesson.variant, 1.0))
    return fit(x, truth, chances, len(LABELS), units, steps, decay, jitter, dropout, seed)


def rhythm_network(examples, units=RHYTHM_UNITS, steps=3000, decay=3e-4, jitter=0.2, seed=0):
    x, truth, chances = _table(
        examples, lambda each: each.fibrillates, lambda each: RHYTHM_WEIGHTS.get(each.lesson.variant, 1.0)
    )
    hidden, output = fit(x[:, :RHYTHM_FEATURES], truth, chances, 2, units, steps, decay, jitter, 0, seed)
    output[0, 1] += IRREGULAR_PRIOR
    return [hidden, output[:, 1:] - output[:, :1]]
