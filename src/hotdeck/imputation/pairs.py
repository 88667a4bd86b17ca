"""Recipients paired with donors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hotdeck.arrays import Floats, Integers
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
    # (pairs, items) The donor's values, or the cold values.
    given: Floats

    def __len__(self) -> int:
        return len(self.donors)

    @cached_property
    def donor_entries(self) -> Entries:
        """The first row stands in for the donor of a cold value."""
        return Entries(np.maximum(self.donors, 0), self.recipients.masks)

    def take(self, positions: Integers, recipients: Entries | None = None) -> "Pairs":
        """These pairs, if need be with the `recipients` that they were cut into."""
        if recipients is None:
            recipients = self.recipients.take(positions)
        need, given = self.need.take(positions, axis=0), self.given.take(positions, axis=0)
        return Pairs(recipients, need, self.donors[positions], given)

    def split_by(
        self, of_recipient: Sequence[Layout], of_donor: Sequence[Layout]
    ) -> tuple["Pairs", Integers | None]:
        """As `Entries.split_by`, so that neither the recipient's values nor the donor's vary within a pair."""
        recipients, source = self.recipients, None
        if of_donor:
            donors, source = self.donor_entries.split_by(of_donor)
            recipients = recipients if source is None else Entries(recipients.rows[source], donors.masks)
        recipients, positions = recipients.split_by(of_recipient)
        if positions is not None:
            source = positions if source is None else source[positions]
        return (self, None) if source is None else (self.take(source, recipients), source)

    def one_by_one(self) -> tuple["Pairs", Integers]:
        """A pair for each replicate, and the position that each came from."""
        source, masks = one_by_one(self.recipients.masks)
        return self.take(source, Entries(self.recipients.rows[source], masks)), source
