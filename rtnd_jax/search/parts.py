"""The name that a released manual imports `interfaces` by."""

from rtnd_jax.search.interfaces import (
    Found as Found,
    Genes as Genes,
    Search as Search,
    Space as Space,
    Turn as Turn,
    choose as choose,
    flatten as flatten,
    stack as stack,
    take as take,
    unflatten as unflatten,
)
