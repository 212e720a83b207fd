"""As much of the Hugging Face Hub as `huggingface_hub` needs to publish and fetch, on loopback."""

import json
import re
from base64 import b64decode
from dataclasses import dataclass, field
from hashlib import sha1, sha256
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import yaml

TOKENS = {"hf_write": ("lab", True), "hf_read": ("lab", False), "hf_other": ("other", True)}
_REPO = r"(?P<repo>[^/]+/[^/]+)"


class Refusal(Exception):
    def __init__(self, status, code=None, message="refused"):
        self.status, self.code, self.message = status, code, message


@dataclass
class Repo:
    private: bool
    gated: bool = False  # everyone sees it, but only its owner may download
    commits: dict = field(default_factory=lambda: {"0" * 40: {}})  # hash: {file name: content}
    refs: dict = field(default_factory=lambda: {"main": "0" * 40})

    def commit(self, files):
        name = sha1(repr((self.refs["main"], files)).encode()).hexdigest()
        self.commits[name] = self.commits[self.refs["main"]] | files
        self.refs["main"] = name
        return name

    def resolve(self, revision):
        name = self.refs.get(revision, revision)
        if name not in self.commits:
            raise Refusal(404, "RevisionNotFound")
        return name

    @property
    def files(self):
        return self.commits[self.refs["main"]]


class Hub(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.repos, self.blobs = {}, {}
        self.requests = []  # (method, path, body)
        self.failing = {}  # part of a path: the status to answer with
        self.portal = {}  # part of a path: the page with which a captive portal answers
        self.cut_short = None  # the name of a file whose download breaks off


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def _serve(self):
        path = urlsplit(self.path).path
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.command, path, self.body))
        self.extra, status = {}, 200
        try:
            answer = self._route(path)
        except Refusal as refusal:
            status, answer = refusal.status, {"error": refusal.message}
            self.extra = {"X-Error-Code": refusal.code or "", "X-Error-Message": refusal.message}
        content = answer if isinstance(answer, bytes) else json.dumps(answer).encode()
        self.send_response(status)
        for name, value in (self.extra | {"Content-Length": len(content)}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.server.cut_short and path.endswith(self.server.cut_short):
            content = b""
        self.wfile.write(b"" if self.command == "HEAD" else content)

    do_GET = do_HEAD = do_POST = do_PUT = _serve

    def _route(self, path):
        for part, page in self.server.portal.items():
            if part in path:
                return page
        for part, status in self.server.failing.items():
            if part in path:
                raise Refusal(status)
        for pattern, action in {
            r"/api/repos/create": self._create,
            r"/api/validate-yaml": self._validate,
            rf"/api/models/{_REPO}(?:/revision/(?P<revision>[^/]+))?": self._info,
            rf"/api/models/{_REPO}/preupload/main": self._preupload,
            rf"/api/models/{_REPO}/commit/main": self._commit,
            rf"/api/models/{_REPO}/tag/(?P<revision>[^/]+)": self._tag,
            rf"/{_REPO}\.git/info/lfs/objects/batch": self._batch,
            r"/blobs/(?P<oid>\w+)": self._store,
            rf"/{_REPO}/resolve/(?P<revision>[^/]+)/(?P<name>.+)": self._file,
        }.items():
            if found := re.fullmatch(pattern, path):
                return action(**{k: unquote(v) for k, v in found.groupdict().items() if v})
        raise Refusal(404)

    def _user(self):
        token = self.headers.get("Authorization", "").removeprefix("Bearer ")
        if token and token not in TOKENS:
            raise Refusal(401, message="Invalid credentials in Authorization header")
        return TOKENS.get(token, (None, False))

    def _readable(self, repo):
        user, found = self._user()[0], self.server.repos.get(repo)
        if found is None or (found.private and repo.split("/")[0] != user):
            raise Refusal(404 if user else 401, "RepoNotFound")
        return found

    def _may_write(self, repo):
        if self._user() != (repo.split("/")[0], True):
            raise Refusal(403)

    def _create(self):
        asked = json.loads(self.body)
        repo = f"{asked['organization']}/{asked['name']}"
        self._may_write(repo)
        if repo in self.server.repos:
            raise Refusal(409)
        self.server.repos[repo] = Repo(private=asked.get("visibility") == "private")
        return {"url": f"{self.server.url}/{repo}"}

    def _validate(self):
        if not isinstance(yaml.safe_load(json.loads(self.body)["content"].split("---\n")[1]), dict):
            raise Refusal(400)
        return {}

    def _info(self, repo, revision="main"):
        found = self._readable(repo)
        commit = found.resolve(revision)
        siblings = [{"rfilename": name} for name in found.commits[commit]]
        return {"id": repo, "sha": commit, "private": found.private, "siblings": siblings}

    def _preupload(self, repo):
        self._may_write(repo)
        paths = [file["path"] for file in json.loads(self.body)["files"]]
        modes = {path: "lfs" if path.endswith(".safetensors") else "regular" for path in paths}
        return {
            "files": [{"path": p, "uploadMode": m, "shouldIgnore": False} for p, m in modes.items()]
        }

    def _batch(self, repo):
        self._may_write(repo)
        return {
            "objects": [
                blob | {"actions": {"upload": {"href": f"{self.server.url}/blobs/{blob['oid']}"}}}
                for blob in json.loads(self.body)["objects"]
            ]
        }

    def _store(self, oid):
        if sha256(self.body).hexdigest() != oid:
            raise Refusal(400)
        self.server.blobs[oid] = self.body
        return {}

    def _commit(self, repo):
        self._may_write(repo)
        files = {}
        for line in map(json.loads, self.body.splitlines()):
            value = line["value"]
            if line["key"] == "file":
                files[value["path"]] = b64decode(value["content"])
            elif line["key"] == "lfsFile":
                files[value["path"]] = self.server.blobs[value["oid"]]
        commit = self._readable(repo).commit(files)
        return {"commitOid": commit, "commitUrl": f"{self.server.url}/{repo}/commit/{commit}"}

    def _tag(self, repo, revision):
        self._may_write(repo)
        found, tag = self._readable(repo), json.loads(self.body)["tag"]
        if tag in found.refs:
            raise Refusal(409)
        found.refs[tag] = found.resolve(revision)
        return {}

    def _file(self, repo, revision, name):
        found = self._readable(repo)
        if found.gated and (user := self._user()[0]) != repo.split("/")[0]:
            raise Refusal(403 if user else 401, "GatedRepo")
        commit = found.resolve(revision)
        if (content := found.commits[commit].get(name)) is None:
            raise Refusal(404, "EntryNotFound")
        self.extra = {"X-Repo-Commit": commit, "ETag": f'"{sha256(content).hexdigest()}"'}
        return content
