"""Measurements of a wave before and after imputation, and the gates that check them."""
