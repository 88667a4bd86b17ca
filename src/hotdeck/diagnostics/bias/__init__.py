"""The bias check: the completed file against a doubly robust estimate that uses every column.

check.py has the method. It goes through a table's items, and comparison.py compares each item's recipients
with its respondents, by the models of models.py. predictors.py and screening.py choose their columns, and
advice.py names the cause of a bias.

reach.py finds how an item reaches a table through households. setting.py then gives the models the columns of
household_predictors.py and members.py, and household_advice.py has the remedies.
"""
