"""Headless Chromium, driven through chromedriver on a loopback port of its own choosing."""

import json
import os
import re
import shutil
import subprocess
from contextlib import contextmanager
from http.client import HTTPConnection

import pytest

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--window-size=1000,800",
]


class Browser:
    def __init__(self, port, capabilities):
        self._port, self._session = port, ""
        self._session = "/" + self.call("", {"capabilities": capabilities})["sessionId"]

    def call(self, command, body=None, method="POST"):
        connection = HTTPConnection("127.0.0.1", self._port, timeout=300)
        try:
            connection.request(method, f"/session{self._session}{command}", json.dumps(body or {}))
            response = connection.getresponse()
            value = json.load(response)["value"]
        finally:
            connection.close()
        assert response.status == 200, value
        return value

    def open(self, path):
        self.call("/url", {"url": path.as_uri()})

    def evaluate(self, expression):
        return self.call("/execute/sync", {"script": f"return {expression}", "args": []})


@contextmanager
def chromium(profile):
    names = (os.environ.get("OPFCERT_BROWSER", "chromium"), "chromium-browser", "google-chrome")
    binary, driver = (
        next(filter(None, map(shutil.which, names)), None),
        shutil.which("chromedriver"),
    )
    if not (binary and driver):
        pytest.skip("needs chromium and chromedriver on PATH")
    flags = [*FLAGS, f"--user-data-dir={profile}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root otherwise
    with subprocess.Popen([driver, "--port=0"], stdout=subprocess.PIPE, text=True) as process:
        try:
            started = (re.search(r"successfully on port (\d+)", line) for line in process.stdout)
            options = {"goog:chromeOptions": {"binary": binary, "args": flags}}
            browser = Browser(int(next(filter(None, started))[1]), {"alwaysMatch": options})
            try:
                yield browser
            finally:
                browser.call("", method="DELETE")
        finally:
            process.terminate()
