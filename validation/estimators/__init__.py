"""The estimators, measured against known truths, published fits and other libraries."""
