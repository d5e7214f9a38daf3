"""The release check: build the committed tree, and use it from clean environments.

It needs the package index, so it is not part of `make test`. Name checks to run only those.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.browser.harness import open_lab

ROOT = Path(__file__).resolve().parents[2]

USE = """
import importlib.resources, numpy as np, wpca_nb as wp
assert "site-packages" in wp.__file__, wp.__file__
for name in ("py.typed", "datasets/sdss_quasars.txt"):
    assert (importlib.resources.files("wpca_nb") / name).is_file(), name
data = wp.datasets.sines(200, n_bad=10)
wp.fit(data).save("model.nc")
assert np.isfinite(wp.load("model.nc").update(data).predict(data).flux).all()
"""
NO_EXTRAS = """
import pathlib, wpca_nb as wp
pathlib.Path("a.fits").write_bytes(b"SIMPLE  =                    T".ljust(2880))
calls = {"fits": lambda: wp.read_spectra("a.fits"), "sklearn": lambda: wp.sklearn}
for extra, call in (calls | {"datasets": wp.datasets.fermentation}).items():
    try:
        call()
    except ImportError as error:
        assert f".[{extra}]" in str(error), error
    else:
        raise AssertionError(f"{extra} is installed")
"""


def run(*command, cwd, **environment):
    subprocess.run(
        [str(part) for part in command], cwd=cwd, env=os.environ | environment, check=True
    )


def environment(folder, *requirements, cwd=None):
    """A new virtual environment with these installed; returns its Python."""
    uv, python = (sys.executable, "-m", "uv", "--quiet"), folder / "bin" / "python"
    run(*uv, "venv", "--python", sys.executable, folder, cwd=folder.parent)
    run(*uv, "pip", "install", "--python", python, *requirements, cwd=cwd or folder.parent)
    return python


def use_without_extras(python, scratch):
    run(python, "-c", USE + NO_EXTRAS, cwd=scratch)
    cells = ["import wpca_nb as wp", "panel = wp.explore(wp.datasets.quasars(80))\npanel"]
    with open_lab(python) as lab, lab.open(cells) as book:
        book.run_all()
        book.wait_for_figure("components")
        assert book.value("'site-packages' in wp.__file__ and panel.model.n_spectra") == 80
        assert book.console_errors == []


def wheel(clone, scratch):
    """`build` makes the wheel from the sdist, so this tries both."""
    run(sys.executable, "-m", "build", "--installer=uv", "--outdir", scratch, clone, cwd=scratch)
    use_without_extras(environment(scratch / "env", *scratch.glob("*.whl")), scratch)


def git_url(clone, scratch):
    use_without_extras(environment(scratch / "env", f"git+{clone.as_uri()}"), scratch)


def binder(clone, scratch):
    """repo2docker accepts a broken requirements file, so install that with pip as Binder does."""
    tool = environment(scratch / "tool", "jupyter-repo2docker")
    command = [
        tool,
        "-m",
        "repo2docker",
        "--no-build",
        "--user-id=1000",
        "--user-name=student",
        clone,
    ]
    recipe = subprocess.run(command, capture_output=True, text=True, check=True)
    for step in ("binder/requirements.txt", "binder/postBuild"):
        assert step in recipe.stdout + recipe.stderr, f"repo2docker does not use {step}"
    python = environment(scratch / "env", "pip")
    run(python, "-m", "pip", "install", "-q", "-r", "binder/requirements.txt", cwd=clone)
    run(python, "-c", USE + "wp.datasets.fermentation(); wp.sklearn", cwd=scratch)
    with open_lab(python) as lab:
        shutil.copytree(clone / "notebooks", lab.folder / "notebooks")
        places = {"JUPYTERLAB_WORKSPACES_DIR": str(lab.folder.parent / "workspaces")}
        run("binder/postBuild", cwd=clone, PATH=f"{python.parent}:{os.environ['PATH']}", **places)
        page = lab.browser.new_page()
        page.goto(f"{lab.url}lab?token={lab.token}")
        page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.context?.path == 'notebooks/index.ipynb'",
            timeout=120_000,
        )


def lowest(clone, scratch):
    """The tests, on the oldest version of each dependency that pyproject.toml allows."""
    wanted = ("--resolution=lowest-direct", "--editable", ".[dev]")
    python = environment(scratch / "env", *wanted, cwd=clone)
    path = f"{python.parent}:{os.environ['PATH']}"
    slow = ("--ignore=tests/notebooks", "--ignore=tests/experiments", "-m", "not real_data")
    run(python, "-m", "pytest", "-q", "tests", *slow, cwd=clone, PATH=path)


if __name__ == "__main__":
    for check in (wheel, git_url, binder, lowest):
        if sys.argv[1:] and check.__name__ not in sys.argv[1:]:
            continue
        with tempfile.TemporaryDirectory() as name:
            scratch = Path(name) / "scratch"
            scratch.mkdir()
            run("git", "clone", "--quiet", ROOT, "clone", cwd=name)
            check(Path(name) / "clone", scratch)
        print(f"release check '{check.__name__}': ok", flush=True)
