"""An estimate's item, category and domain in the words of the labels. What has no label keeps its name or code."""

from collections.abc import Mapping

from hotdeck.estimators.domain_sums import DomainSums
from hotdeck.records.labels import Description
from hotdeck.spec.expressions import Expression

LABEL_COLUMNS = ("item_label", "category_label", "domain_label")


class Labelling:
    """The label columns of one table's rows."""

    def __init__(self, domain_sums: DomainSums, descriptions: Mapping[str, Description]) -> None:
        self._domain_sums = domain_sums
        self._descriptions = descriptions

    @property
    def has_labels(self) -> bool:
        table = self._domain_sums.table
        return any(self._of(each).label or self._of(each).values for each in (*table.measures, *table.by))

    def row(self, domain: int, category: int) -> dict[str, str | None]:
        table = self._domain_sums.table
        values = zip(table.by, self._domain_sums.domain_values[domain], strict=False)
        labels = (
            self._name(table.measures[0]) if table.measures else None,
            self._category(self._domain_sums.statistic.categories[category]),
            ", ".join(self._pair(*each) for each in values) or "all",
        )
        return dict(zip(LABEL_COLUMNS, labels, strict=True))

    def _category(self, category: str | None) -> str | None:
        table = self._domain_sums.table
        if category is not None and table.measures and self._domain_sums.statistic.counts_categories:
            return self._of(table.measures[0]).word(category)
        for predictor in table.measures[1:] if category is not None else ():
            if category == predictor.text:
                return self._name(predictor)
            if category is not None and category.startswith(f"{predictor.text}="):
                return self._pair(predictor, category.removeprefix(f"{predictor.text}="))
        return category

    def _pair(self, variable: Expression, code: str) -> str:
        return f"{self._name(variable)}={self._of(variable).word(code)}"

    def _name(self, variable: Expression) -> str:
        return self._of(variable).label or variable.text

    def _of(self, variable: Expression) -> Description:
        return self._descriptions.get(variable.name or variable.text, Description())
