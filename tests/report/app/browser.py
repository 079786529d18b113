"""The app's server, and a Chromium to visit it."""

import os
import re
import shutil
import signal
import subprocess
import sys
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
