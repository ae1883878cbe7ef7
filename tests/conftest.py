import pytest
from hypothesis import settings

from tests.gates import Gates
from tests.services import Site
from varangian.engine.reports import ENDED

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        yield site


@pytest.fixture(scope="module")
def shared_site(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("site")) as site:
        yield site


@pytest.fixture(scope="module")
def gates(tmp_path_factory):
    return Gates(tmp_path_factory.mktemp("gates"))


@pytest.fixture
def client(site):
    """Leaves no session behind it, for a site that tests share."""
    yield (client := site.client())
    for session in client.sessions():
        if session.state not in ENDED:
            client.cancel(session.id)
