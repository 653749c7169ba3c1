import os

import pytest
from samples import ARTICLES, upstream

import zibayes as zb

# Tests share the cores already, and a test of the local workers asks for its own.
os.environ.setdefault("ZIBAYES_CORES", "1")


@pytest.fixture(scope="session")
def apple_zinb():
    return zb.Model("roots ~ photo16 + bap", upstream("apple"), zero="~ photo16 + bap").fit("ml")


@pytest.fixture(scope="session")
def articles_zinb():
    data = zb.load_dataset("articles")
    return zb.Model(f"articles ~ {ARTICLES}", data, zero=f"~ {ARTICLES}").fit("ml")
