"""A user's own fitting.py, forcing.py or ibm.py is named in a plain message, and is never run by smoltsim."""

import os
import subprocess
import sys

import pytest
from places import ROOT

THEIRS = "print('theirs ran')\n"
COMMAND = "import sys; from smoltsim.cli import main; sys.exit(main())"  # as pip writes it


def python(folder, *arguments):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONSAFEPATH"}
    environment["PYTHONPATH"] = str(ROOT)
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)


def write(path, text=THEIRS):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


def assert_names(done, path, runs=0):
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith(f"ImportError: {path} hides smoltsim's own package")
    assert done.stderr.count("Traceback") == 1
    assert done.stdout.count("theirs ran") == runs


@pytest.mark.parametrize("name", ["fitting", "forcing", "ibm"])
@pytest.mark.parametrize("arguments", [("-c", "import smoltsim"), ("-m", "smoltsim", "--version")])
def test_a_file_in_the_working_folder_is_named(name, arguments, tmp_path):
    theirs = write(tmp_path / f"{name}.py")
    assert_names(python(tmp_path, *arguments), theirs)


def test_a_package_is_named(tmp_path):
    write(tmp_path / "forcing" / "__init__.py")
    assert_names(python(tmp_path, "-c", "import smoltsim"), tmp_path / "forcing")


def test_a_file_beside_the_script_is_named(tmp_path):
    theirs = write(tmp_path / "code" / "ibm.py")
    assert_names(python(tmp_path, write(tmp_path / "code" / "analysis.py", "import smoltsim")), theirs)


def test_a_module_that_was_imported_first_is_named(tmp_path):
    theirs = write(tmp_path / "fitting.py")
    assert_names(python(tmp_path, "-c", "import fitting, smoltsim"), theirs, runs=1)


@pytest.mark.parametrize("arguments", [("fitting.py",), ("-m", "fitting")])
def test_the_running_script_is_named_and_not_run_again(arguments, tmp_path):
    theirs = write(tmp_path / "fitting.py", THEIRS + "import smoltsim")
    assert_names(python(tmp_path, *arguments), theirs, runs=1)


def test_plain_folders_are_no_clash(tmp_path):
    for name in ("fitting", "forcing", "ibm"):
        write(tmp_path / name / "errors.py")
    done = python(tmp_path, "-m", "smoltsim", "--version")
    assert (done.returncode, done.stdout.split()[0]) == (0, "smoltsim")


def test_the_installed_command_works_among_such_files(tmp_path):
    for name in ("fitting", "forcing", "ibm"):
        write(tmp_path / f"{name}.py")
    done = python(tmp_path, write(tmp_path / "bin" / "smoltsim", COMMAND), "init", "--quiet")
    assert (done.returncode, done.stdout) == (0, "")
    assert (tmp_path / "study.toml").exists()


def test_a_later_change_of_folder_does_no_harm(tmp_path):
    write(tmp_path / "work" / "ibm.py")
    done = python(tmp_path, "-c", "import os, smoltsim; os.chdir('work'); import ibm.arrays")
    assert (done.returncode, done.stdout) == (0, "")
