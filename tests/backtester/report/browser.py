"""Headless Chromium, driven through the DevTools protocol on a pair of pipes, with no network."""

import base64
import json
import os
import select
import shutil
import subprocess
from pathlib import Path

PROGRAM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = [
    *("--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--hide-scrollbars"),
    *("--no-first-run", "--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
    *("--host-resolver-rules=MAP * ~NOTFOUND", "--remote-debugging-pipe"),
]
PATIENCE = 120
KEYS = {"Tab": 9, "Enter": 13, "ArrowUp": 38, "ArrowDown": 40}
FOCUSED = """{
  const node = document.activeElement;
  (node.ariaLabel ?? node.labels?.[0]?.firstChild.textContent ?? node.textContent.slice(0, 80)).trim();
}"""


class Browser:
    def __init__(self, profile):
        # Chromium reads commands from descriptor 3 and answers on 4.
        wiring = 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1'
        command = ["sh", "-c", wiring, "sh", PROGRAM, *FLAGS, f"--user-data-dir={profile}", "about:blank"]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self._unread, self._sent, self._session, self.events = b"", 0, {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")
        speeds = {"latency": 0, "downloadThroughput": -1, "uploadThroughput": -1}
        self.call("Network.emulateNetworkConditions", offline=True, **speeds)

    def close(self):
        self._process.stdin.close()
        try:
            self._process.wait(20)
        finally:
            self._process.kill()
            self._process.stdout.close()

    def call(self, method, **params):
        self._sent += 1
        message = {"id": self._sent, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        while (answer := self._receive()).get("id") != self._sent:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def open(self, page, width=1280, address=""):
        self._go("about:blank")  # or a change of the address alone would not load the page again
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self._go(Path(page).resolve().as_uri() + address)

    def follow(self, selector):
        """Click a link within the page, and wait until the page has answered."""
        self.run(f"""new Promise((done) => {{
          addEventListener("hashchange", () => setTimeout(done), {{ once: true }});
          document.querySelector({json.dumps(selector)}).click();
        }})""")

    def press(self, key, times=1):
        """A real key, such as "Tab", "Enter" or a digit."""
        code = KEYS.get(key) or ord(key)
        text = "\r" if key == "Enter" else key if len(key) == 1 else ""
        for kind in ("keyDown", "keyUp") * times:
            self.call("Input.dispatchKeyEvent", type=kind, key=key, windowsVirtualKeyCode=code, text=text)
        self.run("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")

    def tab_to(self, text):
        """Press Tab until the focus is on something of this name."""
        for _ in range(400):
            for kind in ("keyDown", "keyUp"):
                self.call("Input.dispatchKeyEvent", type=kind, key="Tab", windowsVirtualKeyCode=KEYS["Tab"])
            if self.run(FOCUSED) == text:
                return
        raise AssertionError(f"Tab never reaches {text}")

    def run(self, script):
        answer = self.call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def texts(self, selector):
        return self.run(
            f"[...document.querySelectorAll({json.dumps(selector)})].map((node) => node.textContent)"
        )

    def table(self, title):
        """The rows of the first table in view, or chart's table of figures, whose title starts so."""
        return self.run(f"""[...[...document.querySelectorAll("h3")]
          .find((heading) => heading.offsetParent && heading.textContent.startsWith({json.dumps(title)}))
          .parentElement.querySelectorAll("tbody tr")]
          .map((row) => [...row.cells].map((cell) => cell.textContent))""")

    def errors(self):
        """Everything that the console showed as an error or a warning since the page was opened."""
        self.run("new Promise((done) => setTimeout(done, 50))")
        logged = [event["entry"] for event in self._seen("Log.entryAdded")]
        return [
            *self._seen("Runtime.exceptionThrown"),
            *(
                call
                for call in self._seen("Runtime.consoleAPICalled")
                if call["type"] in ("error", "warning")
            ),
            *(entry for entry in logged if entry["level"] in ("error", "warning")),
        ]

    def requests(self):
        addresses = (event["request"]["url"] for event in self._seen("Network.requestWillBeSent"))
        return [address for address in addresses if not address.startswith(("data:", "blob:"))]

    def screenshot(self, path, top=0, height=None, scale=1):
        width, whole = self.run("[innerWidth, document.documentElement.scrollHeight]")
        clip = {"x": 0, "y": top, "width": width, "height": min(height or whole, whole - top), "scale": scale}
        image = self.call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)
        Path(path).write_bytes(base64.b64decode(image["data"]))

    def _go(self, url):
        self.events.clear()
        self.call("Page.navigate", url=url)
        while not self._seen("Page.loadEventFired"):
            self._receive()

    def _seen(self, method):
        return [event["params"] for event in self.events if event["method"] == method]

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], PATIENCE)[0], "Chromium does not answer"
            more = os.read(self._process.stdout.fileno(), 1 << 20)
            assert more, "Chromium has stopped"
            self._unread += more
        text, self._unread = self._unread.split(b"\0", 1)
        message = json.loads(text)
        if "method" in message:
            self.events.append(message)
        return message
