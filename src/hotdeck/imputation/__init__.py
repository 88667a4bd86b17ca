"""The imputation chain, which serves the full sample and every replicate.

To follow one recipient from the spec to its donor, read these files in order:

1. spec/step_planning.py turns one of the spec's `imputation.steps` into a `StepPlan`.
2. full_sample.py runs the steps in order, and records each recipient's donor, cell and flag. For the replicates,
   variance/reimputation.py runs them instead.
3. step.py runs one step. It calls step_state.py, patterns.py and donor_search.py, which use the other files below.
4. step_state.py has the records as the step finds them. With eligibility.py, it decides whether the record needs a
   value, and which records can donate.
5. patterns.py puts it with the recipients that lack the same items, if the step has `by_pattern`.
6. donor_pools.py finds its cell at each collapse level, and sorts the cell's donors.
7. recipients.py lists it, at the first level whose cell has enough donors. collapsing.py decides which that is.
8. donor_search.py asks the step's deck (in decks/) for donors, a few at a time.
9. donation.py makes the imputed value from a donor's, and applies the edits to it. household_edits.py applies those
   across a household.
10. assignments.py gives it the first donor that passes, within any limit of max_uses.py.

In a step with `within`, household_state.py lets one member stand for each household before 5, and
household_donation.py takes the place of donation.py.

In a step with a `fallback` or an `estimator`, tries.py repeats 4 to 10 for those who are left, and estimation.py takes
the place of 7, 8 and 10 for an estimator. prorating.py scales the values in 9. unserved.py explains what nothing could
fill.

A value that the file's producer imputed (records/kept_values.py) is missing in the replicates. In the full sample its
step runs twice: once without it, as the producer's stand-in, and once with it. kept_rows.py records the outcome.

From step.py on, each file works on a block of up to 64 replicates at once. replicate_block.py has the block and how a
variance method sets it up, and by_replicate.py says how its values are held. The full sample is a block of one.
"""
