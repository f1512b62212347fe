"""A fleet's key folder: a private key for each robot and the operator, and one public roster."""

import os
from collections.abc import Iterable
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from bpmsr_ros.errors import InputError
from bpmsr_ros.protocol.messages import OPERATOR
from bpmsr_ros.protocol.signatures import Keyring, Roster
from bpmsr_ros.scenario.document import read_document
from bpmsr_ros.scenario.examples import PUBLIC_KEY
from bpmsr_ros.scenario.fields import Field
from bpmsr_ros.scenario.names import listing

ROSTER_NAME = "roster.yaml"
VERSION = 1
MAX_KEYS = 10_000
_MAX_KEY_BYTES = 4096


def generate_keys(folder: Path, robots: Iterable[str]) -> Roster:
    """Write a new fleet's keys. If any of the files exists, nothing is written."""
    names = [*robots, OPERATOR]
    if len(names) > MAX_KEYS:
        raise InputError(
            f"{folder}: the limit is {MAX_KEYS:,} keys; this fleet needs {len(names):,}"
        )
    keys = {name: Ed25519PrivateKey.generate() for name in names}
    roster = Roster({name: _public(key) for name, key in keys.items()})
    pem = (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8)
    files = {
        f"{name}.key": (key.private_bytes(*pem, serialization.NoEncryption()), 0o600)
        for name, key in keys.items()
    }
    lines = "".join(f"  '{name}': '{key.hex()}'\n" for name, key in roster.keys.items())
    files[ROSTER_NAME] = (
        f"# Public Ed25519 keys.\nversion: {VERSION}\nkeys:\n{lines}".encode(),
        0o644,
    )
    if taken := [name for name in files if os.path.lexists(folder / name)]:
        raise InputError(f"{folder}: already holds {listing(taken, 3)}; keys are never overwritten")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name, (content, mode) in files.items():
            with open(
                os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb"
            ) as out:
                out.write(content)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot write the keys: {error.strerror}") from None
    return roster


def read_roster(path: Path, robots: Iterable[str]) -> Roster:
    """Read a roster, or the one in a key folder. It must hold ``robots`` and the operator."""
    document = read_document(path / ROSTER_NAME if path.is_dir() else path)
    if not isinstance(document.root, dict):
        # Say nothing of the content: this may be a private key, given by mistake.
        raise InputError(f"{document.label}: not a roster; `bpmsr keygen` writes {ROSTER_NAME}")
    root = Field(document, document.root)
    if root["version"].integer(None, 1, 10**6) > VERSION:
        raise root["version"].error(f"needs a newer bpmsr_ros; this one reads version {VERSION}")
    keys: dict[str, bytes] = {}
    owners: dict[bytes, str] = {}
    for name, entry in root.keys("version", "keys")["keys"].items():
        try:
            key = bytes.fromhex(entry.text("a public key"))
        except ValueError:
            key = b""
        if len(key) != 32:
            # Not `expected`, which would repeat a private key that was pasted here.
            raise entry.error(
                "expected a public key of 64 hexadecimal digits; "
                f"for example, `{name}: {PUBLIC_KEY}`"
            )
        if key in owners:
            raise entry.error(f"has the same key as {owners[key]}, so either could speak for both")
        keys[str(name)], owners[key] = key, name
    if missing := [name for name in (*robots, OPERATOR) if name not in keys]:
        raise root["keys"].error(f"no key for {listing(missing)}; are these another fleet's keys?")
    return Roster(keys)


def key_path(folder: Path, owner: str) -> Path:
    """``folder`` may also be the roster in it."""
    return (folder if folder.is_dir() else folder.parent) / f"{owner}.key"


def read_keyring(folder: Path, robots: Iterable[str], run: str, owner: str | None) -> Keyring:
    """Return a keyring that signs as ``owner``, or with None only verifies."""
    roster = read_roster(folder, robots)
    if owner is None:
        return Keyring(roster, run)
    path = key_path(folder, owner)
    try:
        with path.open("rb") as file:
            mode, content = os.fstat(file.fileno()).st_mode, file.read(_MAX_KEY_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot read the private key: {error.strerror}") from None
    if mode & 0o077:
        raise InputError(f"{path}: others can read this private key; run `chmod 600` on it")
    try:
        key = serialization.load_pem_private_key(content, password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(f"{path}: not an unencrypted Ed25519 private key in PEM")
    if _public(key) != roster.keys[owner]:
        raise InputError(f"{path}: is not the key that {ROSTER_NAME} lists for {owner}")
    return Keyring(roster, run, key)


def _public(key: Ed25519PrivateKey) -> bytes:
    return key.public_key().public_bytes(serialization.Encoding.Raw, serialization.PublicFormat.Raw)
