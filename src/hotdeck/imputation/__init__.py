"""The imputation chain, which serves the full sample and every replicate.

To follow one recipient from the spec to its donor, read these files in order:

1. step.py runs one step of the spec, and calls the rest.
2. eligibility.py decides whether the record needs a value, and which records can donate.
3. patterns.py puts it with the recipients that lack the same items, if the step has `by_pattern`.
4. donor_pools.py finds its cell at each collapse level, and sorts the cell's donors.
5. recipients.py lists it, at the first level whose cell has enough donors. collapsing.py decides which that is.
6. donor_search.py asks the step's deck (in decks/) for donors, a few at a time.
7. donation.py makes the imputed value from a donor's, and applies the edits to it.
8. assignments.py gives it the first donor that passes.
9. full_sample.py records the donor, the cell and the flag.

Each of them works on a block of up to 64 replicates at once: by_replicate.py says how their values are held.
The full sample is a block of one.
"""
