import shutil
import uuid

import pytest

from tests.fleet.postgres import Postgres


@pytest.fixture(scope="package")
def server():
    server = Postgres()
    yield server
    server.crash()
    shutil.rmtree(server.folder)


@pytest.fixture(params=["sqlite", "postgresql"])
def either_database(request):
    if request.param == "sqlite":
        return None
    server, name = request.getfixturevalue("server"), f"d{uuid.uuid4().hex}"
    server.ask(server.url("postgres"), f"CREATE DATABASE {name}")
    return server.url(name)
