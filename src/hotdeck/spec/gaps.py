"""SQL that tells a null which awaits imputation from one that is a skip."""

from collections.abc import Iterable, Mapping

from hotdeck.sandbox import quoted
from hotdeck.spec.aggregates import over_members
from hotdeck.spec.catalog import Catalog
from hotdeck.spec.expressions import Expression
from hotdeck.spec.items import ItemPlan


class Gaps:
    def __init__(self, items: Mapping[str, ItemPlan], catalog: Catalog) -> None:
        self._items, self._catalog = items, catalog
        # The items that are being followed through a household. A cycle is refused later, with the order.
        self._following: frozenset[str] = frozenset()

    def missing(self, item: str) -> str:
        universe = self._items[item].universe
        return f"({quoted(item)} is null{f' and coalesce({universe.sql}, false)' if universe else ''})"

    def awaiting(self, items: Iterable[str]) -> str:
        """Whether any is missing, or may turn out so once the items in its universe are imputed."""
        return "(" + (" or ".join(self._awaiting(item, set()) for item in sorted(items)) or "false") + ")"

    def undecided(self, universe: Expression) -> str:
        """Whether anything that it uses awaits imputation, in this record or in its household."""
        return " or ".join([self.awaiting(universe.own_items), *self._in_household(universe)])

    def _awaiting(self, item: str, seen: set[str]) -> str:
        universe = self._items[item].universe
        seen.add(item)
        if universe is None:
            return self.missing(item)
        parents = sorted(universe.own_items - seen)
        seen.update(parents)
        of_others = self._in_household(universe)
        undecided = " or ".join([*(self._awaiting(parent, seen) for parent in parents), *of_others])
        if not undecided:
            return self.missing(item)
        if universe.propagates_nulls and not of_others:
            return f"({quoted(item)} is null and coalesce({universe.sql}, {undecided}))"
        return f"({self.missing(item)} or ({quoted(item)} is null and ({undecided})))"

    def _in_household(self, universe: Expression) -> list[str]:
        found, following = [], self._following
        for each in (each for each in universe.item_aggregates if each.items - following):
            self._following = following | each.items
            found.append(
                over_members(self._catalog, "bool_or", self.awaiting(each.items - following), each.within)
            )
        self._following = following
        return found
