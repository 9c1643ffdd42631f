import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from preparation import london_sources, netdemand

SHARED_DATA = Path(__file__).parents[3] / "shared" / "data"


@pytest.fixture
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the real data are not in ../shared/data")
    return SHARED_DATA


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name = self.path.lstrip("/")
        self.server.requested.append(name)
        if name not in self.server.files:
            self.send_error(404)
            return
        content = self.server.files[name]
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[: len(content) // 2] if name in self.server.cut_short else content)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch):
    """A local server that stands in for every publisher, in every test, so that none can go online."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.cut_short, server.requested = {}, set(), []
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(netdemand, "URL", f"{server.url}/{netdemand.FILE_NAME}")
        for role, source in london_sources.SOURCES.items():
            other = source.other_url and f"{server.url}/other/{source.file_name}"
            local = replace(source, url=f"{server.url}/{source.file_name}", other_url=other)
            monkeypatch.setitem(london_sources.SOURCES, role, local)
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def refusal(capsys):
    """Runs a command that must exit with status 2, and gives its message."""

    def run(main, *arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        assert stop.value.code == 2
        return capsys.readouterr().err

    return run
