"""Categories with too few rows for a finding to rest on."""

import numpy as np

from betacore.advice.choices import Choice, Draft
from betacore.advice.topic import Topic, Warned
from betacore.data.sample.signs import rare_levels
from betacore.data.table.category import Category
from betacore.data.table.cells import level_key
from betacore.text import count, quote


def choose_references(draft: Draft) -> None:
    sample = draft.unshaped()
    stated = {level_key(name) for name, level in draft.stated.categorical.items() if level is not None}
    for name, column in sample.values.items():
        if isinstance(column, Category) and level_key(name) not in stated and column.levels[0] in rare_levels(column):
            sizes = np.bincount(column.codes)
            commonest, rows = column.levels[int(sizes.argmax())], count(int(sizes[0]), "row")
            title = f"comparing the levels of {name} with {quote(commonest)}"
            evidence, keys = f"{quote(column.levels[0])} has only {rows}", {"categorical": {name: commonest}}
            draft.make(Choice("categorical", None, title, evidence, keys, {name: column.levels[0]}))


TOPIC = Topic(warned={"rare_level": Warned("a category is rare, absent or spelt in two ways")})
