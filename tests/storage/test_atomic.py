import errno
import os
import stat
import subprocess
import sys
import time

import pytest

import hri

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX permissions and signals")


def test_a_new_file_follows_the_umask_and_an_old_one_keeps_its_mode_and_links(tmp_path):
    path, link, before = tmp_path / "a.hri", tmp_path / "link.hri", os.umask(0o027)
    try:
        hri.Sketch(8).save(path)
    finally:
        os.umask(before)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    path.chmod(0o600)
    link.symlink_to(path)
    hri.Sketch(16).save(link)
    assert (stat.S_IMODE(path.stat().st_mode), link.is_symlink(), hri.load(path).shape) == (0o600, True, (16,))


def test_a_full_disk_leaves_the_old_file_and_nothing_else(tmp_path):
    hri.Sketch(8).save(tmp_path / "a.hri")
    program = (
        "import hri, resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)); hri.Sketch(4096).save('a.hri')"
    )
    result = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert f"[Errno {errno.EFBIG}] File too large: 'a.hri'" in result.stderr
    assert (os.listdir(tmp_path), hri.load(tmp_path / "a.hri").shape) == (["a.hri"], (8,))


def test_a_missing_folder_is_named_by_the_path_that_was_given(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"gone/a\.hri"):
        hri.Sketch(8).save(tmp_path / "gone" / "a.hri")


@pytest.mark.parametrize("delay", [0.003, 0.02, 0.05])
def test_a_kill_during_a_save_leaves_a_whole_file(tmp_path, delay):
    program = "import hri\ns = hri.Sketch(2**20)\nwhile True:\n s.add('a'); s.save('a.hri'); print(flush=True)"
    with subprocess.Popen([sys.executable, "-c", program], cwd=tmp_path, stdout=subprocess.PIPE) as saver:
        saver.stdout.readline()
        for _ in range(3):  # Loading while it saves is safe too.
            assert hri.load(tmp_path / "a.hri").total >= 1
        time.sleep(delay)
        saver.kill()
    loaded = hri.load(tmp_path / "a.hri")
    assert loaded.decode("a") == loaded.total >= 1


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() != 0, reason="only root can give a file away")
def test_a_replaced_file_keeps_its_owner_and_group(tmp_path):
    hri.Sketch(8).save(tmp_path / "a.hri")
    os.chown(tmp_path / "a.hri", 1234, 5678)
    hri.Sketch(16).save(tmp_path / "a.hri")
    assert ((tmp_path / "a.hri").stat().st_uid, (tmp_path / "a.hri").stat().st_gid) == (1234, 5678)


def test_a_name_that_ends_as_a_folders_does_is_refused(tmp_path):
    with pytest.raises(IsADirectoryError, match="folder"):
        hri.Sketch(8).save(f"{tmp_path}/new/")
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1"])
def test_a_log_behind_standard_output_is_not_replaced(tmp_path, name):
    (tmp_path / "log.txt").write_text("kept")
    program = f"import hri; s = hri.WordSpace(8, min_count=1); s.add('a b'); s.save_word2vec({name!r})"
    with open(tmp_path / "log.txt", "a") as log:
        result = subprocess.run([sys.executable, "-c", program], stdout=log, stderr=subprocess.PIPE, text=True)
    assert ("not a regular file" in result.stderr, (tmp_path / "log.txt").read_text()) == (True, "kept")
