"""Every public function, class and method is documented, and its example runs."""

import dataclasses
import doctest
import inspect
import shutil

import pytest
import tomli_w

import ibfu_sweep
from tests.support.site import LOGGED_IN, PROFILE

PUBLIC = {name: getattr(ibfu_sweep, name) for name in ibfu_sweep.__all__}
PUBLIC |= {
    f"{name}.{member}": value
    for name, owner in PUBLIC.items()
    if isinstance(owner, type)
    for member, value in vars(owner).items()
    if inspect.isfunction(value) and not member.startswith("_")
}


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """What the package's own docstring says that the examples start from."""
    home = tmp_path_factory.mktemp("examples")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        run_examples(ibfu_sweep)
    return home


def run_examples(value):
    text, report = inspect.getdoc(value), []
    test = doctest.DocTestParser().get_doctest(text, {"ibfu_sweep": ibfu_sweep}, "it", None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, out=report.append)
    assert tried and not failed, "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_it_gives_its_arguments_and_its_result(name):
    value = PUBLIC[name]
    text = inspect.getdoc(value)
    if dataclasses.is_dataclass(value):
        names = [each.name for each in dataclasses.fields(value)]
    elif isinstance(value, type) and issubclass(value, Exception):
        names = []
    else:
        names = [each for each in inspect.signature(value).parameters if each != "self"]
    assert not [each for each in names if f"\n    {each}: " not in text]
    assert "\nExample:\n" in text and (isinstance(value, type) or "\nReturns:\n" in text)


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_runs(name, prepared, tmp_path, monkeypatch, request):
    if name == "try_cluster" and not LOGGED_IN:
        request.getfixturevalue("site").pytest(f"{__file__}::{request.node.name}", passed=1)
        return
    monkeypatch.chdir(shutil.copytree(prepared, tmp_path / "work"))
    if name == "try_cluster":
        monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
        (profiles := tmp_path / "ibfu-sweep" / "clusters").mkdir(parents=True)
        (profiles / "mine.toml").write_text(tomli_w.dumps(PROFILE))
    run_examples(PUBLIC[name])
