"""Run the notebooks with this interpreter, and write their output back.

HRI_DATA names the folder of real data, and HRI_SMALL=1 selects the small size.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError

FOLDER = Path(__file__).resolve().parent


def execute(notebook):
    with tempfile.TemporaryDirectory() as scratch:
        address = {"ip": "127.0.0.1"} if os.name == "nt" else {"transport": "ipc", "ip": str(Path(scratch, "kernel"))}
        # With no folders to search, the only kernel is this interpreter's.
        manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **address)
        client = NotebookClient(notebook, km=manager, record_timing=False, coalesce_streams=True)
        client.execute(cwd=str(FOLDER), cleanup_kc=True)
    for cell in notebook.cells:
        cell.metadata.pop("execution", None)
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                print(output.text, end="", file=sys.stderr)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="do not write the notebooks back")
    parser.add_argument("names", nargs="*", metavar="NAME", help="such as 1-tour, or 1 (default: all)")
    arguments = parser.parse_args()
    paths = sorted(FOLDER.glob("*.ipynb"))
    known = {name: path for path in paths for name in (path.stem, path.stem.partition("-")[0])}
    for name in arguments.names:
        if Path(name).stem not in known:
            parser.error(f"there is no notebook {name!r}. Choose from {', '.join(path.stem for path in paths)}.")
    if os.environ.get("HRI_DATA"):  # The notebooks run in their own folder.
        os.environ["HRI_DATA"] = os.path.abspath(os.environ["HRI_DATA"])

    for path in [known[Path(name).stem] for name in arguments.names] or paths:
        notebook, start = nbformat.read(path, as_version=4), time.perf_counter()
        try:
            execute(notebook)
        except (CellExecutionError, DeadKernelError) as error:
            sys.exit(f"{path.name} failed: {error}")
        print(f"{path.stem}: {time.perf_counter() - start:.1f} s", flush=True)
        if not arguments.check:
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
