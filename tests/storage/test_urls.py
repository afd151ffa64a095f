"""A URL leads to its own file system, whatever that is called."""

import zipfile
from pathlib import Path

import fsspec
import pytest
from fsspec.implementations.local import LocalFileSystem
from fsspec.implementations.memory import MemoryFileSystem

import hri
from hri.cli import main
from tests.storage.specimens import plain_sketch, words


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def registered(name, protocols):
    """The files of a new file system in memory."""

    class Remote(MemoryFileSystem):
        protocol, store, pseudo_dirs, cachable = protocols, {}, [""], False

        @classmethod
        def _strip_protocol(cls, path):
            return super()._strip_protocol(path.removeprefix(f"{name}://"))

    fsspec.register_implementation(name, Remote, clobber=True)
    return Remote.store


@pytest.mark.parametrize("chain", ["", "simplecache::", "filecache::"])
@pytest.mark.parametrize(
    ("name", "protocols"),
    [("seafile", "seafile"), ("file-store", "file-store"), ("9p", "9p"), ("mirror", ("mirror", "file"))],
)
def test_a_url_is_saved_to_and_loaded_from_its_own_file_system(name, protocols, chain):
    files, url = registered(name, protocols), f"{chain}{name}://a.hri"
    for made in (plain_sketch(), words()):  # The second must not come back as the first, from a cache.
        made.save(url)
        assert files["/a.hri"].getvalue() == made.to_bytes() and hri.load(url) == made
    assert main(["merge", url, "-o", f"{chain}{name}://b.hri"]) == 0
    assert hri.from_bytes(files["/b.hri"].getvalue()) == words() and not list(Path().iterdir())
    with pytest.raises(ValueError, match="mmap"):
        hri.load(url, mmap=True)


def test_a_subclass_of_the_local_file_system_is_not_bypassed(tmp_path):
    class Vault(LocalFileSystem):
        cachable = False

        def _open(self, path, *arguments, **options):
            return super()._open(str(tmp_path / "vault"), *arguments, **options)

    fsspec.register_implementation("vault", Vault, clobber=True)
    plain_sketch().save("vault://a.hri")
    assert hri.load("vault://a.hri") == hri.load("vault") == plain_sketch()


def test_a_path_object_may_hold_a_url():
    class RemotePath:
        def __fspath__(self):
            return "seafile://a.hri"

    files = registered("seafile", "seafile")
    plain_sketch().save(RemotePath())
    assert list(files) == ["/a.hri"] and hri.load(RemotePath()) == plain_sketch()


@pytest.mark.parametrize("protocol", ["file", "local"])
def test_a_local_url_is_a_path(tmp_path, protocol):
    words().save(url := f"{protocol}://{tmp_path}/a.hri")
    assert hri.load(url, mmap=True) == hri.load("a.hri") == words()
    words().save_word2vec(f"{protocol}://{tmp_path}/a.txt")
    with pytest.raises(ValueError, match="plain path"):
        words().save(f"{protocol}://{tmp_path}/b::c.hri")
    with pytest.raises(ValueError, match="local file"):
        words().save_word2vec("memory://a.txt")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.hri", "a.txt"]


def test_a_file_in_an_archive_can_be_loaded_but_not_saved(tmp_path):
    with zipfile.ZipFile("all.zip", "w") as archive:
        archive.writestr("a.hri", plain_sketch().to_bytes())
    url = f"zip://a.hri::file://{tmp_path}/all.zip"
    assert hri.load(url) == plain_sketch()
    with pytest.raises(ValueError, match="inside an archive"):
        words().save(url)
