"""The app's server, and browsers to visit it."""

import itertools
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

PATIENCE = 300_000  # milliseconds: only a hang takes so long, even while kernels compile

# The command line, which refuses and reports any call that it makes beyond this machine.
_WATCHED = """
import sys

def watch(event, arguments):
    if event in ("socket.getaddrinfo", "socket.connect"):
        host = arguments[0] if event == "socket.getaddrinfo" else arguments[1][0]
        if host not in ("127.0.0.1", "localhost", "::1"):
            print("Called", host, flush=True)
            raise OSError("not loopback")

sys.addaudithook(watch)
from demoscape.cli import main
main()
"""


@contextmanager
def serving(*arguments, **options):
    """The address of `demoscape app`. Afterwards Ctrl-C must stop it, with nothing more said."""
    server = subprocess.Popen(
        [sys.executable, "-c", _WATCHED, "app", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | {"BROWSER": "true"},  # a program that does nothing
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a job may ignore it
        **options,
    )
    try:
        said = ""
        for line in server.stdout:
            said += line
            if address := re.match(r"The app is at (\S+)", line):
                break
        else:
            raise AssertionError(said)
        yield address[1]
        server.send_signal(signal.SIGINT)
        rest = server.communicate(timeout=PATIENCE / 1000)[0]
        assert (server.returncode, rest) == (0, "")
        assert "Called" not in said
    finally:
        server.kill()
        server.wait()


@contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
        )
        context = browser.new_context(viewport={"width": 1366, "height": 860})
        context.set_default_timeout(PATIENCE)
        yield context
        browser.close()


@contextmanager
def tab(context, address):
    """A page, all of whose requests must go to the app and be answered."""
    page, asked, failures = context.new_page(), [], []
    page.on("request", lambda request: asked.append(request.url))
    page.on("websocket", lambda socket: asked.append(socket.url.replace("ws:", "http:", 1)))
    page.on("response", lambda answer: answer.status < 400 or failures.append(answer.url))
    page.on("pageerror", lambda error: failures.append(error))
    page.goto(address)
    yield page
    page.close()
    assert len(asked) > 5
    assert [url for url in asked if not url.removeprefix("blob:").startswith(f"{address}/")] == []
    assert failures == []


def press(page, words):
    page.get_by_role("button", name=words, exact=True).click()


FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
_OFFLINE = 'user_pref("network.dns.disabled", true);\n'


class FirefoxTab:
    """Playwright drives only its own build of Firefox, so this speaks WebDriver BiDi."""

    def __init__(self, socket):
        self.socket, self.numbers = socket, itertools.count()
        self.ask("session.new", capabilities={})
        self.context = self.ask("browsingContext.create", type="tab")["context"]

    def ask(self, method, **params):
        number = next(self.numbers)
        self.socket.send(json.dumps({"id": number, "method": method, "params": params}))
        while (answer := json.loads(self.socket.recv(PATIENCE / 1000))).get("id") != number:
            pass
        assert answer["type"] == "success", answer
        return answer["result"]

    def goto(self, url):
        self.ask("browsingContext.navigate", context=self.context, url=url, wait="complete")

    def wait_for(self, expression):
        """Its value, once that is true."""
        asked = {"expression": expression, "target": {"context": self.context}}
        for _ in range(PATIENCE // 100):
            found = self.ask("script.evaluate", awaitPromise=False, **asked)
            if value := found.get("result", {}).get("value"):
                return value
            time.sleep(0.1)
        raise AssertionError(f"{expression} never held")

    def wait_for_text(self, selector, text):
        self.wait_for(f"document.querySelector({selector!r})?.innerText.includes({text!r})")

    def press(self, words):
        """With the mouse."""
        box = self.wait_for(
            f"{{ const it = [...document.querySelectorAll('button')].find(b => b.innerText == "
            f"{words!r}); it.scrollIntoView({{ behavior: 'instant', block: 'center' }}); "
            "JSON.stringify(it.getBoundingClientRect()) }"
        )
        x, y = (round(json.loads(box)[axis]) + 9 for axis in "xy")
        steps = [{"type": "pointerMove", "x": x, "y": y}]
        steps += [{"type": f"pointer{way}", "button": 0} for way in ("Down", "Up")]
        mouse = {"type": "pointer", "id": "mouse", "actions": steps}
        self.ask("input.performActions", context=self.context, actions=[mouse])


@contextmanager
def firefox(profile):
    from websockets.sync.client import connect

    (profile / "user.js").write_text(_OFFLINE)
    browser = subprocess.Popen(
        [FIREFOX, "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port=0"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"HOME": str(profile)},
    )
    with browser:
        try:
            address = next(m for line in browser.stderr if (m := re.search(r"ws://\S+", line)))
            with connect(f"{address[0]}/session", proxy=None, max_size=None) as socket:
                yield FirefoxTab(socket)
        finally:
            browser.terminate()
