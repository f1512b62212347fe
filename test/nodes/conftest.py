import pytest


@pytest.fixture
def ros():
    from support.ros import client

    with client() as made:
        yield made
