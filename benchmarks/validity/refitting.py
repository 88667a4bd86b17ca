"""The opposite of the product's choice about which models a replicate fits again."""

from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

from hotdeck.imputation import step_models
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.step_models import StepModels
from hotdeck.models.linear import WorkingModel
from hotdeck.models.metrics import Metric, predictive_mean


@contextmanager
def the_other_way() -> Iterator[None]:
    """Refit within each class what the product does not, and the reverse."""
    points = StepModels.points

    def refitted_points(models: StepModels) -> tuple[ByReplicate, Metric]:
        fitted_once, metric = points(models)
        all_classes = models._state.view.setup.classes
        if all_classes is None:
            return fitted_once, metric
        refitted = np.array([fitted_once.whole(replicate) for replicate in range(len(all_classes))])
        for replicate, classes in enumerate(all_classes):
            sample = models._sample(models._step.match, replicate)
            for in_class in (classes == number for number in np.unique(classes)):
                of_class = sample.subset(in_class)
                refitted[replicate, in_class] = predictive_mean(of_class).coordinates(*of_class.columns())
        return ByReplicate.from_replicates(refitted), metric

    with (
        patch.object(step_models, "REFITTED_CELLS", ("predicted_mean", "propensity")),
        patch.object(StepModels, "points", refitted_points),
        patch.object(WorkingModel, "predict_by_class", lambda self, design, *_: self.predict(design)[:, 0]),
    ):
        yield
