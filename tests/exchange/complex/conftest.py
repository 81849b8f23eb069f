from functools import partial

import pytest

from tests.exchange.complex.desk import Desk

_WAYS = {
    "buy": (False, False),
    "sell": (True, False),
    "buy-reversed": (False, True),
    "sell-reversed": (True, True),
}


@pytest.fixture(params=_WAYS)
def desk(request):
    """Makes a `Desk`, each of the four ways."""
    return partial(Desk, *_WAYS[request.param])


@pytest.fixture(params=["as-written", "reversed"])
def unmirrored(request):
    """For rules that have no mirror image, such as those about zero bids and strikes."""
    return partial(Desk, False, request.param == "reversed")
