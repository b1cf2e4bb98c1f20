"""What `train bearings` prints."""

from collections.abc import Mapping, Sequence

from edge.offline.training.bearings.recipe import Trained
from edge.offline.training.confusion import Confusion, aligned


def summary(sensors: Sequence[str], trained: Trained, scores: Mapping[str, Confusion]) -> str:
    ranking, header = trained.ranking, trained.model.header
    ranks = range(1, len(sensors) + 1)
    ranked = [
        [
            f"{rank} {sensors[index]}",
            f"{ranking.merit[index]:.2f}",
            *(f"{value:.2f}" for value in ranking.correlation[index, ranking.order]),
        ]
        for rank, index in zip(ranks, ranking.order, strict=True)
    ]
    sets = [
        [", ".join(sensors[index] for index in indices), _percent(accuracy)]
        for indices, accuracy in ranking.trials[: len(ranking.chosen) + 2]
    ]
    channels = len(trained.model.projection)
    shares = ", ".join(_percent(share) for share in ranking.variance_shares)
    return "\n\n".join(
        [
            "Sensors by merit, with their correlations\n"
            + aligned([["sensor", "merit", *map(str, ranks)], *ranked]),
            f"Variance of the principal components: {shares}",
            "The best set of each size, by a quick linear test within the training recordings\n"
            + aligned([["sensors", "right"], *sets]),
            f"Chosen: {', '.join(header.sensors)}; {channels} input channel{'s' * (channels > 1)} "
            f"of {header.window} samples at {header.rate_hz:g} Hz",
            f"The CNN on {scores['CNN'].total} windows of the test recordings\n{scores['CNN']}",
            aligned(
                [["classifier", "right"], *([n, _percent(s.accuracy)] for n, s in scores.items())]
            ),
            f"The saved model's probabilities differ from PyTorch's by {trained.disagreement:.0e}.",
        ]
    )


def _percent(share: float) -> str:
    return f"{100 * share:.1f} %"
