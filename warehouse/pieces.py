"""Pieces of a step's work, such as one month's, which are kept so that the next run makes only those that changed."""

from collections.abc import Callable

import polars as pl

from .store import Store


class Pieces:
    """`recipe` gives one name to all that a piece is made from, the code included."""

    def __init__(self, store: Store, table: str, recipe: Callable[..., str]) -> None:
        self._store, self._recipe = store, recipe
        self._before: dict[str, str] = store.manifest().get("tables", {}).get(table, {}).get("pieces", {})
        # The objects that this run needed, by recipe.
        self.used: dict[str, str] = {}

    def name_of(self, ingredients: object, make: Callable[[], pl.DataFrame]) -> str:
        """The stored object that is made from these."""
        recipe = self._recipe(ingredients)
        if recipe not in self.used:
            kept = self._before.get(recipe)
            self.used[recipe] = kept if kept and self._store.is_intact(kept) else self._store.put(make())
        return self.used[recipe]
