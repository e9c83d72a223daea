"""The numbers of a mechanism that `parameterize` can make parameters of."""
