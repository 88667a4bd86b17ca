"""The decks. Each lists donors for each recipient in order of preference, for all replicates of a block at once.

deck.py says what a deck is given and what it returns.
"""
