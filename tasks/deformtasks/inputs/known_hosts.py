"""Check an SFTP server against the user's `known_hosts`, which fsspec does not read."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Any

from deformtasks.errors import DeformError

# paramiko asks for these before RSA, whichever type the user knows.
_KEY_TYPES = (
    "ssh-ed25519",
    "ecdsa-sha2-nistp256",
    "ecdsa-sha2-nistp384",
    "ecdsa-sha2-nistp521",
)


def host_key_options(host: str, port: int) -> dict[str, Any]:
    """Return fsspec's options that accept only a known host's own keys."""
    import paramiko

    path = Path.home() / ".ssh/known_hosts"
    known = _keys_of(host if port == 22 else f"[{host}]:{port}", path)
    if not known:
        return {}

    class Policy(paramiko.MissingHostKeyPolicy):
        def missing_host_key(self, client: Any, hostname: str, key: Any) -> None:
            if key not in known:
                raise DeformError(f"its host's key is not the one in {path}")

    types = {key.get_name() for key in known}
    others = [name for name in _KEY_TYPES if name not in types]
    return {"host_key_policy": Policy(), "disabled_algorithms": {"keys": others}}


def _keys_of(host: str, path: Path) -> list[Any]:
    """paramiko's own loader gives up at a line such as `@cert-authority …`."""
    from paramiko.hostkeys import HostKeyEntry, HostKeys, InvalidHostKey

    keys: list[Any] = []
    for line in path.read_text("latin-1").splitlines() if path.is_file() else []:
        with contextlib.suppress(InvalidHostKey):
            if entry := HostKeyEntry.from_line(line):
                listed = HostKeys()
                for name in entry.hostnames:  # which may be hashed
                    listed.add(name, entry.key.get_name(), entry.key)
                keys += (listed.lookup(host) or {}).values()
    return keys
