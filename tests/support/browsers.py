"""Chromium and Firefox behind one small interface. Playwright cannot drive Debian's Firefox."""

import base64
import json
import os
import shutil
import subprocess
import time
from contextlib import contextmanager

import pytest
from websockets.sync.client import connect

KEYS = {"Enter": "\ue007", "ArrowLeft": "\ue012", "ArrowRight": "\ue014", "Home": "\ue011"}
# Whatever Firefox would fetch of its own accord goes to a closed port on this machine.
PREFERENCES = {"network.proxy.type": 1, "network.dns.disabled": True} | {
    f"network.proxy.{scheme}{key}": value
    for scheme in ("http", "ssl")
    for key, value in [("", "127.0.0.1"), ("_port", 9)]
}


def program(*names):
    if not (found := next(filter(None, map(shutil.which, names)), None)):
        required = os.environ.get("IBFU_SWEEP_REQUIRE_BROWSER")
        (pytest.fail if required else pytest.skip)(f"needs {names[0]}")
    return found


class Chromium:
    def __init__(self, page):
        self.page, self.open, self.press = page, page.goto, page.keyboard.press

    def value(self, expression):
        return self.page.evaluate(expression)

    def resize(self, width, height):
        self.page.set_viewport_size({"width": width, "height": height})

    def printed(self):
        return self.page.pdf(format="A4", prefer_css_page_size=True)


class Firefox:
    """By WebDriver BiDi."""

    def __init__(self, socket):
        self.socket = socket
        self._ask("session.new", capabilities={})
        self.context = self._ask("browsingContext.create", type="tab")["context"]

    def _ask(self, method, **params):
        self.socket.send(json.dumps({"id": 1, "method": method, "params": params}))
        while (reply := json.loads(self.socket.recv(120)))["type"] == "event":
            pass
        assert reply["type"] == "success", reply
        return reply["result"]

    def open(self, url):
        self._ask("browsingContext.navigate", context=self.context, url=url, wait="complete")

    def value(self, expression):
        asked = {"expression": f"JSON.stringify(({expression}) ?? null)", "awaitPromise": False}
        found = self._ask("script.evaluate", target={"context": self.context}, **asked)
        assert found["type"] == "success", found
        return json.loads(found["result"]["value"])

    def press(self, key):
        strokes = [{"type": kind, "value": KEYS[key]} for kind in ("keyDown", "keyUp")]
        actions = [{"type": "key", "id": "keys", "actions": strokes}]
        self._ask("input.performActions", context=self.context, actions=actions)

    def resize(self, width, height):
        size = {"width": width, "height": height}
        self._ask("browsingContext.setViewport", context=self.context, viewport=size)

    def printed(self):
        a4 = {"width": 21.0, "height": 29.7}
        return base64.b64decode(
            self._ask("browsingContext.print", context=self.context, page=a4)["data"]
        )


@contextmanager
def firefox(profile):
    profile.mkdir()
    lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});\n" for k, v in PREFERENCES.items())
    (profile / "user.js").write_text("".join(lines))
    options = ["--headless", "--no-remote", "--profile", profile, "--remote-debugging-port", "0"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([program("firefox-esr", "firefox"), *options], **quiet) as process:
        try:
            address, deadline = profile / "WebDriverBiDiServer.json", time.monotonic() + 120
            while not (address.exists() and address.read_text().rstrip().endswith("}")):
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.1)
            url = "ws://{ws_host}:{ws_port}/session".format(**json.loads(address.read_text()))
            with connect(url, max_size=None, proxy=None, open_timeout=60) as socket:
                yield Firefox(socket)
        finally:
            process.terminate()
