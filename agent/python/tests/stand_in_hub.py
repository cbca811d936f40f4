"""A Hugging Face hub on loopback, written from huggingface_hub's source and the hub's API.

    with StandInHub() as hub:
        hub.publish("acme/ltx", folder, gated=True)
        hub.tokens["hf_owner"] = {"acme/ltx"}
        hub.use(monkeypatch, home)  # in this process; for a child process, hub.environment(home)

Like the real hub, it describes a gated repository to anyone and guards only its files, hides a
private one, and redirects large files to another origin. It has no Xet storage.
"""

import hashlib
import json
import re
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, Self
from urllib.parse import parse_qs, unquote, urlsplit

import pytest
from huggingface_hub import constants, hf_api

LFS_SUFFIXES = (".safetensors", ".bin", ".model")
LFS_POINTER_BYTES = 134
API = re.compile(r"/api/models/([^/]+/[^/]+)(?:/(revision|tree)/([^/]+))?")
RESOLVE = re.compile(r"/([^/]+/[^/]+)/resolve/([^/]+)/(.+)")


@dataclass
class Repo:
    gated: bool = False
    private: bool = False
    refs: dict[str, str] = field(default_factory=dict)
    commits: dict[str, dict[str, bytes]] = field(default_factory=dict)


@dataclass
class Reply:
    status: int
    headers: dict[str, str] = field(default_factory=dict)
    body: bytes = b""
    cut_at: int | None = None


class StandInHub:
    def __init__(self) -> None:
        self.repos: dict[str, Repo] = {}
        # The valid tokens, each with the gated and private repositories that its account may read.
        self.tokens: dict[str, set[str]] = {}
        # Fine-grained tokens that lack the permission to read gated repositories.
        self.narrow_tokens: set[str] = set()
        # The files that were sent to their end, and the offset from which each was asked for.
        self.downloads: list[tuple[str, int]] = []
        # The next download of each of these files loses its connection after so many bytes.
        self.cut: dict[str, int] = {}
        # The storage refuses to send these files whole.
        self.unavailable: set[str] = set()
        self.authorizations: list[str | None] = []
        self._blobs: dict[str, bytes] = {}
        self._servers = [self._server(), self._server()]
        self.url, self._storage_url = (f"http://127.0.0.1:{s.server_port}" for s in self._servers)

    def __enter__(self) -> Self:
        for server in self._servers:
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        for server in self._servers:
            server.shutdown()
            server.server_close()

    def publish(
        self,
        repo_id: str,
        content: Path | Mapping[str, bytes],
        *,
        ref: str = "main",
        gated: bool = False,
        private: bool = False,
    ) -> str:
        """Commits a folder, or files by name, and returns the commit."""
        if isinstance(content, Path):
            paths = (path for path in content.rglob("*") if path.is_file())
            content = {path.relative_to(content).as_posix(): path.read_bytes() for path in paths}
        repo = self.repos.setdefault(repo_id, Repo())
        repo.gated, repo.private = gated, private
        commit = hashlib.sha1(f"{repo_id} {len(repo.commits)}".encode()).hexdigest()
        repo.commits[commit] = dict(content)
        repo.refs[ref] = commit
        return commit

    def environment(self, home: Path) -> dict[str, str]:
        return {
            "HF_ENDPOINT": self.url,
            "HF_HOME": str(home),
            "HF_HUB_CACHE": str(home / "hub"),
            "HF_HUB_OFFLINE": "0",
            "HF_HUB_DISABLE_TELEMETRY": "1",
            "HF_TOKEN": "",
            "no_proxy": "127.0.0.1",
        }

    def use(self, monkeypatch: pytest.MonkeyPatch, home: Path) -> None:
        """huggingface_hub read its variables when it was imported, so its constants are set too."""
        for name, text in self.environment(home).items():
            monkeypatch.setenv(name, text)
        for name, value in {
            "ENDPOINT": self.url,
            "HUGGINGFACE_CO_URL_TEMPLATE": self.url + "/{repo_id}/resolve/{revision}/{filename}",
            "HF_HUB_CACHE": str(home / "hub"),
            "HF_TOKEN_PATH": str(home / "token"),
            "HF_HUB_OFFLINE": False,
            "HF_HUB_DISABLE_TELEMETRY": True,
        }.items():
            monkeypatch.setattr(constants, name, value)
        monkeypatch.setattr(hf_api.api, "endpoint", self.url)

    def _server(self) -> ThreadingHTTPServer:
        answer = self._answer

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                reply = answer(self)
                self.send_response(reply.status)
                for name, value in {"Content-Length": len(reply.body), **reply.headers}.items():
                    self.send_header(name, str(value))
                self.end_headers()
                if self.command == "GET":
                    self.wfile.write(reply.body[: reply.cut_at])

            def do_HEAD(self) -> None:
                self.do_GET()

            def log_message(self, format: str, *args: Any) -> None:
                pass

        return ThreadingHTTPServer(("127.0.0.1", 0), Handler)

    def _answer(self, request: BaseHTTPRequestHandler) -> Reply:
        url = urlsplit(request.path)
        query = parse_qs(url.query)
        if request.server is self._servers[1]:
            _, digest, name = url.path.split("/", 2)
            return self._content(request, unquote(name), self._blobs[digest], {})

        api, resolve = API.fullmatch(url.path), RESOLVE.fullmatch(url.path)
        if api:
            repo_id, revision = api[1], unquote(api[3] or "main")
        elif resolve:
            repo_id, revision = resolve[1], unquote(resolve[2])
        else:
            return _error(404, None, "Sorry, we can't find the page you are looking for.")

        authorization = request.headers["Authorization"]
        self.authorizations.append(authorization)
        token = (authorization or "").removeprefix("Bearer ")
        if refusal := self._refusal(repo_id, token, wants_file=bool(resolve)):
            return refusal
        repo = self.repos[repo_id]
        commit = repo.refs.get(revision, revision)
        if commit not in repo.commits:
            return _error(404, "RevisionNotFound", f"Invalid rev id: {revision}")
        files = repo.commits[commit]

        if resolve:
            return self._file(request, commit, unquote(resolve[3]), files)
        if api and api[2] == "tree":
            return _json([_tree_entry(name, data) for name, data in files.items()])
        siblings = [_sibling(name, data, "blobs" in query) for name, data in files.items()]
        access = {"private": repo.private, "gated": repo.gated and "auto"}
        return _json({"id": repo_id, "sha": commit, "siblings": siblings, **access})

    def _refusal(self, repo_id: str, token: str, wants_file: bool) -> Reply | None:
        repo = self.repos.get(repo_id)
        known = token in self.tokens
        allowed = repo_id in self.tokens.get(token, ())
        if repo is None or (repo.private and not allowed):
            if known:
                return _error(404, "RepoNotFound", "Repository not found")
            if token:
                return _error(401, None, "Invalid credentials in Authorization header")
            return _error(401, None, "Invalid username or password.")
        if not (repo.gated and wants_file):
            return None
        if token in self.narrow_tokens:
            return _error(403, None, "Please enable access to public gated repositories")
        if not allowed:
            return _error(403 if known else 401, "GatedRepo", f"Access to {repo_id} is restricted.")
        return None

    def _file(
        self, request: BaseHTTPRequestHandler, commit: str, name: str, files: dict[str, bytes]
    ) -> Reply:
        headers = {"X-Repo-Commit": commit}
        if name not in files:
            return Reply(404, {**headers, "X-Error-Code": "EntryNotFound"})
        data = files[name]
        if not name.endswith(LFS_SUFFIXES):
            return self._content(request, name, data, {**headers, "ETag": f'"{_blob_id(data)}"'})
        digest = hashlib.sha256(data).hexdigest()
        self._blobs[digest] = data
        linked = {"X-Linked-Etag": f'"{digest}"', "X-Linked-Size": str(len(data))}
        location = f"{self._storage_url}/{digest}/{name}?Signature=signed"
        return Reply(302, {**headers, **linked, "Location": location})

    def _content(
        self, request: BaseHTTPRequestHandler, name: str, data: bytes, headers: dict[str, str]
    ) -> Reply:
        asked = re.fullmatch(r"bytes=(\d+)-(\d*)", request.headers["Range"] or "")
        start = int(asked[1]) if asked else 0
        end = min(int(asked[2]) + 1, len(data)) if asked and asked[2] else len(data)
        reply = Reply(200, headers, data)
        if asked:
            if start >= len(data):
                return Reply(416, {"Content-Range": f"bytes */{len(data)}"})
            span = {"Content-Range": f"bytes {start}-{end - 1}/{len(data)}"}
            reply = Reply(206, {**headers, **span}, data[start:end])
        if request.command == "GET" and not (asked and asked[2]):
            if name in self.unavailable:
                return Reply(500)
            self.downloads.append((name, start))
            reply.cut_at = self.cut.pop(name, None)
        return reply


def _blob_id(data: bytes) -> str:
    return hashlib.sha1(b"blob %d\0" % len(data) + data).hexdigest()


def _lfs(name: str, data: bytes, digest_key: str) -> dict[str, object]:
    if not name.endswith(LFS_SUFFIXES):
        return {}
    digest = hashlib.sha256(data).hexdigest()
    return {"lfs": {digest_key: digest, "size": len(data), "pointerSize": LFS_POINTER_BYTES}}


def _tree_entry(name: str, data: bytes) -> dict[str, object]:
    entry = {"type": "file", "path": name, "size": len(data), "oid": _blob_id(data)}
    return {**entry, **_lfs(name, data, "oid")}


def _sibling(name: str, data: bytes, with_sizes: bool) -> dict[str, object]:
    sizes = {"size": len(data), "blobId": _blob_id(data), **_lfs(name, data, "sha256")}
    return {"rfilename": name, **(sizes if with_sizes else {})}


def _json(value: object) -> Reply:
    return Reply(200, {"Content-Type": "application/json"}, json.dumps(value).encode())


def _error(status: int, code: str | None, message: str) -> Reply:
    headers = {"X-Error-Message": message, **({"X-Error-Code": code} if code else {})}
    return Reply(status, headers, json.dumps({"error": message}).encode())
