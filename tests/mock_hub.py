"""A local server that speaks as much of the Hub's protocol as an upload and a download need, LFS included."""

import base64
import hashlib
import json
import re
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import yaml

TOKEN = "hf_local"
_REPO = r"([\w.-]+/[\w.-]+)"


class Hub(ThreadingHTTPServer):
    """`commits` maps a repository to its commits, oldest first, and each of those to its files."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.commits, self.private, self.blobs, self.requests = {}, set(), {}, []

    def files(self, repo):
        return [{}, *self.commits[repo].values()][-1]

    def commit(self, repo, changes):
        files = self.files(repo) | changes
        sha = hashlib.sha1(f"{repo} {len(self.commits[repo])}".encode()).hexdigest()
        self.commits[repo][sha] = files
        return sha


class _Refusal(Exception):
    """The status, and the Hub's code for it."""


class _Handler(BaseHTTPRequestHandler):
    def _serve(self):
        path = unquote(urlsplit(self.path).path)
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append(path)
        try:
            routes = ((found, act) for pattern, act in _ROUTES if (found := re.fullmatch(pattern, path)))
            found, act = next(routes, (None, None))
            if found is None:
                raise _Refusal(404, "NotFound")
            status, reply, headers = 200, act(self, *found.groups()), {}
        except _Refusal as refusal:
            status, reply, headers = refusal.args[0], {"error": refusal.args[1]}, {"X-Error-Code": refusal.args[1]}
        reply, headers = reply if isinstance(reply, tuple) else (json.dumps(reply).encode(), headers)
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(reply)}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(reply)

    do_GET = do_HEAD = do_POST = do_PUT = _serve

    def log_message(self, *arguments):
        pass

    def _signed_in(self):
        return self.headers.get("Authorization") == f"Bearer {TOKEN}"

    def _revision(self, repo, revision):
        hub = self.server
        if repo not in hub.commits or (repo in hub.private and not self._signed_in()):
            raise _Refusal(401, "RepoNotFound")
        sha = list(hub.commits[repo])[-1] if revision in (None, "main") else revision
        if sha not in hub.commits[repo]:
            raise _Refusal(404, "RevisionNotFound")
        return sha, hub.commits[repo][sha]

    def create(self):
        if not self._signed_in():
            raise _Refusal(401, "Unauthorized")
        asked = json.loads(self.body)
        repo = f"{asked.get('organization') or 'me'}/{asked['name']}"
        if repo not in self.server.commits:
            self.server.commits[repo] = {}
            self.server.commit(repo, {})
            if asked.get("private") or asked.get("visibility") == "private":
                self.server.private.add(repo)
        return {"url": f"{self.server.url}/{repo}"}

    def validate(self):
        if not isinstance(yaml.safe_load(json.loads(self.body)["content"].split("---\n")[1]), dict):
            raise _Refusal(400, "BadMetadata")
        return {}

    def preupload(self, repo):
        paths = [file["path"] for file in json.loads(self.body)["files"]]
        modes = ["lfs" if path.endswith(".safetensors") else "regular" for path in paths]
        return {
            "files": [{"path": p, "uploadMode": m, "shouldIgnore": False} for p, m in zip(paths, modes, strict=True)]
        }

    def batch(self, repo):
        objects = json.loads(self.body)["objects"]
        return {
            "objects": [o | {"actions": {"upload": {"href": f"{self.server.url}/lfs/{o['oid']}"}}} for o in objects]
        }

    def store(self, oid):
        if hashlib.sha256(self.body).hexdigest() != oid:
            raise _Refusal(400, "BadChecksum")
        self.server.blobs[oid] = self.body
        return {}

    def commit(self, repo):
        if not self._signed_in():
            raise _Refusal(401, "Unauthorized")
        changes = {}
        for line in map(json.loads, self.body.splitlines()):
            if line["key"] == "file":
                changes[line["value"]["path"]] = base64.b64decode(line["value"]["content"])
            elif line["key"] == "lfsFile":
                changes[line["value"]["path"]] = self.server.blobs[line["value"]["oid"]]
        sha = self.server.commit(repo, changes)
        return {"commitUrl": f"{self.server.url}/{repo}/commit/{sha}", "commitOid": sha}

    def info(self, repo, revision):
        sha, files = self._revision(repo, revision)
        return {"id": repo, "sha": sha, "siblings": [{"rfilename": path} for path in files]}

    def tree(self, repo, revision):
        files = self._revision(repo, revision)[1].items()
        return [{"type": "file", "path": p, "size": len(x), "oid": hashlib.sha1(x).hexdigest()} for p, x in files]

    def resolve(self, repo, revision, path):
        sha, files = self._revision(repo, revision)
        if path not in files:
            raise _Refusal(404, "EntryNotFound")
        return files[path], {"X-Repo-Commit": sha, "ETag": f'"{hashlib.sha1(files[path]).hexdigest()}"'}


_ROUTES = (
    ("/api/repos/create", _Handler.create),
    ("/api/validate-yaml", _Handler.validate),
    (f"/api/models/{_REPO}/preupload/main", _Handler.preupload),
    (f"/api/models/{_REPO}/commit/main", _Handler.commit),
    (f"/api/models/{_REPO}/tree/([^/]+)", _Handler.tree),
    (f"/api/models/{_REPO}(?:/revision/([^/]+))?", _Handler.info),
    (rf"/{_REPO}\.git/info/lfs/objects/batch", _Handler.batch),
    (r"/lfs/(\w+)", _Handler.store),
    (f"/{_REPO}/resolve/([^/]+)/(.+)", _Handler.resolve),
)
