"""The one imputation chain, which serves the full sample and every replicate."""
