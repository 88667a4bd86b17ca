"""Recipients paired with donors."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hotdeck.arrays import Integers
from hotdeck.imputation.entries import Entries, Layout
from hotdeck.masks import one_by_one


@dataclass(frozen=True)
class Pairs:
    # The recipient's row, and the replicates in which it has this donor.
    recipients: Entries
    # (pairs, items)
    need: Integers
    # (pairs,) The donor's row, or COLD.
    donors: Integers

    def __len__(self) -> int:
        return len(self.donors)

    @cached_property
    def donor_entries(self) -> Entries:
        """The first row stands in for the donor of a cold value."""
        return Entries(np.maximum(self.donors, 0), self.recipients.masks)

    def take(self, positions: Integers) -> "Pairs":
        return Pairs(
            self.recipients.take(positions), self.need.take(positions, axis=0), self.donors[positions]
        )

    def split_by(
        self, of_recipient: Iterable[Layout], of_donor: Iterable[Layout]
    ) -> tuple["Pairs", Integers | None]:
        """As `Entries.split_by`, so that neither the recipient's values nor the donor's vary within a pair."""
        pairs, recipients = self, self.recipients
        donors, source = self.donor_entries.split_by(of_donor)
        if source is not None:
            recipients = Entries(recipients.rows[source], donors.masks)
        recipients, positions = recipients.split_by(of_recipient)
        if positions is not None:
            source = positions if source is None else source[positions]
        if source is not None:
            pairs = Pairs(recipients, self.need.take(source, axis=0), self.donors[source])
        return pairs, source

    def one_by_one(self) -> tuple["Pairs", Integers]:
        """A pair for each replicate, and the position that each came from."""
        source, masks = one_by_one(self.recipients.masks)
        return Pairs(
            Entries(self.recipients.rows[source], masks), self.need[source], self.donors[source]
        ), source
