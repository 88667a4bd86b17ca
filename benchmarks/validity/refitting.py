"""The opposite of the product's choice about which models a replicate fits again."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from hotdeck.imputation import step_models
from hotdeck.imputation.step_models import StepModels
from hotdeck.models.linear import WorkingModel
from hotdeck.models.metrics import predictive_mean


@contextmanager
def the_other_way() -> Iterator[None]:
    """Refit within each class what the product does not, and the reverse."""
    spaces = StepModels.spaces

    def refitted_spaces(models: StepModels) -> list[Any]:
        found = [replace(space, points=space.points.copy()) for space in spaces(models)]
        all_classes = models._stance.view.setup.classes
        for replicate, classes in enumerate([] if all_classes is None else all_classes):
            sample = models._sample(models._step.match, replicate)
            for own in (classes == number for number in np.unique(classes)):
                part = sample.subset(own)
                found[replicate].points[own] = predictive_mean(part).coordinates(*part.columns())
        return found

    with (
        patch.object(step_models, "_REFITTED_CELLS", ("predicted_mean", "propensity")),
        patch.object(StepModels, "spaces", refitted_spaces),
        patch.object(WorkingModel, "predict_by_class", lambda self, design, *_: self.predict(design)[:, 0]),
    ):
        yield
