"""Debian's Firefox, headless, driven through Marionette, as Playwright needs its own build."""

import json
import shutil
import socket
import subprocess
from contextlib import contextmanager

import pytest

from tests.programs import wait_until

PREFERENCES = {
    "marionette.port": 0,  # any that is free
    "network.dns.disabled": True,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "media.autoplay.default": 0,
}
ELEMENT = "element-6066-11e4-a52e-4f735466cecf"  # WebDriver's key for a reference to one


class Firefox:
    def __init__(self, stream):
        self._stream = stream
        self._receive()  # its greeting
        self.ask("NewSession", capabilities={})

    def _receive(self):
        size = b"".join(iter(lambda: self._stream.read(1) or b":", b":"))
        return json.loads(self._stream.read(int(size)))

    def ask(self, command, **parameters):
        message = json.dumps([0, 1, f"WebDriver:{command}", parameters]).encode()
        self._stream.write(b"%d:%s" % (len(message), message))
        self._stream.flush()
        _, _, error, result = self._receive()
        assert not error, error["message"]
        return result.get("value") if isinstance(result, dict) else result

    def evaluate(self, expression):
        return self.ask("ExecuteScript", script=f"return ({expression});", args=[])

    def element(self, selector):
        return self.ask("FindElement", using="css selector", value=selector)[ELEMENT]

    def click(self, selector):
        self.ask("ElementClick", id=self.element(selector))

    def type(self, selector, text):
        self.ask("ElementSendKeys", id=self.element(selector), text=text)


@contextmanager
def firefox(profile):
    if not (program := shutil.which("firefox-esr") or shutil.which("firefox")):
        pytest.skip("no Firefox is on PATH")
    profile.mkdir()
    lines = (f'user_pref("{name}", {json.dumps(value)});' for name, value in PREFERENCES.items())
    (profile / "user.js").write_text("\n".join(lines))
    arguments = [program, "--headless", "--marionette", "--no-remote", "--profile", profile]
    with subprocess.Popen(
        arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        try:
            port = profile / "MarionetteActivePort"
            wait_until(lambda: port.exists() and port.read_text().strip(), 180)
            address = "127.0.0.1", int(port.read_text())
            with (
                socket.create_connection(address, 180) as connection,
                connection.makefile("rwb") as stream,
            ):
                yield Firefox(stream)
        finally:
            process.terminate()
